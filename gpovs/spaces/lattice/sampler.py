"""Feasible points of a lattice, without a list of them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.spaces.axis import Axis
from gpovs.spaces.lattice.constraints import (
    Constraint,
    Expression,
    satisfying,
)
from gpovs.spaces.lattice.designs import box
from gpovs.spaces.lattice.linear import Polytope
from gpovs.spaces.lattice.walks import Walk

# The sweeps allowed for repairing nonlinear constraints: per axis for a fresh point, and in all for
# the neighbour of a feasible point.
_SWEEPS, _NEAR_SWEEPS = 30, 3
_WALK_WORK = 700_000
# With more, an empty space would take many seconds to refuse.
_MOST_WALKERS = 2000


class Sampler:
    """Draws feasible points, given as level positions along each axis, `n x d`."""

    def __init__(
        self, axes: Sequence[Axis], constraints: Sequence[Constraint], described: str
    ) -> None:
        self.axes, self.constraints, self._described = axes, constraints, described
        self._shape = [len(axis) for axis in axes]
        self._diagonal: dict[float, NDArray[np.intp] | None] = {}

    def check_not_empty(self) -> None:
        """Refuse constraints that no point can be found to meet."""
        # Over hundreds of axes, the middle is found far sooner than a random point.
        if not (self.polytope and len(self.obvious(1))):
            self.draw(1, np.random.default_rng(0), "uniform")

    def beside(self, positions: NDArray[np.intp], rng: np.random.Generator) -> NDArray[np.intp]:
        """A random feasible neighbour of each position. Those that cannot be repaired are lost."""
        return self._repaired(self.walk.hop(positions, rng), _NEAR_SWEEPS, rng)

    def draw(self, size: int, rng: np.random.Generator, kind: str) -> NDArray[np.intp]:
        """Up to `size` distinct feasible positions, without a list of them."""
        found = np.zeros((0, len(self.axes)), dtype=np.intp)
        for attempt in range(3):
            count = max(size, 200) * 10**attempt if self.constraints or attempt else size
            drawn = box(self._shape, count, rng, kind)
            feasible = satisfying(drawn, self.constraints)
            if len(feasible) < size:
                # A walk costs the square of the number of axes, so wide lattices get few spare
                # walkers.
                walkers = max(size, _WALK_WORK // len(self.axes) ** 2) * 10**attempt
                walkers = min(walkers, max(size, _MOST_WALKERS))
                feasible = np.concatenate([feasible, self._walked_in(drawn[:walkers], rng)])
            found = np.concatenate([found, feasible])
            found = found[np.sort(np.unique(found, axis=0, return_index=True)[1])]
            if len(found) >= size or (attempt and len(found)):
                return found[:size]
        if len(found):
            return found
        raise InputError(
            f"No feasible point of {self._described} was found, so the space may be empty. "
            f"Loosen a constraint, or write it as an expression, which can guide the search."
        )

    @cached_property
    def polytope(self) -> Polytope:
        return Polytope(self.axes, self.constraints)

    @cached_property
    def walk(self) -> Walk:
        return Walk(self.polytope)

    def _on_diagonal(self, share: float) -> NDArray[np.intp] | None:
        if share not in self._diagonal:
            self._diagonal[share] = self.polytope.on_diagonal(share)
        return self._diagonal[share]

    def obvious(self, most: int = 5) -> NDArray[np.intp]:
        """Up to `most` feasible positions with all axes near their middles, tops, and so on."""
        found = map(self._on_diagonal, (0.5, 1, 0.25, 0.75, 0)[:most])
        rows = list(dict.fromkeys(tuple(each) for each in found if each is not None))
        positions = np.array(rows, dtype=np.intp).reshape(-1, len(self.axes))
        return satisfying(positions, self.constraints)

    @cached_property
    def _inside(self) -> NDArray[np.intp]:
        """Positions that meet the linear constraints, near the middle of the box."""
        within = self.polytope
        if (found := self._on_diagonal(0.5)) is None:
            rules = [repr(each.text) for each in self.constraints if each not in within.others]
            if not within.proved_empty:
                raise InputError(
                    f"No point that meets {' and '.join(rules)} was found within the search's "
                    f"limit, though there may be some. Round its numbers, or give it some slack."
                )
            raise InputError(
                f"The space is empty: no point was found that meets {' and '.join(rules)}. "
                f"Widen the axes or loosen a constraint."
            )
        return found

    def _walked_in(self, drawn: NDArray[np.intp], rng: np.random.Generator) -> NDArray[np.intp]:
        """Feasible positions found by random walks, at most one for each that was `drawn`."""
        if self.polytope:
            drawn = self.walk.scatter(np.tile(self._inside, (len(drawn), 1)), rng)
        if self.polytope.others and len(obvious := self.obvious()):
            starts = obvious[rng.integers(len(obvious), size=len(drawn))]
            return self._repaired(self.walk.wander(starts, self._violation, rng), 0, rng)
        return self._repaired(drawn, _SWEEPS * len(self.axes), rng)

    def _repaired(
        self, positions: NDArray[np.intp], sweeps: int, rng: np.random.Generator
    ) -> NDArray[np.intp]:
        repaired = self.walk.repair(positions, self._violation, sweeps, rng)
        # Check the expressions themselves, since the polytope may differ from them by rounding.
        return satisfying(repaired, [e for e in self.constraints if isinstance(e, Expression)])

    def _violation(self, positions: NDArray[np.intp]) -> NDArray[np.float64]:
        others = self.polytope.others
        return sum((each.violation(positions) for each in others), np.zeros(len(positions)))
