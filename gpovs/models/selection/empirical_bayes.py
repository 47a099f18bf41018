"""The default belief about a list, which learns its prior from the alternatives themselves."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.special import betaincc, betaincinv, stdtr, stdtrit
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.models.finite import take
from gpovs.models.noise import NoiseFunction
from gpovs.models.selection.independent import PILOT, IndependentBelief
from gpovs.models.selection.independent_normal import IndependentNormal, known_noise
from gpovs.models.selection.normal_gamma import NormalGamma
from gpovs.numerics.selection.pooled_noise import Noise, pooled_noise
from gpovs.numerics.selection.shrinkage import Floats, shrunk_means, total
from gpovs.observations import Observations
from gpovs.spaces.space import Record, Space

# The prior is refitted whenever the replications have grown by this factor.
_REFIT = 1.06
# The degrees of freedom of a variance that need not be estimated.
_KNOWN = 1e6


class EmpiricalBayes(NormalGamma):
    """A t posterior for each mean, under a prior that is estimated from all the samples together.

    The prior is refitted as the replications grow, and Bayes' rule applies in between. Each mean is
    shrunk towards the common mean as far as the data warrant, which corrects the winner's curse.
    Each variance is shrunk towards the common variance, and changes with θ if the outcomes are
    skewed. While every outcome is 0 or 1, the variance is θ(1 − θ).

    An exceptional alternative can be shrunk too far. So `interval` also contains the interval from
    the alternative's own sample, and `chances_above` is no more confident than that sample is.

    Args:
        alternatives: How many there are, or their space.
        noise: A replication's variance, if it is known.
    """

    parts: ClassVar = NormalGamma.parts | dict.fromkeys(("noise", "cubes", "fourths"), 1)

    def __init__(self, alternatives: int | Space, *, noise: ArrayLike | None = None) -> None:
        super().__init__(alternatives)
        self.noise = known_noise(noise, len(self.points))
        # Σ(y − ȳ)³ and Σ(y − ȳ)⁴.
        self.cubes = self.fourths = torch.zeros_like(self.strength)
        self.sign, self._fitted_at = 1.0, 0.0

    def keywords(self) -> dict[str, object]:
        return {"noise": self.noise}

    def to_record(self) -> Record:
        return super().to_record() | {"powers": [self.cubes.tolist(), self.fourths.tolist()]}

    @classmethod
    def from_record(cls, record: Record, space: Space) -> Belief:
        cubes, fourths = torch.tensor(record["powers"], dtype=torch.float64)
        return super().from_record(record, space)._replace(cubes=cubes, fourths=fourths)

    def as_prior(self) -> Self:
        """The same data with no fitted prior, which is how the belief is read from a file."""
        flat = NormalGamma(len(self.points))._after(self.observations)
        return self._replace(**flat, _fitted_at=0.0)

    @property
    def binary(self) -> bool:
        """Whether nothing stated or seen so far rules out outcomes of 0 or 1."""
        return self.noise is None and self.observations.are_binary(self.sign)

    def hyperparameters(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        shape, rate = self.shape, self.rate
        if self.noise is not None:
            shape, rate = torch.full_like(shape, _KNOWN / 2), self.noise * (_KNOWN / 2 - 1)
        return self._scaled(*torch.broadcast_tensors(self.prior_mean, self.strength, shape, rate))

    def least_counts(self) -> Tensor:
        few = self.noise is not None or self.binary
        return self.points.new_full((len(self.points),), 1 if few else PILOT)

    def condition(self, observations: Observations) -> Self:
        old, new = self.observations, self._by_alternative(observations)
        seen, index = old.merged(new), self.index_of(observations.X)
        cubes, fourths = _powers(old, seen.means, self.cubes, self.fourths)
        # A row that pools several replications has lost their shape, so it is taken as normal.
        normal = 3 * observations.spreads**2 / (observations.counts + 1)
        more = _powers(observations, take(seen.means, index), 0.0, normal)
        cubes, fourths = (
            mine.scatter_add(-1, index.expand(theirs.shape), theirs)
            for mine, theirs in zip((cubes, fourths), more, strict=True)
        )
        return self._replace(**self._after(new), observations=seen, cubes=cubes, fourths=fourths)

    def update(self, observations: Observations) -> Self:
        model = self.condition(observations)
        return model.refitted() if model._replications >= _REFIT * self._fitted_at else model

    def refitted(self) -> Self:
        if self._replications == self._fitted_at or not self._can_fit:
            return self
        counts, means = self._sample()
        noise_at, freedom = self._variance_function()
        mean, variance = shrunk_means(means, counts, noise_at)
        if self.binary:
            mean = self.sign * (self.sign * mean).clip(0, 1)
        noise = noise_at(mean)
        strength = np.divide(noise, variance, out=counts.copy(), where=variance * noise > 0)
        # The rate is chosen so that the expected variance of a replication is `noise`.
        parts = mean, strength * (counts > 0), freedom / 2, noise * (freedom / 2 - 1)
        tensors = (torch.tensor(each) for each in np.broadcast_arrays(*parts))
        fitted = dict(zip(NormalGamma.parts, tensors, strict=True))
        return self._replace(**fitted, _fitted_at=self._replications)

    def interval(self, X: Tensor, level: float) -> tuple[Tensor, Tensor]:
        (low, high), (counts, means) = super().interval(X, level), self._sample()
        if self.binary:
            shares = np.array([0.5 - level / 2, 0.5 + level / 2])
            ends = self.sign * betaincinv(*(each[..., None] for each in self._beta()), shares)
            own = np.minimum(ends.min(axis=-1), means), np.maximum(ends.max(axis=-1), means)
            low, high = (self.sign * (self.sign * each).clamp(0, 1) for each in (low, high))
        elif self._never_varied:
            own = means - math.inf, means + math.inf
        else:
            down, up, freedom = self._own_errors()
            reach, unseen = stdtrit(freedom, 0.5 + level / 2), np.where(counts, 0, math.inf)
            own = means - reach * down - unseen, means + reach * up + unseen
        lowest, highest = (take(torch.from_numpy(each), self.index_of(X)) for each in own)
        return low.fmin(lowest), high.fmax(highest)

    def chances_above(self, thresholds: Floats) -> Floats:
        """P(θ > threshold), `batch x k`, by the posterior or the sample alone: the nearer to ½."""
        mean, strength, freedom, scale = (each.numpy() for each in self.hyperparameters())
        with np.errstate(all="ignore"):
            fitted = _chance(mean - thresholds, np.sqrt(scale / strength), freedom)
            if self.binary:
                own = betaincc(*self._beta(), (self.sign * thresholds).clip(0, 1))
                own = own if self.sign > 0 else 1 - own
            else:
                excess, (down, up, freedom) = self._sample()[1] - thresholds, self._own_errors()
                own = _chance(excess, np.where(excess > 0, down, up), freedom)
        return less_sure(fitted, own)

    def chances_if_near(self, thresholds: Floats) -> Floats:
        """P(θ > threshold) under a prior that is centred on the thresholds.

        Alternatives are often designed to just meet a threshold, so their means cluster near it.
        """
        (counts, means), (noise_at, freedom) = self._sample(), self._variance_function()
        excess, variance = shrunk_means(
            means - thresholds, counts, lambda theta: noise_at(theta + thresholds), centred=True
        )
        with np.errstate(all="ignore"):
            return _chance(excess, np.sqrt(variance * noise_at(means).astype(bool)), freedom)

    def probability_best(self, index: int) -> float:
        """A cautious probability, since the true means are seldom as normal as the prior assumes.

        Each precision is lowered to the geometric mean of the posterior's and the sample's own.
        """
        strength = self.strength.minimum((self.strength * self.observations.counts).sqrt())
        cautious = self._replace(strength=strength)
        return math.nan if self._never_varied else NormalGamma.probability_best(cautious, index)

    def with_noise(self, noise: NoiseFunction) -> IndependentBelief:
        mean, variance = self.moments()
        normal = IndependentNormal(len(self.points), mean=mean, variance=variance)
        return normal._replace(points=self.points, _indices=self._indices).with_noise(noise)

    def negated(self) -> Self:
        return super().negated()._replace(cubes=-self.cubes, sign=-self.sign)

    @property
    def caveat(self) -> str:
        if self._never_varied and not self.binary:
            return "No interval can be given until replications have varied."
        if self.binary:
            return "The interval is approximate. It assumes outcomes of 0 or 1, as all so far are."
        return (
            "The interval is approximate. It allows for skew and for the winner's curse, but not "
            "for events too rare to have been sampled."
        )

    @property
    def _replications(self) -> float:
        return self.observations.counts.sum(dim=-1).max().item()

    @property
    def _can_fit(self) -> bool:
        return self.noise is not None or self.binary or bool((self.observations.counts > 1).any())

    @property
    def _never_varied(self) -> bool:
        """Whether nothing has varied, which a fixed seed or a rare event would explain too."""
        return self.noise is None and not self.observations.spreads.any()

    def _sample(self) -> tuple[Floats, Floats]:
        seen = self.observations
        counts, means = torch.broadcast_tensors(seen.counts, seen.means)
        return counts.numpy(), means.numpy()

    def _beta(self) -> tuple[Floats, Floats]:
        """The beta posterior's parameters from each sample alone, under Jeffreys' prior."""
        counts, means = self._sample()
        ones = (counts * self.sign * means).round()
        return ones + 0.5, counts - ones + 0.5

    def _pooled_noise(self) -> Noise:
        sums = self.observations.spreads.expand_as(self.cubes), self.cubes, self.fourths
        found = pooled_noise(self._sample()[0], *(each.numpy() for each in sums))
        if self.noise is None:
            return found._replace(freedom=found.freedom.clip(min=3))
        return Noise(self.noise.numpy(), np.array(_KNOWN), found.skew)

    def _variance_function(self) -> tuple[Callable[[Floats], Floats], Floats]:
        """V(θ), a replication's variance if the mean is θ, and its degrees of freedom."""
        counts, means = self._sample()
        if self.binary:
            rate = (total(counts * self.sign * means) + 0.5) / (total(counts) + 1)
            least = np.minimum(np.minimum(rate, 1 - rate), 1 / (counts + 2))

            def bernoulli(theta: Floats) -> Floats:
                chance = (self.sign * theta).clip(least, 1 - least)
                return chance * (1 - chance)

            return bernoulli, np.array(_KNOWN)
        variance, freedom, skew = self._pooled_noise()
        # In a family such as the gamma, dσ/dθ is half the skewness.
        slope = skew / (2 * np.sqrt(variance) + 1e-300) * (self.noise is None) * (variance > 0)
        usual = variance * freedom / (freedom - 2)
        return lambda theta: usual * (1 + slope * (theta - means)).clip(0.5, 2) ** 2, freedom

    def _own_errors(self) -> tuple[Floats, Floats, Floats]:
        """A sample mean's standard errors downward and upward, and their degrees of freedom.

        A skewness γ shifts both ends of a t interval by γ(2t² + 1)/(6√n) standard errors (Johnson
        1978). We take t = 2, and cap the shift, since the formula holds only where it is small.
        """
        (variance, freedom, skew), sizes = self._pooled_noise(), self._sample()[0].clip(min=1e-30)
        error, tilt = np.sqrt(variance / sizes), 0.75 * skew / np.sqrt(sizes)
        down, up = (error * (1 + each).clip(0.5, 1.5) for each in (-tilt, tilt))
        return down, up, freedom


def less_sure(first: Floats, second: Floats) -> Floats:
    """Of two probabilities the one nearer to a half, or a half if they lie on either side of it."""
    return np.median(np.broadcast_arrays(first, second, 0.5), axis=0)


def _powers(
    rows: Observations, centres: Tensor, cubes: Tensor | float, fourths: Tensor
) -> tuple[Tensor, Tensor]:
    """Each row's Σ(y − c)³ and Σ(y − c)⁴, from those sums about its own mean."""
    d, n, squares = rows.means - centres, rows.counts, rows.spreads
    return (
        cubes + d * (3 * squares + n * d**2),
        fourths + d * (4 * cubes + d * (6 * squares + n * d**2)),
    )


def _chance(excess: Floats, scale: Floats, freedom: Floats) -> Floats:
    """P(excess + scale·T > 0). A mean that is known to equal its threshold is not above it."""
    chance = np.nan_to_num(stdtr(freedom.clip(min=1), excess / scale), nan=0.5)
    return np.where(scale == 0, excess > 0, chance)
