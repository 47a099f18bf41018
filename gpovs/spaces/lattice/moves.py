"""The moves of one axis at a time from a point, and the best way to combine them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpovs.spaces.axis import Axis
from gpovs.spaces.lattice.linear import Floats, Polytope, Positions

RINGS = 3
_MOST_LABELS = 6
_DRAWS_AN_OPTION = 300


class AxisMoves:
    """The moves of each single axis up and down from a centre, in three step sizes, or "rings".

    The steps are one level, and about the axis's number of levels to the powers 0.3 and 0.6.

    Attributes:
        points: The centre and then its m moves, `(1 + m) x d`. The moves need not be feasible.
    """

    def __init__(
        self, axes: Sequence[Axis], within: Polytope, centre: Positions, rng: np.random.Generator
    ) -> None:
        moves = [
            (place, step, ring)
            for place, (axis, at) in enumerate(zip(axes, centre.tolist(), strict=True))
            for step, ring in _steps(axis, at, rng).items()
        ]
        self._axis, self._step, self._ring = np.array(moves, dtype=np.intp).reshape(-1, 3).T
        here = [axis.coordinates[at] for axis, at in zip(axes, centre, strict=True)]
        self.points, self._rng = np.tile(here, (1 + len(moves), 1)), rng
        levels = [axes[place].coordinates[centre[place] + step] for place, step, _ in moves]
        self.points[1 + np.arange(len(moves)), self._axis] = levels
        # Write each side of each linear constraint as: the chosen moves' effects total at least a
        # need.
        used, effects = within.matrix @ centre, within.matrix[:, self._axis] * self._step
        needs = np.r_[within.low - used, used - within.high] - 1e-7
        self._needs, self._effects = (
            needs[needs > -np.inf],
            np.r_[effects, -effects][needs > -np.inf],
        )

    def combined(
        self, gains: Floats, rings: int, effects: Floats, needs: Floats
    ) -> tuple[Floats, float]:
        """A near-best combination of moves within the linear constraints, and its summed gain.

        Args:
            gains: What each move gains, `m`. Gains are assumed to add up.
            rings: Only this many of each axis's step sizes are used.
            effects: What each move adds to L other quantities, `L x m`.
            needs: The least total effect on each quantity, `L`. A shortfall outweighs any gain.
        """
        effects, needs = np.r_[self._effects, effects], np.r_[self._needs, needs]
        (usable,) = (self._ring < rings).nonzero()
        if len(needs) and len(usable):
            chosen = usable[self._annealed(usable, gains[usable], effects[:, usable], needs)]
        else:
            ranked = usable[np.argsort(-gains[usable], kind="stable")]
            chosen = ranked[np.unique(self._axis[ranked], return_index=True)[1]]
            chosen = chosen[gains[chosen] > 0]
        point = self.points[0].copy()
        point[self._axis[chosen]] = self.points[1 + chosen, self._axis[chosen]]
        return point, float(gains[chosen].sum())

    def _annealed(
        self, usable: Positions, gains: Floats, effects: Floats, needs: Floats
    ) -> Positions:
        """Which of the usable moves to take. Each axis's first option is to stay."""
        # Imported here, so that a worker that only simulates need not load numba.
        from gpovs.numerics.lattice.annealing import anneal

        firsts = np.unique(self._axis[usable], return_index=True)[1]
        options = np.insert(1 + np.arange(len(usable)), firsts, 0)
        small = self._ring[usable] == 0
        units = abs(np.vstack([gains, effects])[:, small])
        # Scale each row by the typical size of a small move, weighted so that tiny ones barely
        # count.
        units = (units**2).sum(axis=1) / units.sum(axis=1).clip(min=1e-300) + 1e-150
        table = np.pad(np.column_stack([gains, effects.T]) / units, ((1, 0), (0, 0)))[options]
        chosen = anneal(
            np.r_[firsts + np.arange(len(firsts)), len(options)],
            table[:, 0].copy(),
            table[:, 1:].copy(),
            (needs / units[1:]).clip(-1e6, 1e6),
            len(self._needs),
            self._rng.random((_DRAWS_AN_OPTION * len(options), 4)),
        )
        return options[chosen][options[chosen] > 0] - 1


def _steps(axis: Axis, at: int, rng: np.random.Generator) -> dict[int, int]:
    """The possible steps from a position, each mapped to its ring (0 for the smallest size)."""
    if not axis.ordered:
        others = rng.permutation(len(axis))[:_MOST_LABELS].tolist()
        return {other - at: 0 for other in others if other != at}
    powers = 0.3 * np.arange(RINGS) * rng.uniform(0.7, 1.2)
    sizes = np.maximum(np.rint(len(axis) ** powers), 1 + np.arange(RINGS)).astype(int).tolist()
    found: dict[int, int] = {}
    for ring, size in enumerate(sizes):
        for there in (max(at - size, 0), min(at + size, len(axis) - 1)):
            found.setdefault(there - at, ring)
    return {step: ring for step, ring in found.items() if step}
