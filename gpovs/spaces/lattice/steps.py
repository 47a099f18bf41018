"""Integer programmes over how many levels each axis moves from a point."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpovs.numerics.quiet import c_output_discarded
from gpovs.spaces.axis import Axis
from gpovs.spaces.lattice.linear import Floats, Polytope, Positions

# Limit the nodes and not the time, so that a study is reproducible.
_OPTIONS = {"node_limit": 1, "mip_rel_gap": 0.05}
_ROUNDINGS = 8
# With up to this many axes, the integer search looks one level further each way.
_FEW_AXES = 30


class Steps:
    """Steps of all axes at once from the `centre`'s positions, within the linear constraints.

    Attributes:
        here: The centre's coordinates, `d`.
        room: The least and the most levels that each axis can move, `2 x d`.
    """

    def __init__(self, axes: Sequence[Axis], within: Polytope, centre: Positions) -> None:
        self._axes, self._within, self._centre = axes, within, centre
        self.room = np.stack([-centre, within.tops - centre])
        self.here = self.points(0 * centre[None])[0]

    def points(self, steps: Positions) -> Floats:
        """The coordinates after `n x d` steps, each cut off at its axis's ends."""
        columns = zip(self._axes, (self._centre + steps.clip(*self.room)).T, strict=True)
        return np.column_stack([axis.coordinates[column] for axis, column in columns])

    def along(self, axis: int, steps: Floats) -> Floats:
        """How far some steps move one axis, in units of its levels' spacing at the centre."""
        levels, at = self._axes[axis].coordinates, self._centre[axis]
        spacing = np.diff(levels[max(at - 1, 0) : at + 2]).mean()
        return (np.interp(at + steps, np.arange(len(levels)), levels) - levels[at]) / spacing

    def slopes(self, function: Callable[[Floats], Floats]) -> Floats:
        """A function's change per level of each axis, `... x d`. It maps `n x d` to `... x n`."""
        ends = self.room.clip(-1, 1)
        below, above = (function(self.here + np.diag(x - self.here)) for x in self.points(ends))
        slopes = (above - below) / (ends[1] - ends[0]).clip(min=1)
        return np.nan_to_num(slopes, posinf=0, neginf=0)

    def best(
        self, gains: Floats, rows: Any, low: Floats, high: Floats, reach: float, *, whole: bool
    ) -> Floats | None:
        """The variables that maximize gains·v where low ≤ rows·v ≤ high; None if none are found.

        Args:
            gains: The gain of each of the d steps, then of any other variables, which are ≥ 0.
            rows: A sparse matrix of constraint coefficients.
            low: Each row's lower bound.
            high: Each row's upper bound.
            reach: The most levels that an axis may move.
            whole: Whether the steps must be whole numbers.
        """
        from scipy.optimize import milp
        from scipy.sparse import csr_array, hstack

        within, others = self._within, len(gains) - len(self._centre)
        used = within.matrix @ self._centre
        own = hstack([csr_array(within.matrix), csr_array((len(used), others))])
        costs = -gains / (abs(gains[: len(self._centre)]).max() or abs(gains).mean() or 1)
        constraints = [(rows, low, high), (own, within.low - used, within.high - used)]

        def solved(least: Floats, most: Floats, integer: bool) -> Floats | None:
            with c_output_discarded():
                return milp(
                    costs,
                    constraints=constraints,
                    integrality=np.r_[np.full(len(least), integer), np.zeros(others)],
                    bounds=(np.r_[least, np.zeros(others)], np.r_[most, np.full(others, np.inf)]),
                    options=dict(_OPTIONS),
                ).x

        least, most = self.room.clip(-reach, reach)
        if (relaxed := solved(least, most, False)) is None or not whole:
            return relaxed
        # Only the whole numbers beside the relaxation's are searched, as in Berthold's RENS.
        steps, spare = relaxed[: len(least)].round(6), len(least) <= _FEW_AXES
        found = solved(
            np.fmax(np.floor(steps) - spare, least), np.fmin(np.ceil(steps) + spare, most), True
        )
        return relaxed if found is None else found

    def rounded(self, steps: Floats, rng: np.random.Generator) -> Floats:
        """Round `d` fractional steps at random to up to two points within the linear constraints.

        The running total is rounded, so that the rounding errors of neighbouring axes cancel.
        """
        totals = np.floor(steps.round(6).cumsum() + rng.uniform(0.01, 0.99, (_ROUNDINGS, 1)))
        down, up = np.floor(steps + 1e-6), np.ceil(steps - 1e-6)
        tries = np.vstack([np.diff(totals, prepend=0), down, up]).astype(np.intp)
        inside = self._within.holding(self._centre + tries)
        return self.points(inside[:2] - self._centre)
