"""A list of unrelated alternatives."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gpovs.errors import InputError
from gpovs.spaces.axis import check_distinct
from gpovs.spaces.labels import from_json, to_json
from gpovs.spaces.space import Coordinates, Record, Space


class Alternatives(Space):
    """Any k objects. The simulator gets the object itself, and a model its index."""

    def __init__(self, labels: Iterable[Any], name: str = "alternative") -> None:
        if isinstance(labels, str | bytes | set | frozenset | dict) or not np.iterable(labels):
            raise InputError(f"The {name}s must be a list, not {labels!r}.")
        self.labels = labels.tolist() if hasattr(labels, "tolist") else list(labels)
        self.name = name
        if not self.labels:
            raise InputError(f"There are no {name}s. List at least one.")
        check_distinct(f"The list of {name}s", self.labels)

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"{len(self)} {self.name}s"

    def encode(self, x: object) -> tuple[float, ...]:
        if x not in self.labels:
            raise InputError(f"{x!r} is not one of the {self!r}.")
        return (float(self.labels.index(x)),)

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
