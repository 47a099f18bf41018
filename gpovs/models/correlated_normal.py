"""A multivariate normal belief from the user's own mean vector and covariance matrix."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from gpovs.errors import InputError
from gpovs.models.factored import Factored, Moments, PriorBlocks
from gpovs.models.finite import FiniteBelief, per_alternative, take
from gpovs.models.noise import KnownNoise, as_variances
from gpovs.observations import Observations, as_float64
from gpovs.spaces.space import Space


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
        self, mean: Any, covariance: Any, *, noise: Any, space: Space | None = None
    ) -> None:
        self.mean = as_float64("mean", mean)
        if self.mean.ndim < 1 or not self.mean.numel():
            raise InputError("mean must be a vector, with one entry for each alternative.")
        size = self.mean.shape[-1]
        super().__init__(size, space)
        self.covariance = checked_covariance(covariance, size)
        noise = KnownNoise(noise)(self.points) if callable(noise) else noise
        self.noise = per_alternative("noise", as_variances("noise", noise), size)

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


def rank_one_update(
    mean: Tensor, covariance: Tensor, index: Tensor, value: Tensor, noise: Tensor
) -> tuple[Tensor, Tensor]:
    """μ + (y − μₓ)Σeₓ/(λ + Σₓₓ) and Σ − ΣeₓeₓᵀΣ/(λ + Σₓₓ), for `batch` of x, y and λ.

    Unlike the precision form, this holds for a singular Σ.
    """
    size = mean.shape[-1]
    index = index[..., None]
    column = take(covariance.flatten(-2), index * size + torch.arange(size))
    total = noise[..., None] + take(column, index)
    # Nothing is learnt from no replications, or about a value that is already certain.
    precision = torch.where(total > 0, 1 / total, 0.0)
    surprise = value[..., None] - take(mean, index)
    scaled = column * precision.sqrt()
    shrunk = covariance - scaled[..., :, None] * scaled[..., None, :]
    # Without noise the entry becomes certain; rounding must not leave it a little uncertain.
    uncertain = ~((torch.arange(size) == index) & (noise[..., None] == 0))
    shrunk = shrunk * (uncertain[..., :, None] & uncertain[..., None, :])
    return mean + column * precision * surprise, shrunk


def nonempty_rows(index: Tensor, seen: Observations) -> tuple[Tensor, Tensor, Tensor]:
    """The index, counts and means of `seen`, each problem's empty rows last and mostly cut off."""
    if seen.counts.all():
        return index, seen.counts, seen.means
    used = seen.counts > 0
    rows = used.argsort(dim=-1, descending=True, stable=True)[..., : int(used.sum(dim=-1).max())]
    return take(index, rows), take(seen.counts, rows), take(seen.means, rows)


def draw_normal(mean: Tensor, covariance: Tensor, rng: np.random.Generator) -> Tensor:
    """One draw for each `batch x k` mean, from a covariance that may be singular."""
    values, vectors = torch.linalg.eigh(covariance)
    normals = torch.from_numpy(rng.standard_normal(mean.shape)) * values.clamp_min(0).sqrt()
    return mean + (vectors @ normals[..., None])[..., 0]


def checked_covariance(covariance: Any, size: int) -> Tensor:
    """`covariance` as `batch x size x size`, refused unless symmetric and semidefinite."""
    matrix = as_float64("covariance", covariance)
    if matrix.shape[-2:] != (size, size):
        raise InputError(
            f"covariance has shape {tuple(matrix.shape)}, but the mean has {size} entries. "
            f"Give it the shape ({size}, {size})."
        )
    # Wide enough for a matrix that was computed in float32.
    tolerance = 1e-6 * matrix.abs().max()
    if (matrix - matrix.mT).abs().max() > tolerance:
        raise InputError("covariance is not symmetric. Check that entry (i, j) equals (j, i).")
    least = torch.linalg.eigvalsh(matrix).min()
    if least < -tolerance * size**0.5:
        raise InputError(
            f"covariance is not positive semidefinite: it has the eigenvalue {least:.3g}. "
            f"Check that the correlations are possible together."
        )
    return (matrix + matrix.mT) / 2


class _Dense(Factored):
    def __init__(self, model: CorrelatedNormal) -> None:
        self._model = model

    def at(self, X: Tensor) -> Moments:
        return Moments(X, *self._model.marginals(X), X.new_zeros(len(X), 0))

    def prior_against(self, X: Tensor) -> PriorBlocks:
        index_of, columns = self._model.index_of, self._model.index_of(X)
        return lambda rows, out=None: self._model.covariance[index_of(rows)[:, None], columns]

    def noise_at(self, X: Tensor) -> Tensor:
        return self._model.noise_at(X)
