"""Stopping once the answer is near enough to the best."""

from __future__ import annotations

import math

from gpovs.errors import InputError, check_number
from gpovs.study.learning.state import State

# A look costs a fit, and each is a chance to be wrong, so the results grow this much in between.
_GROWTH, _FIRST_LOOK = 1.15, 30


class GapWatch:
    """Called after each result, it says whether the gap's bound is within the `tolerance`."""

    def __init__(self, state: State, tolerance: float | None) -> None:
        self._state, self._tolerance, self._looks = state, tolerance, 0
        if tolerance is None:
            return
        if tolerance != 0:
            check_number("gap_tolerance", tolerance, above=0)
        if not state.setup.policy.seeks_best or state.setup.policy.guarantees:
            raise InputError(
                "gap_tolerance= is for minimize, maximize, select_robust, and select_best without "
                "delta=."
            )
        space = state.setup.space
        if space.decisions is not space and not (space.spatial or state.setup.goal.has_terms):
            raise InputError(
                "A list under scenarios has no bound on its gap, so gap_tolerance= would never "
                "stop it. Leave that out, and give a budget."
            )

    def __call__(self) -> bool:
        if self._tolerance is None:
            return False
        told = self._state.record.ledger.told
        looks = math.floor(math.log(max(told, 1) / _FIRST_LOOK, _GROWTH)) + 1
        if looks <= self._looks:
            return False
        self._looks, found = looks, self._state.conclude()[1]
        if found is None or found.gap is None or not found.columns.get("feasible", [True])[0]:
            return False
        return found.gap.bound <= self._tolerance
