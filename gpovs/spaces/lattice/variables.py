"""What a lattice's decisions are called: its single axes, its arrays, and its constants."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.spaces.axis import Axis, check_distinct
from gpovs.spaces.labels import from_json
from gpovs.spaces.lattice.array import MAX_DECISIONS, Array, Items
from gpovs.spaces.lattice.constants import read_constants
from gpovs.spaces.space import Record

MAX_ALL_LEVELS = 10_000_000


class Variables:
    """Converts between a decision as the user sees it, a dict, and the levels of its d axes.

    Attributes:
        axes: An axis for each single decision, and one for each item of an array.
        columns: By the user's name, the index of its axis, or the slice of an array's axes.
        arrays: The arrays by name.
        constants: The constants by name.
    """

    def __init__(self, specs: Mapping[str, Any], constants: object = None) -> None:
        count = sum(len(spec) if isinstance(spec, Array) else 1 for spec in specs.values())
        if count > MAX_DECISIONS:
            raise InputError(
                f"The lattice has {count:,} decisions, and the limit is {MAX_DECISIONS:,}."
            )
        self.axes: tuple[Axis, ...] = ()
        self.columns: dict[str, int | slice] = {}
        self.arrays: dict[str, Items] = {}
        self._levels = 0
        for name, spec in specs.items():
            if isinstance(spec, Array) and isinstance(name, str) and name:
                self._add_array(name, spec)
            else:
                self.columns[name] = len(self.axes)
                self.axes += (self._counted(name, Axis.parse(name, spec)),)
        self.names = tuple(axis.name for axis in self.axes)
        check_distinct("The lattice", self.names)
        self.constants = read_constants(constants, self.arrays.values())
        for name in self.constants.keys() & self.columns.keys():
            raise InputError(f"{name!r} is both a decision and a constant. Rename one.")

    def _counted(self, name: str, axis: Axis) -> Axis:
        self._levels += len(axis)
        if self._levels > MAX_ALL_LEVELS:
            raise InputError(
                f"With {name!r}, the decisions have over {MAX_ALL_LEVELS:,} levels in all. Use a "
                f"coarser step: (low, high, step)."
            )
        return axis

    def _add_array(self, name: str, array: Array) -> None:
        axes = [self._counted(name, axis) for axis in array.axes(name)]
        self.columns[name] = columns = slice(len(self.axes), len(self.axes) + len(axes))
        self.arrays[name] = Items(name, array.labels, tuple(axes), columns)
        self.axes += tuple(axes)

    def axes_of(self, name: str) -> tuple[Axis, ...]:
        place = self.columns[name]
        return self.axes[place] if isinstance(place, slice) else (self.axes[place],)

    def values(self, name: str, positions: NDArray[np.intp]) -> NDArray[Any]:
        """What an expression sees of a name at `n x d` level positions: `n`, or `items x n`."""
        if name in self.constants:
            return self.constants[name][..., None]
        if isinstance(place := self.columns[name], int):
            return self.axes[place].values[positions[:, place]]
        columns = zip(self.axes[place], positions.T[place], strict=True)
        return np.array([axis.values[column] for axis, column in columns])

    def decision(self, levels: Sequence[Any]) -> dict[str, Any]:
        """The decision as a dict, from each axis's level."""
        return {
            name: levels[place]
            if isinstance(place, int)
            else self.arrays[name].joined(levels[place])
            for name, place in self.columns.items()
        }

    def levels(self, x: object) -> list[Any]:
        """Each axis's level in a decision. An array may be whole, or have a key for each item."""
        if isinstance(x, Mapping) and set(x) == set(self.names):
            return [x[name] for name in self.names]
        if not isinstance(x, Mapping) or set(x) != set(self.columns):
            raise InputError(f"A point must be a dict of {', '.join(self.columns)}, not {x!r}.")
        levels = []
        for name in self.columns:
            levels += self.arrays[name].split(x[name]) if name in self.arrays else [x[name]]
        return levels

    def describe(self, x: Mapping[str, Any]) -> str:
        """Some or all of a decision in words."""
        arrays = self.arrays
        return ", ".join(
            f"{name}={arrays[name].describe(arrays[name].split(value))}"
            if name in arrays
            else f"{name}={value!r}"
            for name, value in x.items()
        )

    def to_record(self) -> Record:
        record: Record = {"axes": [axis.to_record() for axis in self.axes]}
        if self.arrays:
            record["arrays"] = [items.to_record() for items in self.arrays.values()]
        if self.constants:
            record["constants"] = [[name, each.tolist()] for name, each in self.constants.items()]
        return record


def specs_in(record: Record) -> dict[str, Any]:
    """The axes in a record, as a `Lattice` takes them."""
    axes = [
        (name, range(*levels["range"]) if isinstance(levels, dict) else from_json(levels))
        for name, levels in record["axes"]
    ]
    # From the last array back, so that replacing its items does not move those still to come.
    for name, first, stored in reversed(record.get("arrays", [])):
        labels = from_json(stored)
        items = slice(first, first + len(labels))
        axes[items] = [(name, Array(labels, [levels for _, levels in axes[items]]))]
    return dict(axes)
