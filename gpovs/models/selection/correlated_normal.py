"""A multivariate normal belief from the user's own mean vector and covariance matrix."""

from __future__ import annotations

from typing import ClassVar, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from gpovs.errors import InputError
from gpovs.models.dense import checked_covariance, rank_one_update
from gpovs.models.factored import Factored, Moments, PriorBlocks
from gpovs.models.finite import FiniteBelief, per_alternative, points_of, take
from gpovs.models.noise import KnownNoise, NoiseSpec, as_variances
from gpovs.numerics.linalg import draw_normal
from gpovs.observations import Observations, as_float64
from gpovs.spaces.space import Record, Space


class CorrelatedNormal(FiniteBelief):
    """θ ~ N(mean, covariance), observed with independent normal noise of known variance.

    Args:
        mean: `batch x k`.
        covariance: `batch x k x k`, positive semidefinite.
        noise: A replication's variance: one number, k of them, or a function of X.
        space: The space whose points the entries describe. Without one, X holds indices.
    """

    parts: ClassVar = {"mean": 1, "covariance": 2, "noise": 1}

    def __init__(
        self,
        mean: ArrayLike,
        covariance: ArrayLike,
        *,
        noise: ArrayLike | NoiseSpec,
        space: Space | None = None,
    ) -> None:
        self.mean = as_float64("mean", mean)
        if self.mean.ndim < 1 or not self.mean.numel():
            raise InputError("mean must be a vector, with one entry for each alternative.")
        size = self.mean.shape[-1]
        super().__init__(points_of(size if space is None else space))
        if len(self.points) != size:
            raise InputError(
                f"The prior has {size} entries, but the space has {len(self.points)} points. "
                f"Give one for each row of space.points(), in that order."
            )
        self.covariance = checked_covariance(covariance, size)
        noise = KnownNoise(noise)(self.points) if callable(noise) else noise
        self.noise = per_alternative("noise", as_variances("noise", noise), size)

    def keywords(self) -> dict[str, object]:
        return {"mean": self.mean, "covariance": self.covariance, "noise": self.noise}

    @classmethod
    def from_record(cls, record: Record, space: Space) -> Self:
        model, seen = (
            cls(**record["arguments"], space=space),
            Observations.from_record(record["data"]),
        )
        # Its mean and covariance already hold the data.
        return model if seen is None else model._replace(observations=model._including(seen))

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor]:
        index = self.index_of(X)
        pairs = index[..., :, None] * len(self.points) + index[..., None, :]
        block = take(self.covariance.flatten(-2), pairs.flatten(-2))
        return take(self.mean, index), block.unflatten(-1, pairs.shape[-2:])

    def moments(self) -> tuple[Tensor, Tensor]:
        variance = self.covariance.diagonal(dim1=-2, dim2=-1).clamp_min(0)
        mean, variance = torch.broadcast_tensors(self.mean, variance)
        return mean, variance

    def noises(self) -> Tensor:
        return self.noise

    def draw(self, runs: int, rng: np.random.Generator) -> Tensor:
        return draw_normal(self.mean.expand(runs, -1), self.covariance, rng)

    def condition(self, observations: Observations) -> Self:
        mean, covariance = self.mean, self.covariance
        index, counts, means = nonempty_rows(self.index_of(observations.X), observations)
        noise = (take(self.noise, index) / counts).nan_to_num(nan=torch.inf, posinf=torch.inf)
        for row in range(index.shape[-1]):
            mean, covariance = rank_one_update(
                mean, covariance, index[..., row], means[..., row], noise[..., row]
            )
        return self._replace(
            mean=mean, covariance=covariance, observations=self._including(observations)
        )

    def negated(self) -> Self:
        return self._replace(mean=-self.mean, observations=self.observations.negated())

    def factored(self) -> Factored:
        return _Dense(self)


def nonempty_rows(index: Tensor, seen: Observations) -> tuple[Tensor, Tensor, Tensor]:
    """The index, counts and means of `seen`, each problem's empty rows last and mostly cut off."""
    if seen.counts.all():
        return index, seen.counts, seen.means
    used = seen.counts > 0
    rows = used.argsort(dim=-1, descending=True, stable=True)[..., : int(used.sum(dim=-1).max())]
    return take(index, rows), take(seen.counts, rows), take(seen.means, rows)


class _Dense(Factored):
    def __init__(self, model: CorrelatedNormal) -> None:
        self._model = model

    def at(self, X: Tensor) -> Moments:
        return Moments(X, *self._model.marginals(X), X.new_zeros(len(X), 0))

    def prior_against(self, X: Tensor) -> PriorBlocks:
        index_of, columns = self._model.index_of, self._model.index_of(X)
        return lambda rows, out=None: self._model.covariance[index_of(rows)[:, None], columns]

    def noise_at(self, at: Moments) -> Tensor:
        return self._model.noise_at(at.X)
