"""The numbers, vectors and matrices that a lattice's expressions may name."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.spaces.lattice.array import Items, has_labels, keyed_values

MAX_CONSTANT_NUMBERS = 4_000_000


def read_constants(given: object, arrays: Iterable[Items]) -> dict[str, NDArray[np.float64]]:
    """Each as floats. Rows or columns that carry an array's labels are put in that one's order."""
    if not isinstance(given, Mapping | None):
        raise InputError(
            f"constants must be a dict, such as {{'wage': [120, 150]}}, not {reprlib.repr(given)}."
        )
    orders = [list(map(str, items.labels)) for items in arrays]
    found, total = dict[str, NDArray[np.float64]](), 0
    for name, value in (given or {}).items():
        if not isinstance(name, str) or not name:
            raise InputError(f"A constant needs a name, not {name!r}. Use text, such as 'wage'.")
        if (total := total + _size(value)) > MAX_CONSTANT_NUMBERS:
            raise InputError(
                f"With {name!r} the constants hold {total:,} numbers, and the limit is "
                f"{MAX_CONSTANT_NUMBERS:,}."
            )
        found[name] = _numbers(name, value, orders)
    return found


def _size(value: Any) -> int:
    if hasattr(value, "shape"):
        return int(np.prod(tuple(value.shape)))
    if not isinstance(value, list | tuple | range) or not value:
        return 1
    return len(value) * _size(value[0])


def _numbers(name: str, value: Any, orders: list[list[str]]) -> NDArray[np.float64]:
    labels: list[list[str] | None] = []
    if (keyed := keyed_values(value)) is not None:
        labels, value = [list(keyed)], list(keyed.values())
    elif hasattr(value, "columns"):
        labels = [list(map(str, each)) if has_labels(each) else None for each in value.axes]
    try:
        value = value.toarray() if hasattr(value, "toarray") else value
        numbers = np.asarray(value)
        if numbers.dtype.kind in "USc" or any(isinstance(v, str) for v in _objects(numbers)):
            raise TypeError
        numbers = numbers.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"The constant {name!r} is {reprlib.repr(value)}. Give a number, a list of numbers, "
            f"or rows of equal length."
        ) from None
    if numbers.ndim > 2 or not numbers.size:
        raise InputError(
            f"The constant {name!r} has the shape {numbers.shape}. Give a number, a vector or a "
            f"matrix."
        )
    for place in np.argwhere(~np.isfinite(np.atleast_1d(numbers)))[:1].tolist():
        where = f" at {place}" * bool(numbers.ndim)
        raise InputError(f"The constant {name!r} is not a finite number{where}. Fill that in.")
    for dimension, own in enumerate(labels):
        numbers = numbers if own is None else _in_order(name, numbers, dimension, own, orders)
    numbers.flags.writeable = False
    return numbers


def _objects(values: NDArray[Any]) -> Iterable[Any]:
    return values.flat if values.dtype.kind == "O" else ()


def _in_order(
    name: str, numbers: NDArray[np.float64], dimension: int, own: list[str], orders: list[list[str]]
) -> NDArray[np.float64]:
    places = {label: place for place, label in enumerate(own)}
    for order in (each for each in orders if len(each) == len(own)):
        if set(order) == places.keys():
            return numbers.take([places[label] for label in order], axis=dimension)
    for order in (each for each in orders if len(each) == len(own) and not each[0].isdigit()):
        # With most labels in common, the rest are misspelt, and the positions may be wrong.
        if 2 * len(missing := [label for label in order if label not in places]) < len(order):
            raise InputError(
                f"The constant {name!r} has most of an array's labels, but not {missing[0]!r}. "
                f"Spell them alike."
            )
    return numbers
