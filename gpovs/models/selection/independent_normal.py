"""Independent normal beliefs, with known or plug-in sampling variances."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.special import ndtr
from scipy.stats import norm
from scipy.stats.distributions import rv_frozen
from torch import Tensor

from gpovs.errors import InputError
from gpovs.models.finite import per_alternative, points_of
from gpovs.models.noise import NoiseFunction, as_variances
from gpovs.models.selection.independent import PILOT, IndependentBelief, estimated_noise, positive
from gpovs.numerics.normal import log_loss
from gpovs.numerics.selection.maxima import expected_maximum
from gpovs.numerics.selection.shrinkage import Floats
from gpovs.observations import Observations, as_float64
from gpovs.spaces.space import Space


class IndependentNormal(IndependentBelief):
    """θᵢ ~ N(meanᵢ, varianceᵢ) independently, observed with normal noise.

    Each argument is one number, or one for each alternative.

    Args:
        alternatives: How many there are, or their space.
        mean: The prior means.
        variance: The prior variances: infinite (the default) for a flat prior, 0 for certainty.
        noise: A replication's variance. By default each alternative's sample variance is plugged
            in, which ignores its error; `NormalGamma` does not.
    """

    parts: ClassVar = {"prior_mean": 1, "prior_variance": 1, "noise": 1}

    def __init__(
        self,
        alternatives: int | Space,
        *,
        mean: ArrayLike = 0.0,
        variance: ArrayLike = math.inf,
        noise: ArrayLike | None = None,
    ) -> None:
        super().__init__(points_of(alternatives))
        self.prior_mean = self._one_each("mean", mean)
        variance = as_variances("variance", variance, infinite=True)
        self.prior_variance = per_alternative("variance", variance, len(self.points))
        self.noise = known_noise(noise, len(self.points))

    @classmethod
    def from_approximation(
        cls,
        approximation: ArrayLike,
        pilot: Mapping[int, Sequence[float]],
        *,
        noise: ArrayLike | None = None,
    ) -> Self:
        """A prior around an analytic approximation, whose error is judged from a pilot.

        The means are the approximation plus its average error. The variance is that of the errors
        less the pilot's own noise, but at least its standard error, since a small pilot often
        makes the difference negative.

        Args:
            approximation: Approximate means for all k alternatives.
            pilot: For at least two indices, at least two replications each.
            noise: As for the constructor.
        """
        guess = as_float64("approximation", approximation)
        runs = [as_float64("pilot", each) for each in pilot.values()]
        if len(runs) < 2 or any(each.ndim != 1 or len(each) < 2 for each in runs):
            raise InputError("The pilot needs at least two replications of at least two indices.")
        if guess.ndim != 1 or not set(pilot) <= set(range(len(guess))):
            raise InputError("The pilot's keys must be indices into the list `approximation`.")
        errors = torch.stack([each.mean() for each in runs]) - guess[list(pilot)]
        sampling = torch.stack([each.var() / len(each) for each in runs]).mean()
        variance = max(errors.var() - sampling, sampling * math.sqrt(2 / (len(runs) - 1)))
        return cls(len(guess), mean=guess + errors.mean(), variance=variance, noise=noise)

    def keywords(self) -> dict[str, object]:
        return {"mean": self.prior_mean, "variance": self.prior_variance, "noise": self.noise}

    def noises(self) -> Tensor:
        return estimated_noise(self.observations) if self.noise is None else self.noise

    def moments(self) -> tuple[Tensor, Tensor]:
        """μ = μ₀ + w(ȳ − μ₀) and v = w·λ/n, where w = v₀/(v₀ + λ/n)."""
        seen, prior = self.observations, self.prior_variance
        sampling = self.noises() / seen.counts
        weight = torch.where(prior.isinf(), 1.0, (prior / (prior + sampling)).nan_to_num(0.0))
        weight = weight * (seen.counts > 0)
        mean = torch.lerp(*torch.broadcast_tensors(self.prior_mean, seen.means, weight))
        return mean, torch.where(weight > 0, weight * sampling, prior).expand_as(mean)

    def with_noise(self, noise: NoiseFunction) -> Self:
        mean, variance = self.moments()
        prior = {"prior_mean": mean, "prior_variance": variance, "noise": noise(self.points)}
        return self._replace(**prior, observations=Observations.none(self.points))

    def merits(self) -> Tensor:
        blank = self.prior_variance.isinf() & (self.observations.counts == 0)
        return self.moments()[0].masked_fill(blank, -math.inf)

    def least_counts(self) -> Tensor:
        prior = self.prior_variance.reshape(-1, len(self.points)).amax(dim=0)
        return (prior > 0).double() * PILOT if self.noise is None else prior.isinf().double()

    def step_deviations(self, counts: Tensor | int) -> Tensor:
        """σ̃ = v/√(v + λ/n): the standard deviation of each mean's change after n replications."""
        variance = self.moments()[1]
        deviations = (variance / (variance + self.noises() / counts).sqrt()).nan_to_num(0.0)
        return torch.where(variance.isinf() & (torch.as_tensor(counts) > 0), math.inf, deviations)

    def log_gain(self, rivals: Tensor, replications: Tensor | int) -> Tensor:
        deviations = self.step_deviations(replications)
        distances = ((self.moments()[0] - rivals) / deviations).nan_to_num(0.0)
        return deviations.log() + torch.from_numpy(log_loss(distances.numpy()))

    def distribution(self) -> rv_frozen:
        mean, variance = self.moments()
        return norm(mean.numpy(), positive(variance.sqrt()))

    def expected_best(self, counts: Tensor) -> float:
        return expected_maximum(norm, self.moments()[0], self.step_deviations(counts))

    def cdf_after(self, index: int, replications: int, values: Floats) -> Floats:
        deviation = self.step_deviations(replications)[index].item()
        return ndtr((values - self.moments()[0][index].item()) / (deviation + 1e-150))

    def negated(self) -> Self:
        return self._replace(prior_mean=-self.prior_mean, observations=self.observations.negated())

    @property
    def caveat(self) -> str:
        if self.noise is None:
            return "The interval is approximate: it takes estimated variances as known."
        return super().caveat


def known_noise(noise: ArrayLike | None, size: int) -> Tensor | None:
    """A stated variance of one replication for each alternative, if there is one."""
    if noise is None:
        return None
    name = "The sampling variance"
    return per_alternative(name, as_variances(name, np.asarray(noise)), size)
