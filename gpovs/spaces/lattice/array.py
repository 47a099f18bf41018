"""Many decisions under one name."""

from __future__ import annotations

import reprlib
from collections.abc import Iterator, KeysView, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.spaces.axis import Axis, check_distinct
from gpovs.spaces.labels import to_json
from gpovs.spaces.sizes import length_of

MAX_DECISIONS = 2_000
# The most items that a description names, and the most whose levels it gives in full.
_MOST_NAMED, _MOST_SHOWN = 12, 30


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
        self.labels = item_labels(items)
        self._levels = _levels_by_item(levels, self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"Array({len(self)} items)"

    def axes(self, name: str) -> Iterator[Axis]:
        """An axis for each item, named as in staff[early]. Equal level specs are parsed once."""
        parsed: dict[int, Axis] = {}
        for label, levels in zip(self.labels, self._levels, strict=True):
            item_name = f"{name}[{label}]"
            if id(levels) not in parsed:
                parsed[id(levels)] = Axis.parse(item_name, levels)
            yield replace(parsed[id(levels)], name=item_name)


def item_labels(items: Any) -> tuple[Any, ...]:
    """The labels that were given, or for a count, the numbers from 0."""
    counted = isinstance(items, Integral) and not isinstance(items, bool)
    if not counted and not _is_many(items) and not isinstance(items, KeysView):
        raise InputError(
            f"An Array's items must be a count or a list of labels, not {reprlib.repr(items)}."
        )
    count = int(items) if counted else length_of(items)
    if not 1 <= count <= MAX_DECISIONS:
        raise InputError(f"An Array has {count:,} items. Give it from 1 to {MAX_DECISIONS:,}.")
    labels = tuple(range(count) if counted else map(_plain, items))
    check_distinct("The Array", list(map(str, labels)))
    return labels


def _levels_by_item(levels: Any, labels: Sequence[Any]) -> list[Any]:
    """Each item's levels, as one axis takes them."""
    if getattr(levels, "ndim", 0) > 1:
        raise InputError(
            f"An Array's levels are a table of the shape {tuple(levels.shape)}. For bounds that "
            f"differ by item, give its columns: (low, high)."
        )
    if isinstance(levels, tuple) and _holds_bounds_by_item(levels, len(labels)):
        low_high_step = [
            by_item(bound, labels, "A bound of the Array")
            if _is_many(bound)
            else [bound] * len(labels)
            for bound in levels
        ]
        return [_checked_bounds(bounds) for bounds in zip(*low_high_step, strict=True)]
    nested = isinstance(levels, list | tuple) and levels and all(map(_is_many, levels))
    if nested or isinstance(levels, Mapping):
        return by_item(levels, labels, "The list of the Array's levels")
    return [levels] * len(labels)


def _holds_bounds_by_item(levels: tuple[Any, ...], count: int) -> bool:
    """Whether a tuple is (low, high) or (low, high, step), with a list for one of those."""
    if len(levels) not in (2, 3) or not any(map(_is_many, levels)):
        return False
    if len(levels) != count or not all(isinstance(each, tuple) for each in levels):
        return True
    if all(len(each) == count for each in levels):
        raise InputError(
            f"An Array's levels {levels} could be each item's bounds, or the lows and then the "
            f"highs. For the first, write {list(levels)}; for the second, "
            f"{tuple(map(list, levels))}."
        )
    return False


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
        """The dtype of the numpy array that the simulator gets."""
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
        """The levels as text, with labels if the items are few, and abridged if they are many."""
        if len(self) <= _MOST_NAMED and self.labels != tuple(range(len(self))):
            pairs = zip(self.labels, levels, strict=True)
            return "{" + ", ".join(f"{label}: {level!r}" for label, level in pairs) + "}"
        if len(self) <= _MOST_SHOWN:
            return repr(list(levels))
        total = f", which total {sum(levels):,.10g}" if self.dtype is not object else ""
        return f"[{', '.join(map(repr, levels[:8]))}, ...] ({len(self):,} items{total})"

    def to_record(self) -> list[object]:
        return [self.name, self.columns.start, to_json(list(self.labels))]


def by_item(given: Any, labels: Sequence[Any], subject: str) -> list[Any]:
    """One value for each label. A dict goes by its keys, and so does a Series that has labels."""
    series = getattr(given, "ndim", 0) == 1 and hasattr(given, "keys")
    if isinstance(given, Mapping) or (series and has_labels(given.keys())):
        return _by_key(given, labels, subject)
    shape = tuple(getattr(given, "shape", (length_of(given),) if _is_many(given) else ()))
    if shape != (len(labels),):
        raise InputError(
            f"{subject} has the shape {shape}, but the array has ({len(labels)},). "
            f"Give one entry for each item."
        )
    return list(map(_plain, given))


def _by_key(given: Any, labels: Sequence[Any], subject: str) -> list[Any]:
    """Keys are compared as text, since that is all that TOML and JSON have."""
    check_distinct(subject, [str(key) for key, _ in given.items()])
    values = {str(key): value for key, value in given.items()}
    missing = [label for label in labels if str(label) not in values]
    unknown = sorted(values.keys() - set(map(str, labels)))
    if missing or unknown:
        fault = f"has no entry for {missing[0]!r}" if missing else f"names {unknown[0]!r}"
        raise InputError(
            f"{subject} {fault}. Give one entry for each of {reprlib.repr(list(labels))}."
        )
    return [_plain(values[str(label)]) for label in labels]


def has_labels(index: Any) -> bool:
    """Whether a pandas index is other than the one that counts from 0."""
    return list(index) != list(range(len(index)))


def _is_many(value: object) -> bool:
    return isinstance(value, list | tuple | range | Mapping) or getattr(value, "ndim", 0) > 0


def _plain(value: Any) -> Any:
    """A numpy or torch scalar as a Python number. Anything else stays as it is."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _checked_bounds(bounds: tuple[Any, ...]) -> tuple[Any, ...]:
    """One item's bounds, as integers if they are whole, since computed ones are often floats."""
    if not all(isinstance(each, Real) for each in bounds[:2]):
        raise InputError(f"An item of the Array has the bounds {bounds}. Give numbers.")
    whole = all(isinstance(each, Real) and each % 1 == 0 for each in bounds)
    return tuple(map(int, bounds)) if whole else bounds
