"""A grid of decisions with named axes and constraints."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError, check_choice, check_count
from gpovs.spaces.axis import Axis
from gpovs.spaces.constraints import Constraint, parse_constraints
from gpovs.spaces.designs import DESIGNS
from gpovs.spaces.space import Coordinates, Space

MAX_LISTED = 4_000_000
_MAX_EXAMINED = 50_000_000
_CHUNK = 500_000

ConstraintSpec = str | Callable[[dict[str, Any]], bool]


class Lattice(Space):
    """The points of a grid that satisfy some constraints.

    Args:
        axes: For each name, inclusive bounds `(low, high)` or `(low, high, step)`, or a range or
            list of levels. Levels that are not all numbers are unordered labels.
        constraints: Expressions such as `"2*a + 4*b <= 80"`, or functions that take a point as a
            dict and return whether it is feasible.

    Example:
        >>> len(Lattice({"s": (1, 100), "S": (2, 200)}, constraints=["s < S"]))
        14950
    """

    def __init__(
        self,
        axes: Mapping[str, Any],
        *,
        constraints: Sequence[ConstraintSpec] | ConstraintSpec | None = None,
    ) -> None:
        if not isinstance(axes, Mapping) or not axes:
            raise InputError(
                f"A lattice needs a dict of at least one axis, not {axes!r}. "
                f"For example: Lattice({{'agents': (1, 20)}})."
            )
        self.axes = tuple(Axis.parse(name, spec) for name, spec in axes.items())
        self.constraints = parse_constraints(constraints, self.axes)
        self._listed = self._list_feasible()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    def __len__(self) -> int:
        return len(self._listed)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (self.decode(row) for row in self.coordinates().tolist())

    def __contains__(self, x: object) -> bool:
        try:
            self.encode(x)
        except InputError:
            return False
        return True

    def __repr__(self) -> str:
        sizes = " x ".join(f"{axis.name}[{len(axis)}]" for axis in self.axes)
        rules = "".join(f", {constraint.text}" for constraint in self.constraints)
        return f"Lattice({sizes}{rules})"

    def encode(self, x: Any) -> tuple[float, ...]:
        if not isinstance(x, Mapping) or set(x) != set(self.names):
            raise InputError(f"A point must be a dict of {', '.join(self.names)}, not {x!r}.")
        positions = np.array([[axis.position(x[axis.name]) for axis in self.axes]])
        for constraint in self.constraints:
            if not len(self._satisfying(positions, [constraint])):
                raise InputError(f"{self.describe(x)} breaks the constraint {constraint.text!r}.")
        return tuple(self._coordinates_of(positions)[0].tolist())

    def decode(self, row: Sequence[float]) -> dict[str, Any]:
        pairs = zip(self.axes, row, strict=True)
        return {axis.name: axis.level_at(float(coordinate)) for axis, coordinate in pairs}

    def coordinates(self) -> Coordinates:
        return self._coordinates_of(self._listed)

    def feasible_positions(self) -> NDArray[np.intp]:
        """Each feasible point's place among the levels of each axis, `k x d`."""
        return self._listed

    def design(self, size: int, rng: np.random.Generator, kind: str = "latin") -> Coordinates:
        """A feasible starting design, `size x d`; `kind` is "latin" or "uniform"."""
        check_choice("design", kind, DESIGNS)
        distinct = min(check_count("size", size), len(self))
        shape = [len(axis) for axis in self.axes]
        chosen = DESIGNS[kind](self._listed, shape, distinct, rng)
        return self._coordinates_of(self._listed[np.resize(chosen, size)])

    def _coordinates_of(self, positions: NDArray[np.intp]) -> Coordinates:
        columns = zip(self.axes, positions.T, strict=True)
        return np.column_stack([axis.coordinates[column] for axis, column in columns])

    def _satisfying(
        self, positions: NDArray[np.intp], constraints: Sequence[Constraint]
    ) -> NDArray[np.intp]:
        """The rows of `positions`, which may cover only the leading axes, that pass."""
        for constraint in constraints:
            positions = positions[
                constraint.holds(dict(zip(self.names, positions.T, strict=False)))
            ]
        return positions

    def _list_feasible(self) -> NDArray[np.intp]:
        """The feasible points' level positions, `k x d`, with the last axis running fastest.

        Axes are added one at a time, and a constraint prunes as soon as its axes are all there.
        """
        listed = np.zeros((1, 0), dtype=np.intp)
        waiting = self.constraints
        for count, axis in enumerate(self.axes, start=1):
            ready = [each for each in waiting if each.names <= set(self.names[:count])]
            waiting = [each for each in waiting if each not in ready]
            self._check_listable(len(listed) * len(axis), _MAX_EXAMINED if ready else MAX_LISTED)
            parts = np.array_split(listed, math.ceil(len(listed) * len(axis) / _CHUNK))
            listed = np.concatenate([self._satisfying(_extend(p, len(axis)), ready) for p in parts])
            self._check_listable(len(listed), MAX_LISTED)
            if not len(listed):
                rules = " and ".join(repr(each.text) for each in ready)
                raise InputError(
                    f"The space is empty: no point is left after {rules}. "
                    f"Widen the axes or loosen a constraint."
                )
        return listed

    def _check_listable(self, count: int, limit: int) -> None:
        if count > limit:
            raise InputError(
                f"{self!r} is too large to list: the limit is {MAX_LISTED:,} points. "
                f"Use coarser steps or narrower bounds."
            )


def _extend(positions: NDArray[np.intp], levels: int) -> NDArray[np.intp]:
    """Each row of `positions` with each of an added axis's levels."""
    added = np.tile(np.arange(levels), len(positions))
    return np.column_stack([positions.repeat(levels, axis=0), added])
