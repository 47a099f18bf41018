"""Multiple comparisons with the best of a list (Edwards and Hsu, 1983).

Let θᵢ − θⱼ be estimated as Δᵢⱼ ± wᵢⱼ, wide enough that the k − 1 comparisons with the true best all
hold with probability `LEVEL` (Šidák's inequality). Then the best is in G = {i: Δᵢⱼ + wᵢⱼ ≥ 0 for
every j}, and j trails it by between min over G of Δᵢⱼ − wᵢⱼ, and max over G of Δᵢⱼ + wᵢⱼ.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr, stdtrit
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.models.finite import FiniteBelief
from gpovs.models.selection.independent import IndependentBelief
from gpovs.numerics.selection.shrinkage import Floats
from gpovs.numerics.selection.upper_bounds import highest_upper_bounds
from gpovs.policies.gap import LEVEL

# Only this many alternatives, those with the highest lower bounds, can rule others out. That keeps
# the work linear in a long list, and can only leave G larger.
_MOST_LEADERS = 200
# Correlations and shared streams need `k x k` tables, so they are used only up to this k.
_MOST_PAIRED = 500


def level_of_each(size: int, level: float = LEVEL) -> float:
    """The level at which each of the best's `size` − 1 comparisons must hold."""
    return level ** (1 / max(size - 1, 1))


@dataclass(frozen=True)
class Rivals:
    """What is known of the differences among k alternatives, where higher is better.

    Attributes:
        X: `k x d` points.
        low: `k` lower ends of independent intervals, at `level_of_each`.
        high: `k` upper ends.
        pairs: Δ and w, both `k x k`, if the errors are not independent.
        possible: `k`, whether each may meet the limits, if there are any.
        assured: `k`, whether each almost surely does.
    """

    X: Tensor
    low: Floats
    high: Floats
    pairs: tuple[Floats, Floats] | None = None
    possible: np.ndarray | bool = True
    assured: np.ndarray | bool = True

    @classmethod
    def of(cls, model: Belief, X: Tensor) -> Self:
        """From a belief's intervals. Any limits take half of the probability of an error."""
        limited = bool(model.limits)
        level = level_of_each(len(X), LEVEL**0.5 if limited else LEVEL)
        low, high = model.interval(X, level)
        found = cls(X, low.numpy(), high.numpy())
        if limited:
            chances, risk = ndtr(model.scores(X).numpy()), (1 - level) / 2
            possible = chances.min(axis=0) > risk / len(chances)
            return replace(found, possible=possible, assured=chances.prod(axis=0) >= 1 - risk)
        related = isinstance(model, FiniteBelief) and not isinstance(model, IndependentBelief)
        return found._correlated(model.joint(X)[1]) if related and len(X) <= _MOST_PAIRED else found

    def _correlated(self, covariance: Tensor) -> Self:
        scales, (middle, half) = covariance.diagonal().sqrt(), self._estimates
        correlation = (covariance / scales / scales[:, None]).nan_to_num(0.0).numpy()
        with np.errstate(invalid="ignore"):
            shared = np.nan_to_num(2 * correlation * np.outer(half, half), posinf=0.0)
        reach = np.sqrt((np.add.outer(half**2, half**2) - shared).clip(min=0))
        return replace(self, pairs=(np.subtract.outer(middle, middle), reach))

    def paired(self, series: Sequence[Floats]) -> Self:
        """The comparisons by paired t intervals, over the rounds that each pair has in common."""
        sizes = np.array([len(each) for each in series])
        if len(series) > _MOST_PAIRED or sizes.min() < 2:
            return self
        lead, reach = np.zeros((2, len(series), len(series)))
        for j, size in enumerate(sizes):
            longer = np.flatnonzero(sizes >= size)
            differences = np.array([series[i][:size] for i in longer]) - series[j]
            errors = differences.std(axis=1, ddof=1) / np.sqrt(size)
            lead[longer, j], lead[j, longer] = differences.mean(axis=1), -differences.mean(axis=1)
            quantile = stdtrit(size - 1, 0.5 + level_of_each(len(series)) / 2)
            reach[longer, j] = reach[j, longer] = quantile * errors
        return replace(self, pairs=(lead, reach))

    @cached_property
    def _estimates(self) -> tuple[Floats, Floats]:
        """The middles of the intervals, and their half widths."""
        with np.errstate(invalid="ignore"):
            middle, half = (self.high + self.low) / 2, (self.high - self.low) / 2
        return np.where(np.isfinite(half), middle, 0.0), np.where(np.isnan(half), np.inf, half)

    def _ends(self, row: int) -> tuple[Floats, Floats]:
        """Δ − w and Δ + w, for this alternative's lead over each: both `k`."""
        middle, half = self._estimates
        lead, reach = middle[row] - middle, np.hypot(half[row], half)
        if self.pairs:
            lead, reach = (each[row].copy() for each in self.pairs)
        reach[row] = 0
        return lead - reach, lead + reach

    @cached_property
    def contending(self) -> np.ndarray:
        """G, as a mask of `k`."""
        strength = np.where(self.assured, np.nan_to_num(self.low, nan=-np.inf), -np.inf)
        leaders = np.argsort(-strength, kind="stable")[: None if self.pairs else _MOST_LEADERS]
        kept = np.broadcast_to(self.possible, strength.shape).copy()
        for leader in leaders[np.broadcast_to(self.assured, strength.shape)[leaders]]:
            # Paired comparisons can form a cycle, which must not rule out every alternative.
            survivors = kept & (self._ends(leader)[0] <= 0)
            kept = survivors if survivors.any() else kept
        return kept

    @cached_property
    def distances(self) -> tuple[Floats, Floats]:
        """The least and the most by which each trails the best: both `k`."""
        contending, (middle, half) = self.contending, self._estimates
        if not contending.any():
            return np.full(len(self.X), np.nan), np.full(len(self.X), np.nan)
        if self.pairs:
            lows, highs = zip(*map(self._ends, np.flatnonzero(contending)), strict=True)
            least, most = np.fmin.reduce(lows), np.fmax.reduce(highs)
        else:
            least = -highest_upper_bounds(-middle, half, contending)
            most = highest_upper_bounds(middle, half, contending)
            # A contender may be the best itself, and then trails it by 0.
            least = np.where(contending, np.minimum(least, 0.0), least)
            most = np.where(contending, np.maximum(most, 0.0), most)
        # An alternative that breaks a limit can be ahead of the best feasible one.
        floor = np.where(self.assured, 0.0, -np.inf)
        return np.maximum(least, floor), np.maximum(most, floor)

    def in_order_of(self, X: Tensor) -> list[int]:
        """Every row, beginning with those of some `m x d` points."""
        rows = {tuple(point): row for row, point in enumerate(self.X.tolist())}
        first = [rows[point] for point in map(tuple, X.tolist()) if point in rows]
        return list(dict.fromkeys([*first, *range(len(rows))]))
