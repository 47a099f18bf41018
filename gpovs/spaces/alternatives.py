"""A list of unrelated alternatives."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence, Sized
from functools import cached_property
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.spaces.axis import check_distinct
from gpovs.spaces.labels import from_json, to_json
from gpovs.spaces.sizes import MAX_ALTERNATIVES, check_alternatives, length_of
from gpovs.spaces.space import Coordinates, Record, Space


class Alternatives(Space):
    """Any k objects. The simulator gets the object itself, and a model its index."""

    def __init__(self, labels: Iterable[Any], name: str = "alternative") -> None:
        if isinstance(labels, str | bytes | set | frozenset | dict) or not np.iterable(labels):
            raise InputError(f"The {name}s must be a list, not {labels!r}.")
        if isinstance(labels, Sized):
            check_alternatives(length_of(labels), f"{name}s")
        # A generator may never end.
        listed = labels.tolist() if hasattr(labels, "tolist") else labels
        self.labels = list(islice(listed, MAX_ALTERNATIVES + 1))
        check_alternatives(len(self.labels), f"{name}s")
        self.name = name
        if not self.labels:
            raise InputError(f"There are no {name}s. List at least one.")
        check_distinct(f"The list of {name}s", self.labels)

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """If the alternatives are dicts, the keys that all of them have."""
        if not all(type(each) is dict for each in self.labels):
            return self.names
        keys = (key for key in self.labels[0] if isinstance(key, str))
        return tuple(key for key in keys if all(key in each for each in self.labels))

    def values(self, name: str, X: Coordinates) -> NDArray[Any]:
        chosen = (self.labels[row] for row in X[:, 0].astype(int).tolist())
        found = [each[name] if type(each) is dict else each for each in chosen]
        numeric = all(isinstance(each, Real) for each in found)
        return np.fromiter(found, np.float64 if numeric else object)

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"{len(self)} {self.name}s"

    def encode(self, x: object) -> tuple[float, ...]:
        row = self._rows.get(_key(x))
        if row is not None and self.labels[row] == x:
            return (float(row),)
        if x not in self.labels:
            raise InputError(f"{x!r} is not one of the {self!r}.")
        return (float(self.labels.index(x)),)

    @cached_property
    def _rows(self) -> dict[Hashable, int]:
        """An index by `_key`, so that finding each row of a table does not scan a long list."""
        return {_key(label): row for row, label in enumerate(self.labels)}

    def decode(self, row: Sequence[float]) -> Any:
        return self.labels[int(row[0])]

    def coordinates(self) -> Coordinates:
        return np.arange(len(self), dtype=np.float64)[:, None]

    def design(self, size: int, rng: np.random.Generator, kind: str = "latin") -> Coordinates:
        return self.coordinates()[np.resize(rng.permutation(len(self)), size)]

    def to_record(self) -> Record:
        return {"kind": "alternatives", "labels": to_json(self.labels)}

    @classmethod
    def from_record(cls, record: Record) -> Space:
        return cls(from_json(record["labels"]))

    def fields(self, x: object) -> dict[str, Any]:
        return {self.name: x}

    def describe(self, x: object) -> str:
        return repr(x)


class Designs(Alternatives):
    """The rows of a table, as dicts. Results show a column for each of the table's."""

    @classmethod
    def of(cls, table: Any) -> Designs:
        """From a DataFrame. An empty cell is None."""
        check_alternatives(len(table), "designs")
        names = list(map(str, table.columns))
        check_distinct("The table of designs", names)
        if not names:
            raise InputError("The table of designs has no columns. Give it one for each decision.")
        cells = table.set_axis(names, axis=1).astype(object)
        return cls(cells.where(cells.notna(), None).to_dict("records"))

    @property
    def columns(self) -> tuple[str, ...]:
        return self.variables

    def __repr__(self) -> str:
        return f"{len(self)} designs"

    def encode(self, x: object) -> tuple[float, ...]:
        return super().encode(x.to_dict() if hasattr(x, "to_dict") else x)

    def to_record(self) -> Record:
        return super().to_record() | {"kind": "designs"}

    def fields(self, x: Any) -> dict[str, Any]:
        return dict(x)

    def describe(self, x: object) -> str:
        return Space.describe(self, x)


def _key(label: object) -> Hashable:
    """The label, or a dict's or list's items, if they can be hashed. Otherwise None."""
    try:
        key = frozenset(label.items()) if isinstance(label, dict) else label
        key = tuple(key) if isinstance(key, list) else key
        hash(key)
    except TypeError:
        return None
    return key


def as_space(decisions: Space | Iterable[Any]) -> Space:
    """A space as it is, a DataFrame as its rows, and anything else as a list."""
    if isinstance(decisions, Space):
        return decisions
    return Designs.of(decisions) if hasattr(decisions, "columns") else Alternatives(decisions)
