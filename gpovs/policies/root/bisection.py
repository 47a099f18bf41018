"""Probabilistic bisection."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gpovs.errors import InputError, check_count, check_number
from gpovs.models.belief import Belief
from gpovs.models.root.belief import RootBelief
from gpovs.policies.root.policy import (
    RootConclusion,
    RootPolicy,
    has_no_root,
    simulate_at,
    snapped,
)
from gpovs.policies.situation import Proposal, Situation

# The replications that start a test when the error probability is unknown.
_FIRST_LOOK = 10
# A round adds at least this share to the replications so far, so there are O(log n) rounds.
_GROWTH = 0.08
# A test at the median has stalled once it has had two looks, and this share of all replications.
_PATIENCE = 0.04
# Where to test instead, as the probability beyond each of two points.
_FLANK = 0.15
# A flank is skipped if its sign's chance of being wrong is below this share of the median's.
_WORTHWHILE = 0.02


@dataclass(frozen=True, kw_only=True)
class ProbabilisticBisection(RootPolicy):
    """Simulate at the median of the root's density.

    With a known error probability q, each replication removes 1 − H₂(q) bits of entropy on
    average, which no policy beats (Frazier, "Bayes-Optimal Methods for Simulation Optimization",
    2011).

    Otherwise each point gets a sequential test: it is simulated round after round, until its sign
    is reliable enough to move the median away. On the root that would never happen, so a test
    that stalls gives way to two on its flanks, which close in from both sides.

    Args:
        batch: The fewest replications that a point gets in a round. By default 10, or 1 if the
            error probability is known.
        tolerance: Stop once the interval reaches no further than this from the answer. On whole
            numbers, 0 asks for a single one.
    """

    batch: int | None = None
    # A stored study may go on to another tolerance.
    tolerance: float | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if self.batch is not None:
            check_count("batch", self.batch)
        if self.tolerance not in (None, 0):
            check_number("tolerance", self.tolerance, above=0)

    @property
    def stops(self) -> bool:
        return self.tolerance is not None

    def check(self, model: Belief) -> RootBelief:
        model = super().check(model)
        space, wanted = model.space, math.inf if self.tolerance is None else self.tolerance
        if not space.integer and wanted < 2 * math.ulp(max(abs(space.low), abs(space.high))):
            raise InputError(f"No real root is found to a tolerance of {wanted:g}. Raise it.")
        return model

    def conclude(self, situation: Situation[RootBelief]) -> RootConclusion:
        found = super().conclude(situation)
        if self.stops and found.found and not self._is_within_tolerance(found):
            note = f"The answer is not yet known to within the tolerance of {self.tolerance:g}."
            return replace(found, notes=(note, *found.notes))
        return found

    def _is_within_tolerance(self, found: RootConclusion) -> bool:
        reach = max(found.high - found.mean, found.mean - found.low)
        return found.found and found.rising is not None and bool(reach <= (self.tolerance or 0))

    def propose(self, situation: Situation[RootBelief]) -> Proposal:
        model = situation.model
        if has_no_root(model):
            return simulate_at({})
        if self.stops and self._is_within_tolerance(super().conclude(situation)):
            return simulate_at({})
        if situation.deterministic:
            return simulate_at({_splitting(model, 0.5): 1})
        if model.error_probability is not None:
            return simulate_at({_splitting(model, 0.5): self.batch or 1})
        least, spent = self.batch or _FIRST_LOOK, float(model.observations.counts.sum())
        if not spent and model.rising is None:
            # The ends show the direction most clearly.
            return simulate_at({model.space.low: least, model.space.high: least})
        size = max(least, _GROWTH * spent)
        points = [_under_test(model, 0.5)]
        if model.count_at(points[0]) >= max(2 * least, _PATIENCE * spent):
            points = _flanks(model, points[0]) or points
        return simulate_at(dict.fromkeys(points, max(least, int(size / len(points)))))


def _splitting(model: RootBelief, level: float) -> float:
    """The point of the space that comes closest to having probability `level` below it."""
    density, space = model.likelier_density, model.space
    left, right = density.piece_at(level)
    x = space.clip(min(max(snapped(density.quantile(level), right - left), left), right))
    if space.integer:
        around = [float(math.floor(x)), float(math.ceil(x))]
    elif model.row_of(x) is None:
        return x
    else:
        # A piece can be one float wide, and then rounding must not choose between its ends.
        around = [x, math.nextafter(x, space.low), math.nextafter(x, space.high)]
    return min(around, key=lambda point: abs(density.cdf(point) - level))


def _under_test(model: RootBelief, level: float) -> float:
    """A point near the quantile `level` whose test can go on, or else a new one."""
    density = model.likelier_density
    misses = np.abs(density.cumulative[density.edges.searchsorted(model.tested)] - level)
    if misses.min() < min(level, 1 - level) / 2:
        return float(model.tested[misses.argmin()])
    return _splitting(model, level)


def _flanks(model: RootBelief, median: float) -> list[float]:
    """Points on either side of `median`, unless their signs are settled, as an integer's can be."""

    def error_chance(x: float) -> float:
        below = model.likelier_density.cdf(x)
        return min(below, 1 - below)

    points = sorted({_under_test(model, level) for level in (_FLANK, 1 - _FLANK)})
    return [x for x in points if error_chance(x) >= _WORTHWHILE * error_chance(median)]
