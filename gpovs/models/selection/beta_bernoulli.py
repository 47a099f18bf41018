"""Independent beliefs over probabilities of success."""

from __future__ import annotations

from typing import ClassVar, Self

import numpy as np
import torch
from botorch.models.utils import fantasize
from numpy.typing import ArrayLike
from scipy.special import betaln, gammaln
from scipy.stats import beta
from scipy.stats.distributions import rv_frozen
from torch import Tensor

from gpovs.errors import InputError, SimulatorError
from gpovs.models.finite import points_of
from gpovs.models.selection.independent import IndependentBelief
from gpovs.numerics.selection.shrinkage import Floats
from gpovs.observations import as_float64
from gpovs.spaces.space import Space

_MOST_MEANS = 10_000


class BetaBernoulli(IndependentBelief):
    """θᵢ ~ Beta(aᵢ, bᵢ) independently, and each outcome is 1 with probability θᵢ, or else 0.

    `posterior` is the normal with the same mean and variance; policies use the beta itself.

    Args:
        alternatives: How many there are, or their space.
        a: Prior successes: one positive number, or one for each alternative.
        b: Prior failures.
    """

    parts: ClassVar = {"a": 1, "b": 1}
    gaussian = False

    def __init__(
        self, alternatives: int | Space, *, a: ArrayLike = 1.0, b: ArrayLike = 1.0
    ) -> None:
        super().__init__(points_of(alternatives))
        self.a, self.b = self._one_each("a", a), self._one_each("b", b)
        if (self.a <= 0).any() or (self.b <= 0).any():
            raise InputError("a and b must be positive. Use 1 and 1 for a uniform prior.")
        # The lower outcome. In a negated belief the outcomes are −1 and 0, and 0 is the success.
        self.failure = 0.0

    def keywords(self) -> dict[str, object]:
        return {"a": self.a, "b": self.b}

    def tallies(self) -> tuple[Tensor, Tensor]:
        """The posterior's a and b: both `batch x k`."""
        seen = self.observations
        successes = seen.counts * (seen.means - self.failure)
        return self.a + successes, self.b + seen.counts - successes

    def noises(self) -> Tensor:
        a, b = self.tallies()
        return (a * b / ((a + b) * (a + b + 1))).clamp_min(0)

    def moments(self) -> tuple[Tensor, Tensor]:
        a, b = self.tallies()
        return self.failure + a / (a + b), self.noises() / (a + b)

    def outcomes(self, replications: int) -> tuple[Tensor, Tensor]:
        """After n more replications, each possible mean and its beta-binomial probability.

        Returns:
            Two `batch x k x (n + 1)` tensors, by the number of successes.
        """
        a, b = (each.numpy()[..., None] for each in self.tallies())
        means, chances = self._outcomes(a, b, replications)
        return torch.from_numpy(means), torch.from_numpy(chances)

    def _outcomes(self, a: Floats, b: Floats, n: int) -> tuple[Floats, Floats]:
        s = np.arange(n + 1)
        ways = gammaln(n + 1) - gammaln(s + 1) - gammaln(n - s + 1)
        chances = np.exp(ways + betaln(a + s, b + n - s) - betaln(a, b))
        return self.failure + (a + s) / (a + b + n), chances

    def cdf_after(self, index: int, replications: int, values: Floats) -> Floats:
        a, b = (each[index].numpy() for each in self.tallies())
        means, chances = self._outcomes(a, b, replications)
        return np.append(0.0, chances.cumsum())[means.searchsorted(values, side="right")]

    def landmarks(self, budget: int) -> Floats:
        """Every posterior mean that can arise, if there are few enough. Otherwise a grid."""
        if len(self.points) * budget**2 > _MOST_MEANS:
            return np.unique(super().landmarks(budget).clip(self.failure, self.failure + 1))
        return np.unique(np.hstack([self.outcomes(n)[0].numpy() for n in range(budget + 1)]))

    def log_gain(self, rivals: Tensor, replications: Tensor | int) -> Tensor:
        behind = self.moments()[0] <= rivals
        parts = torch.broadcast_tensors(
            *self.tallies(), rivals, behind, torch.as_tensor(replications)
        )
        a, b, rival, is_behind, sizes = (each.numpy() for each in parts)
        gains = np.empty(sizes.shape)
        for size in np.unique(sizes).tolist():
            rows = sizes == size
            means, chances = self._outcomes(a[rows, None], b[rows, None], int(size))
            crossings = np.where(is_behind[rows, None], 1.0, -1.0) * (means - rival[rows, None])
            # Means are fractions, so what looks like a crossing by 1e-16 is a tie.
            gains[rows] = (chances * np.where(crossings > 1e-14, crossings, 0.0)).sum(axis=-1)
        return torch.from_numpy(gains).log()

    def distribution(self) -> rv_frozen:
        return beta(*(each.numpy() for each in self.tallies()), loc=self.failure)

    def expected_best(self, counts: Tensor) -> float:
        """E[maxᵢ μᵢ] after `counts` more replications, as a sum over the possible maxima."""
        sizes, (a, b) = counts.long().tolist(), (each.numpy() for each in self.tallies())
        values = np.unique(np.hstack([each[0] for each in map(self._outcomes, a, b, sizes)]))
        below = np.ones_like(values)
        for index, size in enumerate(sizes):
            below *= self.cdf_after(index, size, values)
        return float(values @ np.diff(below, prepend=0))

    def negated(self) -> Self:
        return self._replace(
            a=self.b, b=self.a, failure=-1 - self.failure, observations=self.observations.negated()
        )

    def check_value(self, value: float) -> None:
        if value not in (self.failure, self.failure + 1):
            raise SimulatorError(
                f"BetaBernoulli needs outcomes of 0 or 1, not {value:g}. Use another model."
            )

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: object
    ) -> Self:
        # BoTorch draws its fantasies from the normal approximation.
        if fantasize.off():
            for value in as_float64("Y", Y).unique().tolist():
                self.check_value(value)
        return super().condition_on_observations(X, Y, noise)

    @property
    def caveat(self) -> str:
        return "The interval holds under the stated beta prior."
