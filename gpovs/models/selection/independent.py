"""Beliefs under which one alternative says nothing about another."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np
import torch
from scipy.special import ndtri
from scipy.stats.distributions import rv_frozen
from torch import Tensor

from gpovs.errors import InputError
from gpovs.models.finite import FiniteBelief, take
from gpovs.models.noise import NoiseFunction
from gpovs.numerics.selection.maxima import probability_of_maximum
from gpovs.numerics.selection.shrinkage import Floats
from gpovs.observations import Observations

# Replications from which a variance is first estimated.
PILOT = 5


class IndependentBelief(FiniteBelief):
    """A prior for each alternative; the posterior follows from it and the pooled observations."""

    @abstractmethod
    def distribution(self) -> rv_frozen:
        """The posteriors of θ, as one frozen scipy distribution with parameters `batch x k`."""

    @abstractmethod
    def log_gain(self, rivals: Tensor, replications: Tensor | int) -> Tensor:
        """log(E[max(μ′, rival)] − max(μ, rival)), `batch x k`.

        μ′ is an alternative's posterior mean after this many more of its replications, which is
        one number or `batch x k` of them.
        """

    @abstractmethod
    def expected_best(self, counts: Tensor) -> float:
        """E[maxᵢ μᵢ] after `k` `counts` of further replications, made in one stage."""

    @abstractmethod
    def cdf_after(self, index: int, replications: int, values: Floats) -> Floats:
        """The chance that one alternative's μ′ is at most each of some values."""

    def landmarks(self, budget: int) -> Floats:
        """Increasing values, close enough to resolve `cdf_after` for counts up to `budget`."""
        mean, variance = (each.numpy() for each in self.moments())
        reach = 30 * math.sqrt(variance.max()) or 1.0
        steps = reach * np.geomspace(1e-5, 1, 400)
        return np.unique([*(mean.max() - steps), *mean, *(mean.max() + steps)])

    def with_noise(self, noise: NoiseFunction) -> IndependentBelief:
        """The present belief, if further replications are to have this variance."""
        raise InputError(f"A {type(self).__name__} sets its own noise. Leave noise out.")

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor]:
        mean, variance = self.marginals(X)
        index = self.index_of(X)
        same = index[..., :, None] == index[..., None, :]
        return mean, torch.where(same, variance[..., None], 0.0)

    def interval(self, X: Tensor, level: float) -> tuple[Tensor, Tensor]:
        index = self.index_of(X)
        with np.errstate(invalid="ignore"):
            low, high = map(torch.from_numpy, self.distribution().interval(level))
        unbounded = torch.where(low.isnan(), torch.inf, 0.0)
        low, high = low.nan_to_num(0) - unbounded, high.nan_to_num(0) + unbounded
        return take(low, index), take(high, index)

    def draw(self, runs: int, rng: np.random.Generator) -> Tensor:
        return torch.from_numpy(self.distribution().rvs((runs, len(self.points)), rng))

    def draws(self, X: Tensor, count: int, spread: float, rng: np.random.Generator) -> Tensor:
        """Draws from a split normal, whose two halves match the two sides of the 95% interval."""
        mean, (low, high) = self.marginals(X)[0], self.interval(X, 0.95)
        normals = spread * torch.from_numpy(rng.standard_normal((count, len(X)))) / ndtri(0.975)
        return mean + normals * torch.where(normals > 0, high - mean, mean - low)

    def probability_best(self, index: int) -> float:
        """The posterior probability that no alternative is better than this one."""
        with np.errstate(all="ignore"):
            return probability_of_maximum(self.distribution(), index)

    def remarks(self, choice: int) -> list[str]:
        remarks = super().remarks(choice)
        if self.pilot_size or len(self.points) < 2:
            return remarks
        if not math.isnan(chance := self.probability_best(choice)):
            shown = "over 0.99" if chance > 0.99 else f"{chance:.2f}"
            remarks.append(f"Under that model it is the best with probability {shown}.")
        return remarks


def positive(scale: Tensor) -> np.ndarray:
    """A scale as scipy needs it: tiny in place of 0, and NaN in place of infinity."""
    return scale.clamp_min(1e-300).nan_to_num(nan=torch.nan, posinf=torch.nan).numpy()


def guarded_spreads(seen: Observations) -> Tensor:
    """Sums of squared deviations, `batch x k`, in which equal results do not prove zero noise.

    An alternative whose results are all equal gets the pooled variance of the list as its sum.
    """
    if seen.spreads.all():
        return seen.spreads
    freedoms = (seen.counts - 1).clamp_min(0).sum(dim=-1, keepdim=True)
    pooled = seen.spreads.sum(dim=-1, keepdim=True) / freedoms.clamp_min(1)
    return torch.where((seen.spreads == 0) & (seen.counts > 1), pooled, seen.spreads)


def estimated_noise(seen: Observations) -> Tensor:
    """Sample variances, `batch x k`; infinite below two replications."""
    return torch.where(seen.counts > 1, guarded_spreads(seen) / (seen.counts - 1), torch.inf)
