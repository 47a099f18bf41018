"""Independent beliefs over the means and the unknown variances."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import ClassVar, Self

import torch
from numpy.typing import ArrayLike
from scipy.special import stdtr
from scipy.stats import t as student
from scipy.stats.distributions import rv_frozen
from torch import Tensor

from gpovs.errors import InputError
from gpovs.models.finite import points_of
from gpovs.models.selection.independent import PILOT, IndependentBelief, guarded_spreads, positive
from gpovs.numerics.selection.maxima import expected_maximum
from gpovs.numerics.selection.shrinkage import Floats
from gpovs.numerics.selection.student import log_student_loss
from gpovs.observations import Observations
from gpovs.spaces.space import Space


class NormalGamma(IndependentBelief):
    """1/λᵢ ~ Gamma(shape, rate) and θᵢ ~ N(mean, λᵢ/strength), so that θᵢ has a t posterior.

    The defaults are the flat prior, which gives the usual t interval around the sample mean.
    `posterior` is the normal with the same mean and variance; policies use the t itself.

    Args:
        alternatives: How many there are, or their space.
        mean: The prior means: one number, or one for each alternative, as are the rest.
        strength: How many replications the prior mean is worth.
        shape: The gamma's shape.
        rate: The gamma's rate.
    """

    parts: ClassVar = dict.fromkeys(("prior_mean", "strength", "shape", "rate"), 1)
    gaussian = False

    def __init__(
        self,
        alternatives: int | Space,
        *,
        mean: ArrayLike = 0.0,
        strength: ArrayLike = 0.0,
        shape: ArrayLike = -0.5,
        rate: ArrayLike = 0.0,
    ) -> None:
        super().__init__(points_of(alternatives))
        self.prior_mean = self._one_each("mean", mean)
        self.strength = self._one_each("strength", strength)
        self.shape, self.rate = self._one_each("shape", shape), self._one_each("rate", rate)
        if (self.strength < 0).any() or (self.rate < 0).any() or (self.shape < -0.5).any():
            raise InputError("strength and rate cannot be negative, nor shape below -0.5.")

    def keywords(self) -> dict[str, object]:
        gamma = {"shape": self.shape, "rate": self.rate}
        return {"mean": self.prior_mean, "strength": self.strength, **gamma}

    def hyperparameters(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The posterior's mean μ, strength κ, degrees of freedom ν = 2·shape, and rate/shape."""
        seen = self.observations
        spreads = torch.where(self.rate > 0, seen.spreads, guarded_spreads(seen))
        return self._scaled(**self._after(replace(seen, spreads=spreads)))

    def _after(self, seen: Observations) -> dict[str, Tensor]:
        """The four parameters after Bayes' rule, given one row of data for each alternative."""
        strength = self.strength + seen.counts
        weight = (seen.counts / strength).nan_to_num(0.0)
        surprise = seen.means - self.prior_mean
        return {
            "prior_mean": self.prior_mean + weight * surprise,
            "strength": strength,
            "shape": self.shape + seen.counts / 2,
            "rate": self.rate + (seen.spreads + self.strength * weight * surprise**2) / 2,
        }

    @staticmethod
    def _scaled(
        prior_mean: Tensor, strength: Tensor, shape: Tensor, rate: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        return prior_mean, strength, 2 * shape, torch.where(shape > 0, rate / shape, math.inf)

    def noises(self) -> Tensor:
        _, _, freedoms, scale = self.hyperparameters()
        return torch.where(freedoms > 2, scale * freedoms / (freedoms - 2), math.inf)

    def moments(self) -> tuple[Tensor, Tensor]:
        mean, strength, _, _ = self.hyperparameters()
        return mean, torch.where(strength > 0, self.noises() / strength, math.inf)

    def merits(self) -> Tensor:
        mean, strength, _, _ = self.hyperparameters()
        return mean.masked_fill(strength == 0, -math.inf)

    def least_counts(self) -> Tensor:
        needed = (PILOT - 1 - 2 * self.shape).ceil().maximum((self.strength == 0).double())
        return needed.reshape(-1, len(self.points)).amax(dim=0)

    def _steps(self, counts: Tensor | int) -> tuple[Tensor, Tensor, Tensor]:
        """After n more replications the mean is μ + sT, where s² = (rate/shape)·n/(κ(κ + n))."""
        mean, strength, freedoms, scale = self.hyperparameters()
        return mean, (scale * counts / (strength * (strength + counts))).sqrt(), freedoms

    def log_gain(self, rivals: Tensor, replications: Tensor | int) -> Tensor:
        mean, scale, freedoms = self._steps(replications)
        proper = (freedoms > 1) & scale.isfinite()
        distances = ((mean - rivals) / scale).nan_to_num(0.0)
        loss = log_student_loss(distances.numpy(), torch.where(proper, freedoms, 2.0).numpy())
        return torch.where(proper, scale.log() + torch.from_numpy(loss), math.inf)

    def distribution(self) -> rv_frozen:
        mean, strength, freedoms, scale = self.hyperparameters()
        return student(freedoms.numpy(), mean.numpy(), positive((scale / strength).sqrt()))

    def expected_best(self, counts: Tensor) -> float:
        return expected_maximum(student, *self._steps(counts))

    def cdf_after(self, index: int, replications: int, values: Floats) -> Floats:
        mean, scale, freedoms = (each[index].item() for each in self._steps(replications))
        return stdtr(freedoms, (values - mean) / (scale + 1e-150))

    def negated(self) -> Self:
        return self._replace(prior_mean=-self.prior_mean, observations=self.observations.negated())
