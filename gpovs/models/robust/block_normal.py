"""A belief over alternatives and scenarios: independent across the first, correlated within."""

from __future__ import annotations

import logging
from typing import ClassVar, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from gpovs.errors import InputError, check_count
from gpovs.models.dense import checked_covariance, rank_one_update
from gpovs.models.finite import FiniteBelief, take
from gpovs.models.noise import as_variances
from gpovs.models.robust.fitting import estimate_noise, estimate_prior
from gpovs.numerics.linalg import draw_normal
from gpovs.observations import Observations, as_float64
from gpovs.spaces.space import Record, Space

_REFIT = 1.15


class BlockNormal(FiniteBelief):
    """Row i of θ, alternative i under each of K scenarios, is N(meanᵢ, covarianceᵢ).

    A point is a pair of indices [i, j]. What is left out is estimated as a study goes on.

    Args:
        alternatives: M, how many there are.
        scenarios: K.
        mean: `M x K` prior means, or anything that broadcasts to that.
        covariance: `M x K x K` or `K x K`. Without `mean` and `covariance`, a prior is fitted: a
            mean for each scenario, and the same correlation between any two.
        noise: The variance of one replication, broadcast to `M x K`.
    """

    parts: ClassVar = {"mean": 2, "covariance": 3, "noise": 2, "prior_mean": 2, "prior_blocks": 3}

    def __init__(
        self,
        alternatives: int,
        scenarios: int,
        *,
        mean: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        noise: ArrayLike | None = None,
    ) -> None:
        shape = check_count("alternatives", alternatives), check_count("scenarios", scenarios)
        pairs = torch.cartesian_prod(*(torch.arange(size).double() for size in shape))
        super().__init__(pairs)
        if (mean is None) != (covariance is None):
            raise InputError("Give both mean and covariance, or neither to have them fitted.")
        self.shape, self._fitted_at = shape, 0.0
        self.fits_prior, self.fits_noise = mean is None, noise is None
        blocks = checked_covariance(np.eye(shape[1]) if mean is None else covariance, shape[1])
        self.mean = self.prior_mean = _expanded("mean", 0.0 if mean is None else mean, shape)
        self.covariance = self.prior_blocks = _expanded("covariance", blocks, (*shape, shape[1]))
        self.noise = _expanded(
            "noise", as_variances("noise", 1.0 if noise is None else noise), shape
        )

    def keywords(self) -> dict[str, object]:
        given = {"mean": self.prior_mean, "covariance": self.prior_blocks, "noise": self.noise}
        estimated = ["mean", "covariance"] * self.fits_prior + ["noise"] * self.fits_noise
        return {**given, **dict.fromkeys(estimated)}

    @classmethod
    def from_record(cls, record: Record, space: Space) -> Self:
        model = cls(len(space.decisions), space.width, **record["arguments"])
        return model._having_seen(record["data"])

    def moments(self) -> tuple[Tensor, Tensor]:
        variance = self.covariance.diagonal(dim1=-2, dim2=-1).clamp_min(0)
        mean, variance = torch.broadcast_tensors(self.mean.flatten(-2), variance.flatten(-2))
        return mean, variance

    def noises(self) -> Tensor:
        return self.noise.flatten(-2)

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor]:
        index, width = self.index_of(X), self.shape[1]
        first, second = index[..., :, None], index[..., None, :]
        pairs = first * width + second % width
        within = take(self.covariance.flatten(-3), pairs.flatten(-2)).unflatten(
            -1, pairs.shape[-2:]
        )
        return take(self.mean.flatten(-2), index), within * (first // width == second // width)

    def draw(self, runs: int, rng: np.random.Generator) -> Tensor:
        return draw_normal(self.mean.expand(runs, *self.shape), self.covariance, rng).flatten(-2)

    def least_counts(self) -> Tensor:
        """The pilot: two scenarios for each alternative, every scenario once, and some repeats."""
        counts = torch.zeros(self.shape, dtype=torch.float64)
        rows, width = torch.arange(self.shape[0]), self.shape[1]
        if self.fits_prior:
            turns = torch.arange(max(2 * len(rows), width))
            counts[turns // 2 % len(rows), turns % width] = 1
        if self.fits_noise:
            counts[rows, 2 * rows % width] = 3
        return counts.flatten()

    def condition(self, observations: Observations) -> Self:
        new = self._by_alternative(observations)
        mean, covariance = self._bayes(self.mean, self.covariance, new)
        return self._replace(
            mean=mean, covariance=covariance, observations=self.observations.merged(new)
        )

    def update(self, observations: Observations) -> Self:
        model = self.condition(observations)
        return model.refitted() if model._replications >= _REFIT * self._fitted_at else model

    def refitted(self) -> Self:
        if not (self.fits_prior or self.fits_noise) or self._fitted_at == self._replications:
            return self
        logging.getLogger("gpovs").info("Fitting a prior to %d replications.", self._replications)
        seen = self.observations
        counts, means, spreads = (
            each.unflatten(-1, self.shape) for each in (seen.counts, seen.means, seen.spreads)
        )
        noise = estimate_noise(counts, means, spreads) if self.fits_noise else self.noise
        model = self._replace(noise=noise, _fitted_at=self._replications)
        if self.fits_prior:
            model.prior_mean, model.prior_blocks = estimate_prior(counts, means, noise)
        model.mean, model.covariance = model._bayes(model.prior_mean, model.prior_blocks, seen)
        return model

    def negated(self) -> Self:
        seen = self.observations.negated()
        return self._replace(mean=-self.mean, prior_mean=-self.prior_mean, observations=seen)

    def _restricted_parts(self, kept: Tensor) -> dict[str, object]:
        rows = kept.reshape(self.shape)[:, 0]
        parts = {name: part[rows] for name, part in self._tensors().items()}
        return {**parts, "shape": (int(rows.sum()), self.shape[1])}

    def check_space(self, space: Space) -> None:
        if not torch.equal(space.points(), self.points):
            raise InputError(
                f"This BlockNormal has the shape {self.shape}, which is not the study's numbers "
                f"of alternatives and scenarios."
            )

    @property
    def caveat(self) -> str:
        if self.fits_noise:
            return "The interval is approximate, and leaves out events too rare to have been drawn."
        if self.fits_prior:
            return "The interval is approximate: it takes an estimated prior as known."
        return super().caveat

    @property
    def _replications(self) -> float:
        return self.observations.counts.sum(dim=-1).max().item()

    def _bayes(self, mean: Tensor, covariance: Tensor, seen: Observations) -> tuple[Tensor, Tensor]:
        """Condition the rows that `seen`, with an entry for every pair, has replications of."""
        shape = np.broadcast_shapes(mean.shape, covariance.shape[:-1], (*seen.batch_shape, 1, 1))
        mean, covariance = mean.expand(shape).clone(), covariance.expand(*shape, -1).clone()
        counts, values = (
            t.unflatten(-1, self.shape).expand(shape) for t in (seen.counts, seen.means)
        )
        noise = self.noise.expand(shape)
        for j in range(self.shape[1]):
            rows = counts[..., j].nonzero(as_tuple=True)
            if len(rows[0]):
                at = (*rows, j)
                mean[rows], covariance[rows] = rank_one_update(
                    mean[rows],
                    covariance[rows],
                    torch.tensor(j),
                    values[at],
                    noise[at] / counts[at],
                )
        return mean, covariance


def _expanded(name: str, values: object, shape: tuple[int, ...]) -> Tensor:
    tensor = as_float64(name, values)
    try:
        return tensor.expand(*tensor.shape[: -len(shape)], *shape)
    except RuntimeError:
        raise InputError(
            f"{name} has the shape {tuple(tensor.shape)}, which does not fit {shape}: "
            f"alternatives first, then scenarios."
        ) from None
