"""The numbers, vectors and matrices that a lattice's expressions may name."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.spaces.lattice.array import Items, has_labels
from gpovs.spaces.sizes import MAX_CONSTANT_NUMBERS, length_of

Floats = NDArray[np.float64]
Labels = tuple[str, ...]


def read_constants(given: object, arrays: Iterable[Items]) -> dict[str, Floats]:
    """The constants as float arrays, with labelled rows and columns in their array's order."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(
            f"constants must be a dict, such as {{'wage': [120, 150]}}, not {reprlib.repr(given)}."
        )
    _check_names_and_size(given)
    alignment, constants = _Alignment(arrays), {}
    for name, value in given.items():
        numbers = _numbers(name, value)
        for dimension, labels in _labels_by_dimension(value).items():
            numbers = numbers.take(alignment.order(name, labels), axis=dimension)
        numbers.flags.writeable = False
        constants[name] = numbers
    return constants


def _check_names_and_size(given: Mapping[Any, Any]) -> None:
    total = 0
    for name, value in given.items():
        if not isinstance(name, str) or not name:
            raise InputError(f"A constant needs a name, not {name!r}. Use text, such as 'wage'.")
        if (total := total + _size(value)) > MAX_CONSTANT_NUMBERS:
            raise InputError(
                f"With {name!r} the constants hold {total:,} numbers, and the limit is "
                f"{MAX_CONSTANT_NUMBERS:,}. Leave out what no expression reads."
            )


def _size(value: Any) -> int:
    """How many numbers it holds, found without making an array of them."""
    if hasattr(value, "shape"):
        return math.prod(value.shape)
    if not isinstance(value, list | tuple | range | Mapping) or not value:
        return 1
    rows = value.values() if isinstance(value, Mapping) else value
    size = length_of(value) * _size(first := next(iter(rows)))
    # Rows may differ in length.
    return size if size > MAX_CONSTANT_NUMBERS or np.isscalar(first) else sum(map(_size, rows))


def _numbers(name: str, value: Any) -> Floats:
    try:
        numbers = _as_floats(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"The constant {name!r} is {reprlib.repr(value)}. Give a number, a list or dict of "
            f"numbers, rows of equal length, or a DataFrame that holds only numbers."
        ) from None
    if numbers.ndim > 2 or not numbers.size:
        raise InputError(
            f"The constant {name!r} has the shape {numbers.shape}. Give a number, a vector or a "
            f"matrix."
        )
    if not np.isfinite(numbers).all():
        where = f" at {np.argwhere(~np.isfinite(numbers))[0].tolist()}" if numbers.ndim else ""
        raise InputError(f"The constant {name!r} is not a finite number{where}. Fill that in.")
    return numbers


def _as_floats(value: Any) -> Floats:
    if isinstance(value, Mapping):
        value = list(value.values())
    elif hasattr(value, "toarray"):  # One of scipy's sparse matrices.
        value = value.toarray()
    array = np.asarray(value)
    # numpy would also convert text, dates and complex numbers.
    has_text = array.dtype.kind == "O" and any(isinstance(each, str) for each in array.flat)
    if has_text or array.dtype.kind not in "biufO":
        raise TypeError("not real numbers")
    return array.astype(np.float64)


def _labels_by_dimension(value: Any) -> dict[int, Labels]:
    """The labels along each dimension: a dict's keys, or a pandas index other than 0, 1, 2, ...."""
    if isinstance(value, Mapping):
        return {0: tuple(map(str, value))}
    indexes = enumerate(getattr(value, "axes", ()))
    return {dimension: tuple(map(str, index)) for dimension, index in indexes if has_labels(index)}


class _Alignment:
    """Expressions pair items by position, so the same labels must stand in the same order."""

    def __init__(self, arrays: Iterable[Items]) -> None:
        self._arrays = {items.name: tuple(map(str, items.labels)) for items in arrays}
        # For each set of labels that no array has: the first constant to have it, and its order.
        self._first_seen: dict[Labels, tuple[str, Labels]] = {}

    def order(self, name: str, labels: Labels) -> list[int]:
        """The positions in which to take a constant's rows or columns that have these labels."""
        matches = {k: each for k, each in self._arrays.items() if sorted(each) == sorted(labels)}
        if len(set(matches.values())) > 1:
            raise InputError(
                f"The constant {name!r} has the labels of {' and '.join(map(repr, matches))}, "
                f"which list them in different orders. Give the arrays one order."
            )
        if matches:
            places = {label: place for place, label in enumerate(labels)}
            return [places[label] for label in next(iter(matches.values()))]
        self._check_spelling(name, labels)
        other, order = self._first_seen.setdefault(tuple(sorted(labels)), (name, labels))
        # Only the user knows which of the two orders the simulator's lists are in.
        if order != labels:
            raise InputError(
                f"The constants {other!r} and {name!r} have the same labels in different orders. "
                f"Put both in one order, which is that of the simulator's lists if it has any."
            )
        return list(range(len(labels)))

    def _check_spelling(self, name: str, labels: Labels) -> None:
        """Refuse labels that nearly match an array's, since a misspelling would misalign them."""
        loose = {label.strip().casefold() for label in labels}
        for array, items in self._arrays.items():
            # Numeric labels can overlap innocently, such as hours from 8 and shifts from 0.
            if len(items) != len(labels) or all(map(str.isdigit, items)):
                continue
            if 2 * sum(item.strip().casefold() in loose for item in items) >= len(items):
                missing = next(item for item in items if item not in labels)
                raise InputError(
                    f"The constant {name!r} has labels like those of {array!r}, but not "
                    f"{missing!r}. Spell them alike, or give its numbers without labels."
                )
