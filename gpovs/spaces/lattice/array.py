"""Many decisions under one name."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.spaces.axis import Axis, check_distinct
from gpovs.spaces.labels import to_json

MAX_DECISIONS = 2_000
MAX_ARRAY_LEVELS = 10_000_000
# The most items that a description names, and the most whose levels it gives.
_NAMED, _SHOWN = 12, 30


class Array:
    """A `Lattice` axis for each of some items. The simulator gets their levels as a numpy array.

    Args:
        items: How many there are, or a label for each.
        levels: As for one axis: `(low, high)`, `(low, high, step)` or a list. Any of `low`, `high`
            and `step` may have a number for each item. Or give a dict of each item's levels.

    Example:
        >>> Array(["nuts", "bolts"], (0, [40, 90]))
        Array(2 items)
    """

    def __init__(self, items: int | Sequence[Any], levels: Any) -> None:
        counted = isinstance(items, Integral) and not isinstance(items, bool)
        unordered = isinstance(items, str | bytes | set | frozenset)
        if not counted and (unordered or not np.iterable(items) or not hasattr(items, "__len__")):
            raise InputError(
                f"An Array's items must be a count or a list of labels, not {reprlib.repr(items)}."
            )
        count = int(items) if isinstance(items, Integral) else len(items)
        if not 1 <= count <= MAX_DECISIONS:
            raise InputError(f"An Array has {count:,} items. Give it from 1 to {MAX_DECISIONS:,}.")
        self.labels = tuple(range(count) if isinstance(items, Integral) else map(_plain, items))
        check_distinct("The Array", list(map(str, self.labels)))
        self._levels = self._for_each(levels)

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"Array({len(self)} items)"

    def _for_each(self, levels: Any) -> list[Any]:
        """Each item's levels, as one axis takes them."""
        if isinstance(levels, tuple):
            if not any(map(_is_many, levels)):
                return [levels] * len(self)
            if len(levels) not in (2, 3):
                return by_item(levels, self.labels, "The Array's levels")
            bounds = [
                by_item(each, self.labels, "A bound of the Array")
                if _is_many(each)
                else [each] * len(self)
                for each in levels
            ]
            return [_as_bounds(each) for each in zip(*bounds, strict=True)]
        ranges = isinstance(levels, list) and levels and all(map(_is_many, levels))
        if isinstance(levels, Mapping) or ranges:
            return by_item(levels, self.labels, "The Array's levels")
        return [levels] * len(self)

    def axes(self, name: str) -> list[Axis]:
        """One for each item, named as in staff[early]. Items with the same levels share them."""
        parsed, found, total = dict[int, Axis](), list[Axis](), 0
        for label, levels in zip(self.labels, self._levels, strict=True):
            own = f"{name}[{label}]"
            if id(levels) not in parsed:
                parsed[id(levels)] = Axis.parse(own, levels)
            found.append(replace(parsed[id(levels)], name=own))
            if (total := total + len(found[-1])) > MAX_ARRAY_LEVELS:
                raise InputError(
                    f"The items of {name!r} have over {MAX_ARRAY_LEVELS:,} levels in all. "
                    f"Use a coarser step: (low, high, step)."
                )
        return found


@dataclass(frozen=True, eq=False)
class Items:
    """An array within a lattice: its items' `labels`, their `axes`, and the `columns` of those."""

    name: str
    labels: tuple[Any, ...]
    axes: tuple[Axis, ...]
    columns: slice

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def dtype(self) -> type:
        if not all(axis.ordered for axis in self.axes):
            truths = all(type(level) is bool for axis in self.axes for level in axis.levels)
            return np.bool_ if truths else object
        whole = all(type(level) is int for axis in self.axes for level in axis.levels)
        return np.int64 if whole else np.float64

    def joined(self, levels: Sequence[Any]) -> NDArray[Any]:
        """The items' levels as the simulator gets them."""
        return np.fromiter(levels, self.dtype, len(self))

    def split(self, levels: object) -> list[Any]:
        """Each item's level, from a list in their order or from a dict or Series by label."""
        return by_item(levels, self.labels, repr(self.name))

    def describe(self, levels: Sequence[Any]) -> str:
        if len(self) <= _NAMED and self.labels != tuple(range(len(self))):
            pairs = zip(self.labels, levels, strict=True)
            return "{" + ", ".join(f"{label}: {level!r}" for label, level in pairs) + "}"
        if len(self) <= _SHOWN:
            return repr(list(levels))
        total = f", which total {sum(levels):,.10g}" if self.dtype is not object else ""
        return f"[{', '.join(map(repr, levels[:8]))}, ...] ({len(self):,} items{total})"

    def to_record(self) -> list[object]:
        return [self.name, self.columns.start, to_json(list(self.labels))]


def by_item(given: Any, labels: Sequence[Any], subject: str) -> list[Any]:
    """One value for each label. A dict goes by its keys, and so does a Series that has labels."""
    if (keyed := keyed_values(given)) is not None:
        missing = [label for label in labels if str(label) not in keyed]
        unknown = sorted(keyed.keys() - set(map(str, labels)))
        if missing or unknown:
            fault = f"has no entry for {missing[0]!r}" if missing else f"names {unknown[0]!r}"
            raise InputError(
                f"{subject} {fault}. Give one entry for each of {reprlib.repr(list(labels))}."
            )
        return [_plain(keyed[str(label)]) for label in labels]
    shape = getattr(given, "shape", (len(given),) if _is_many(given) else ())
    if tuple(shape) != (len(labels),):
        raise InputError(
            f"{subject} has the shape {tuple(shape)}, but the array has ({len(labels)},). "
            f"Give one entry for each item."
        )
    return list(map(_plain, given))


def keyed_values(given: Any) -> dict[str, Any] | None:
    """A dict's or a Series' values by the text of their keys. None if it goes only by position."""
    series = hasattr(given, "to_dict") and getattr(given, "ndim", 0) == 1
    if isinstance(given, Mapping) or (series and has_labels(given.index)):
        check_distinct("The index", [str(key) for key, _ in given.items()])
        return {str(key): value for key, value in given.items()}
    return None


def has_labels(index: Any) -> bool:
    """Whether a pandas index is other than the one that counts from 0."""
    return list(index) != list(range(len(index)))


def _is_many(value: object) -> bool:
    return isinstance(value, list | tuple | range | Mapping) or getattr(value, "ndim", 0) > 0


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _as_bounds(bounds: tuple[Any, ...]) -> tuple[Any, ...]:
    """Bounds that were computed for each item are floats, even where they are whole."""
    whole = all(isinstance(each, Real) and float(each).is_integer() for each in bounds)
    return tuple(map(int, bounds)) if whole else bounds
