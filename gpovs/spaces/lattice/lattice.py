"""A grid of decisions with named axes and constraints."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError, check_choice, check_count
from gpovs.spaces.lattice.constraints import (
    Expression,
    Listed,
    parse_constraints,
    satisfying,
)
from gpovs.spaces.lattice.designs import DESIGNS
from gpovs.spaces.lattice.listing import list_feasible, most_listed
from gpovs.spaces.lattice.moves import AxisMoves
from gpovs.spaces.lattice.sampler import Sampler
from gpovs.spaces.lattice.steps import Steps
from gpovs.spaces.lattice.variables import Variables, specs_in
from gpovs.spaces.lattice.walks import valley_steps
from gpovs.spaces.space import Coordinates, Record, Space

_WIDE = 6
# The keys of a record that differ between two spellings of the same points.
CONSTRAINT_KEYS = ("constraints", "constants", "feasible", "unknown_function")

ConstraintSpec = str | Callable[[dict[str, Any]], bool]


class Lattice(Space):
    """The points of a grid that satisfy some constraints.

    Args:
        axes: For each name, inclusive bounds `(low, high)` or `(low, high, step)`, or a range or
            list of levels. Levels that are not all numbers are unordered labels. Or an `Array`.
        constraints: Expressions such as `"2*a + 4*b <= 80"`, or functions that take a point as a
            dict and return whether it is feasible.
        constants: Numbers, vectors and matrices by name, for the constraints and for the
            expressions of any study of this lattice.

    Example:
        >>> len(Lattice({"s": (1, 100), "S": (2, 200)}, constraints=["s < S"]))
        14950
    """

    def __init__(
        self,
        axes: Mapping[str, Any],
        *,
        constraints: Sequence[ConstraintSpec] | ConstraintSpec | None = None,
        constants: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(axes, Mapping) or not axes:
            raise InputError(
                f"A lattice needs a dict of at least one axis, not {axes!r}. "
                f"For example: Lattice({{'agents': (1, 20)}})."
            )
        self._variables = variables = Variables(axes, constants)
        self.axes, self.arrays = variables.axes, variables.arrays
        self.constants = variables.constants
        self.constraints = parse_constraints(constraints, variables)
        self._shape = [len(axis) for axis in self.axes]
        self._listed = list_feasible(self.axes, self.constraints)
        self._sampler = Sampler(self.axes, self.constraints, repr(self))
        if self._listed is None:
            self._sampler.check_not_empty()

    @property
    def names(self) -> tuple[str, ...]:
        return self._variables.names

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self._variables.columns)

    def values(self, name: str, X: Coordinates) -> NDArray[Any]:
        variables = self._variables
        if name in self.constants:
            return self.constants[name][..., None]
        if all(axis.ordered for axis in variables.axes_of(name)):
            # Use the coordinates directly, so that points between levels work, as gradients need.
            return X.T[variables.columns[name]]
        return variables.values(name, self._positions_of(X))

    def __len__(self) -> int:
        if self._listed is None and not self.constraints and math.prod(self._shape) <= sys.maxsize:
            return math.prod(self._shape)
        return len(self.feasible_positions())

    @property
    def listed(self) -> bool:
        return self._listed is not None

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (self.decode(row) for row in self.coordinates().tolist())

    def __contains__(self, x: object) -> bool:
        try:
            self.encode(x)
        except InputError:
            return False
        return True

    def __repr__(self) -> str:
        sizes = " x ".join(f"{name}[{self._size_of(name)}]" for name in self.variables)
        rules = "".join(f", {constraint.text}" for constraint in self.constraints)
        return f"Lattice({sizes}{rules})"

    def _size_of(self, name: str) -> str:
        if name in self.arrays:
            return f"{len(self.arrays[name])} items"
        return str(len(self._variables.axes_of(name)[0]))

    def in_words(self) -> str:
        axes = [self._in_words(name) for name in self.variables]
        rules = " and ".join(each.text for each in self.constraints if isinstance(each, Expression))
        return ", ".join(axes) + f", where {rules}" * bool(rules)

    def _in_words(self, name: str) -> str:
        axes = self._variables.axes_of(name)
        each = f" for each of {len(axes):,} items" * (name in self.arrays)
        if not all(axis.ordered for axis in axes):
            return f"{max(map(len, axes))} choices of {name}{each}"
        low, high = min(a.levels[0] for a in axes), max(a.levels[-1] for a in axes)
        return f"{name} from {low:g} to {high:g}{each}"

    def encode(self, x: object) -> tuple[float, ...]:
        levels = zip(self.axes, self._variables.levels(x), strict=True)
        positions = np.array([[axis.position(level) for axis, level in levels]])
        for constraint in self.constraints:
            if not len(satisfying(positions, [constraint])):
                item = constraint.failing_item(positions[0])
                where = "" if item is None else f" at item {item}"
                raise InputError(
                    f"{self.describe(x)} breaks the constraint {constraint.text!r}{where}."
                )
        return tuple(self._coordinates_of(positions)[0].tolist())

    def decode(self, row: Sequence[float]) -> dict[str, Any]:
        pairs = zip(self.axes, row, strict=True)
        return self._variables.decision([axis.level_at(float(at)) for axis, at in pairs])

    def fields(self, x: Any) -> dict[str, Any]:
        return dict(zip(self.names, self._variables.levels(x), strict=True))

    def describe(self, x: Any) -> str:
        return self._variables.describe(x)

    def coordinates(self) -> Coordinates:
        return self._coordinates_of(self.feasible_positions())

    def feasible_positions(self) -> NDArray[np.intp]:
        """Each feasible point's level position along each axis, `k x d`."""
        if self._listed is None:
            most = most_listed(len(self.axes))
            raise InputError(
                f"{self!r} is too large to list or count: the limit is {most:,} points. Use "
                f"coarser steps, or a search by minimize or maximize, which needs no list."
            )
        return self._listed

    def design(self, size: int, rng: np.random.Generator, kind: str = "latin") -> Coordinates:
        """A feasible starting design, `size x d`; `kind` is "latin" or "uniform"."""
        check_choice("design", kind, DESIGNS)
        size = check_count("size", size)
        if self._listed is None:
            chosen = self._sampler.draw(size, rng, kind)
        else:
            chosen = self._listed[
                DESIGNS[kind](self._listed, self._shape, min(size, len(self)), rng)
            ]
        return self._coordinates_of(chosen[np.arange(size) % len(chosen)])

    def feasible(self, X: Coordinates) -> Coordinates:
        """The rows of the `n x d` coordinates that are feasible points of the lattice."""
        positions = self._positions_of(X)
        on_grid = (self._coordinates_of(positions) == X).all(axis=1)
        return self._coordinates_of(self.feasible_among(positions[on_grid]))

    def feasible_among(self, positions: NDArray[np.intp]) -> NDArray[np.intp]:
        return satisfying(positions, self.constraints)

    def around(self, X: Coordinates, size: int, rng: np.random.Generator) -> Coordinates:
        """Up to `size` feasible points at random distances, mostly small, from the rows of X."""
        starts = self._positions_of(X)[rng.integers(len(X), size=size)]
        return self._coordinates_of(self._sampler.beside(starts, rng))

    def along(self, x: Coordinates, X: Coordinates, rng: np.random.Generator) -> Coordinates:
        moved = self._positions_of(x[None]) + valley_steps(self._positions_of(X), rng)
        inside = moved.clip(0, np.array(self._shape) - 1)
        return self._coordinates_of(self.feasible_among(inside))

    @property
    def wide(self) -> bool:
        return sum(len(axis) > 1 for axis in self.axes) >= _WIDE

    def obvious(self, most: int = 5) -> Coordinates:
        """The feasible points nearest to all axes at their middles, tops, quartiles or bottoms."""
        return self._coordinates_of(self._sampler.obvious(most))

    def moves(self, x: Coordinates, rng: np.random.Generator) -> AxisMoves:
        return AxisMoves(self.axes, self._sampler.polytope, self._positions_of(x[None])[0], rng)

    def steps(self, x: Coordinates) -> Steps:
        return Steps(self.axes, self._sampler.polytope, self._positions_of(x[None])[0])

    def to_record(self) -> Record:
        texts = [each.text for each in self.constraints if isinstance(each, Expression)]
        record: Record = {"kind": "lattice", **self._variables.to_record(), "constraints": texts}
        if len(texts) == len(self.constraints):
            return record
        if self._listed is None:
            return record | {"unknown_function": True}
        return record | {"feasible": Listed.pack(self._listed)}

    @classmethod
    def from_record(cls, record: Record) -> Lattice:
        axes, constants = specs_in(record), dict(record.get("constants", []))
        listed = [Listed(Variables(axes), record["feasible"])] if "feasible" in record else []
        return cls(axes, constraints=[*record["constraints"], *listed], constants=constants)

    def _positions_of(self, X: Coordinates) -> NDArray[np.intp]:
        columns = zip(self.axes, X.T, strict=False)
        found = [axis.coordinates.searchsorted(column) for axis, column in columns]
        return np.column_stack(found).clip(max=np.array(self._shape) - 1)

    def _coordinates_of(self, positions: NDArray[np.intp]) -> Coordinates:
        columns = zip(self.axes, positions.T, strict=True)
        return np.column_stack([axis.coordinates[column] for axis, column in columns])
