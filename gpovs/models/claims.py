"""From a posterior to what is printed: intervals, differences, and draws for a bound."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from scipy.special import ndtri
from torch import Tensor

if TYPE_CHECKING:
    from gpovs.models.belief import Belief

UNFINISHED = (
    "The starting design is not complete, so the answer is little more than a guess. Run more "
    "replications."
)


class Ends(NamedTuple):
    low: Tensor
    high: Tensor

    def holding(self, other: Ends) -> Ends:
        """The smallest interval that contains both this one and `other`."""
        return Ends(self.low.minimum(other.low), self.high.maximum(other.high))


class Claims:
    """The claims of a maximizing belief that needs no widening. A fitted GP has `FittedClaims`."""

    def __init__(self, model: Belief) -> None:
        self.model = model

    def chosen_interval(self, X: Tensor, level: float) -> Ends:
        """The interval at `q x d` points that were chosen for looking good."""
        return Ends(*self.model.interval(X, level))

    @property
    def selection_bias(self) -> float:
        """By how much the best estimate is expected to overstate its mean."""
        return 0.0

    @property
    def best_possible(self) -> float:
        """What no decision's mean can exceed."""
        return math.inf

    def stretch(self, x: Tensor, level: float) -> float:
        """By what factor the posterior's deviations near the `1 x d` point are too small."""
        return 1.0

    @property
    def variants(self) -> list[Belief]:
        """The belief, and any other that the data cannot distinguish from it."""
        return [self.model]

    def difference(self, X: Tensor, level: float) -> tuple[float, float, float]:
        """θ at the first of `2 x d` points less θ at the second, and the ends of its interval."""
        reach, signs = ndtri(0.5 + level / 2) * self.stretch(X[:1], level), X.new_tensor([1, -1])
        means, ends = [], []
        for mean, covariance in (each.joint(X) for each in self.variants):
            error = (signs @ covariance.to_dense() @ signs).clamp_min(0).sqrt().item()
            means.append((signs @ mean).item())
            ends += [means[-1] + side * float(reach) * error for side in (-1, 1)]
        return means[0], min(ends), max(ends)

    def lead(self, X: Tensor, level: float) -> tuple[float, float, float]:
        """A chosen point's `difference` from another, with the low end less `selection_bias`."""
        mean, low, high = self.difference(X, level)
        return mean, low - self.selection_bias, high
