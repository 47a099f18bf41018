"""The least favourable prior of indifference-zone selection."""

from __future__ import annotations

import math
from typing import ClassVar, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from gpovs.errors import InputError, check_number
from gpovs.models.finite import FiniteBelief, points_of, take
from gpovs.models.selection.independent import PILOT, estimated_noise
from gpovs.models.selection.independent_normal import known_noise
from gpovs.spaces.space import Space


class Slippage(FiniteBelief):
    """One alternative, equally likely to be any, leads by δ. The rest share one unknown mean.

    `posterior` is the normal with the same mean and covariance.

    Args:
        alternatives: How many there are, or their space.
        delta: δ.
        noise: A replication's variance: one number, or one for each alternative. By default the
            sample variances are plugged in.
    """

    parts: ClassVar = {"noise": 1}
    gaussian = False

    def __init__(
        self, alternatives: int | Space, *, delta: float, noise: ArrayLike | None = None
    ) -> None:
        super().__init__(points_of(alternatives))
        self.delta = check_number("delta", delta, above=0)
        self.noise = known_noise(noise, len(self.points))

    def keywords(self) -> dict[str, object]:
        return {"delta": self.delta, "noise": self.noise}

    def noises(self) -> Tensor:
        return estimated_noise(self.observations) if self.noise is None else self.noise

    def least_counts(self) -> Tensor:
        return super().least_counts() + (PILOT if self.noise is None else 1)

    def probabilities(self) -> Tensor:
        """q, each alternative's posterior probability of being the leader: `batch x k`.

        With precisions wᵢ = nᵢ/λᵢ, their sum W and the weighted mean ȳ,
        qᵢ ∝ exp(δwᵢ(ȳᵢ − ȳ) − δ²wᵢ(1 − wᵢ/W)/2), which is exp(δYᵢ/λ) for equal precisions.
        """
        weights, shares, centre = self._weights()
        lead = self.observations.means - centre - self.delta * (1 - shares) / 2
        return torch.softmax(self.delta * weights * lead, dim=-1)

    def even_log_odds(self, among: Tensor | None = None) -> Tensor:
        """δ·ȳᵢ·Σn/Σλ over a `batch x k` mask: log q plus a constant, at equal precisions."""
        counts, noises = self.observations.counts, self.noises()
        if among is not None:
            counts, noises = counts * among, noises * among
        precision = counts.sum(dim=-1, keepdim=True) / noises.sum(dim=-1, keepdim=True)
        odds = self.observations.means * (self.delta * precision.clamp_max(1e200))
        return odds if among is None else odds.masked_fill(~among, -math.inf)

    def _weights(self) -> tuple[Tensor, Tensor, Tensor]:
        weights = self.observations.counts / self.noises().clamp_min(1e-200)
        shares = (weights / weights.sum(dim=-1, keepdim=True)).nan_to_num(0.0)
        return weights, shares, (shares * self.observations.means).sum(dim=-1, keepdim=True)

    def moments(self) -> tuple[Tensor, Tensor]:
        mean, q, pull, common = self._terms()
        return mean, common + self.delta**2 * (q - q * q - 2 * pull)

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Given that i leads, θⱼ is N(ȳ − δ·shareᵢ + δ[i = j], 1/W), the same draw for all j."""
        index = self.index_of(X)
        mean, own, pull, common = (take(each, index) for each in self._terms())
        same = index[..., :, None] == index[..., None, :]
        slipped = same * own[..., None] - own[..., :, None] * own[..., None, :]
        cross = pull[..., :, None] + pull[..., None, :]
        return mean, common[..., None] + self.delta**2 * (slipped - cross)

    def _terms(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The means, q, Cov(share of i, [i = j]), and the variance of the common level."""
        weights, shares, centre = self._weights()
        q = self.probabilities()
        offsets = shares - (q * shares).sum(dim=-1, keepdim=True)
        mean = centre + self.delta * (q - shares + offsets)
        spread = self.delta**2 * (q * offsets**2).sum(dim=-1, keepdim=True)
        return mean, q, q * offsets, (spread + 1 / weights.sum(dim=-1, keepdim=True)).expand_as(q)

    def negated(self) -> Self:
        return self._replace(delta=-self.delta, observations=self.observations.negated())

    def for_minimizing(self) -> Self:
        """The leader is the best in the study's own direction, so only the data are negated."""
        return self._replace(observations=self.observations.negated())

    def draw(self, runs: int, rng: np.random.Generator) -> Tensor:
        if self.observations.counts.any():
            raise InputError("Only the slippage prior can be drawn from, before any observations.")
        size = len(self.points)
        slipped = rng.integers(size, size=(runs, 1)) == np.arange(size)
        return self.delta * torch.from_numpy(slipped).double()
