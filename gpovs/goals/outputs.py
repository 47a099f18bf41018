"""What a simulator returned, as named numbers and lists of numbers."""

from __future__ import annotations

import contextlib
import re
import reprlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import SimulatorError, suggest
from gpovs.goals.values import plain
from gpovs.numerics.magnitudes import LARGEST, scale_fault

# The most numbers in one list or among the limits, and the most that a goal may read in all.
MAX_NUMBERS, MAX_READ = 1000, 3000
# The most numbers in one replication's pooled list.
MAX_POOLED = 100_000
_ITEM = re.compile(r"(.+)\[(0|[1-9]\d{0,5})\]", re.DOTALL)

# All of a replication's outputs, if the simulator named them.
Outputs = Mapping[str, Any] | None
# For each output by name, how many items it has, or None if it is a number.
Layout = Mapping[str, int | None]


class Labelled(list[Any]):
    """The values of a Series, or of a dict in a table's cell, with their `labels`."""

    def __init__(self, values: Iterable[Any] = (), labels: Iterable[str] = ()) -> None:
        super().__init__(values)
        self.labels = list(labels)


def read_outputs(returned: object, output: str | None) -> tuple[float, Outputs]:
    """The value of `output`, and all the outputs by name if the simulator returned a dict."""
    if type(returned) is float or not isinstance(returned, Mapping):
        return as_number(returned, "The simulator returned"), None
    outputs = as_outputs(returned)
    name = chosen_output(outputs, output)
    value = as_number(outputs[name], f"The simulator's output {name!r} is")
    return value, {name: value} | outputs | {name: value}


def as_outputs(returned: object) -> dict[str, Any]:
    """The outputs by name, with "value" for an unnamed one. Lists are copied, in case of reuse."""
    if not isinstance(returned, Mapping):
        lone = returned if is_list(returned) else as_number(returned, "The simulator returned")
        return {"value": _copied(lone)}
    if not returned:
        raise SimulatorError("The simulator returned an empty dict. Return a number in it.")
    return {str(name): _copied(value) for name, value in returned.items()}


def _copied(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, np.ndarray) or not (hasattr(value, "tolist") and is_list(value)):
        return value
    labels = list(map(str, value.keys())) if hasattr(value, "keys") else []
    if labels == list(map(str, range(len(labels)))) or len(set(labels)) < len(labels):
        return plain(value.tolist())
    return Labelled(plain(value.tolist()), labels)


def labels_of(value: object) -> tuple[str, ...]:
    """The names of a dict's or a Series's items, or none."""
    return tuple(map(str, value if isinstance(value, Mapping) else getattr(value, "labels", ())))


def items_of(value: Any) -> Any:
    """A dict's values as a list. Anything else stays as it is."""
    return list(value.values()) if isinstance(value, Mapping) else value


def chosen_output(names: Collection[str], output: str | None) -> str:
    """Which of these outputs is the objective."""
    if output is None and len(names) > 1:
        first, second, *_ = names
        raise SimulatorError(
            f"The simulator returned several outputs: {', '.join(names)}. Say which to optimize, "
            f"as in output={first!r}, or weigh them, as in objective='{first} + 2*{second}'."
        )
    name = next(iter(names)) if output is None else output
    if name not in names:
        raise SimulatorError(f"The simulator returned no output {name!r}. {suggest(name, names)}")
    return name


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def layout_of(outputs: Mapping[str, Any]) -> Layout:
    return {name: len(y) if is_list(items_of(y)) else None for name, y in outputs.items()}


def check_not_a_matrix(name: str, value: Any) -> None:
    items = items_of(value)
    nested = is_list(items) and len(items) and is_list(items[0]) and len(items[0]) > 1
    if nested or (getattr(value, "ndim", 0) > 1 and np.size(value) > 1):
        shape = (len(items), len(items[0])) if nested else tuple(value.shape)
        raise SimulatorError(
            f"The simulator's output {name!r} has {len(shape)} dimensions, with the shape {shape}. "
            f"Return a number or a flat list: average over repeats, or join the rows."
        )


def as_number(value: Any, subject: str) -> float:
    if type(value) is float:
        return value
    if (value := plain(value)) is None:
        raise SimulatorError(f"{subject} None. Return a number; is a return statement missing?")
    if isinstance(value, str | bytes):
        raise SimulatorError(
            f"{subject} the text {reprlib.repr(value)}. Return a number, as float(text) gives."
        )
    if isinstance(value, timedelta) or getattr(getattr(value, "dtype", 0), "kind", 0) == "m":
        raise SimulatorError(
            f"{subject} a duration. Return a number in the unit that you want, as dividing it by "
            f"pd.Timedelta(minutes=1) gives."
        )
    try:
        return float(plain(value.item()) if hasattr(value, "item") else value)
    except (TypeError, ValueError, RuntimeError, OverflowError):
        raise SimulatorError(
            f"{subject} {reprlib.repr(value)}. Return one number for the replication, or a dict "
            f"of named outputs. For a list, give an objective such as 'sum(name)'."
        ) from None


def as_shaped(
    outputs: Mapping[str, Any], name: str, length: int | None, labels: Sequence[str] = ()
) -> float | list[float] | dict[str, float]:
    """An output in its first shape: a number, a list of this `length`, or a dict by `labels`."""
    value, subject = outputs[chosen_output(outputs, name)], f"The simulator's output {name!r} is"
    given, value = labels_of(value), items_of(value)
    if labels and given and (odd := sorted({*labels} ^ {*given})):
        raise SimulatorError(
            f"{subject} {'without' if odd[0] in labels else 'with'} the item {odd[0]!r}, unlike "
            f"before. Return the same items every time. The other results are kept."
        )
    found = len(value) if is_list(value) else None
    if found != length and not (found == 1 and length is None and hasattr(value, "item")):
        now, before = ("one number" if n is None else f"a list of {n}" for n in (found, length))
        raise SimulatorError(
            f"{subject} {now}, but was {before} before. Return the same length every time, with a "
            f"number for each period or item. The other results are kept."
        )
    if length is None:
        return as_number(value, subject)
    numbers = _as_numbers(value, name)
    if not labels:
        return numbers
    by_label = dict(zip(given or labels, numbers, strict=True))
    return {label: by_label[label] for label in labels}


def as_pooled(outputs: Mapping[str, Any], name: str) -> list[float]:
    """An output that has a number for each customer, of whom there may be none."""
    value = items_of(outputs[chosen_output(outputs, name)])
    subject = f"The simulator's output {name!r}"
    if not is_list(value):
        raise SimulatorError(
            f"{subject} is {reprlib.repr(value)}, but pool() takes a list with a number for each "
            f"customer. Return one, which may be empty, or leave out pool()."
        )
    if len(value) > MAX_POOLED:
        raise SimulatorError(
            f"{subject} has {len(value):,} numbers, and pool() takes up to {MAX_POOLED:,}. Return "
            f"every tenth number, or count in the simulator and write 'late / customers <= 0.1'."
        )
    return _as_numbers(value, name)


def _as_numbers(items: Iterable[Any], name: str) -> list[float]:
    return [as_number(item, f"An item of the output {name!r} is") for item in items]


def shape_of(length: int | None) -> tuple[int, ...]:
    """The shape of an output of this length, as numpy would show it, for messages."""
    return () if length is None else (length,)


def item_names(name: str, length: int | None) -> list[str]:
    return [name] if length is None else [f"{name}[{i}]" for i in range(length)]


def flat_names(layout: Layout) -> list[str]:
    """A name for each number, as a table's columns have."""
    return [each for name, length in layout.items() for each in item_names(name, length)]


def itemized(outputs: Mapping[str, Any], lists: Collection[str]) -> Mapping[str, Any]:
    """The outputs with each of these `lists` split into an entry per item, unless it is huge."""
    if not lists:
        return outputs
    flat: dict[str, Any] = {}
    for name, value in outputs.items():
        value = items_of(value) if name in lists else value
        split = name in lists and is_list(value) and len(value) <= MAX_POOLED
        flat.update(
            zip(item_names(name, len(value)), value, strict=True) if split else {name: value}
        )
    return flat


def layout_of_columns(columns: Iterable[str]) -> Layout:
    """The outputs behind a table's columns: "late[0]" and "late[1]" are a list of two."""
    names, layout = dict.fromkeys(columns), dict[str, int | None]()
    for column in names:
        item = _ITEM.fullmatch(column)
        if item and f"{item[1]}[0]" in names:
            layout[item[1]] = max(layout.get(item[1]) or 0, int(item[2]) + 1)
        else:
            layout.setdefault(column, None)
    return layout


def numeric_columns(
    rows: Sequence[Mapping[str, Any]], skipped: Collection[str] = ()
) -> dict[str, NDArray[np.float64]]:
    """Each numeric output or item in n replications, `n`, with NaN where one lacks it.

    A list that changes its length or has over `MAX_NUMBERS` items is left out, and so is an output
    on a scale that cannot be modelled. A value beyond `LARGEST` counts as lacking.
    """
    columns: dict[str, NDArray[np.float64]] = {}
    for name in dict.fromkeys(name for row in rows for name in row if name not in skipped):
        places = [place for place, row in enumerate(rows) if row.get(name) is not None]
        given = [items_of(rows[place][name]) for place in places]
        with contextlib.suppress(TypeError, ValueError, RuntimeError, OverflowError):
            if not given or np.ndim(given[0]) > 1 or np.size(given[0]) > MAX_NUMBERS:
                continue
            if np.asarray(given).dtype.kind in "US":
                continue
            known = np.array(given, dtype=np.float64)
            values = np.full((len(rows), *known.shape[1:]), np.nan)
            values[places] = np.where(abs(known) <= LARGEST, known, np.nan)
            names = item_names(name, known.shape[1] if known.ndim > 1 else None)
            columns.update(zip(names, values.reshape(len(rows), -1).T, strict=True))
    return {k: y for k, y in columns.items() if not (np.isnan(y).all() or scale_fault(y))}
