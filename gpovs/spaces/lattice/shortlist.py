"""A few points of a lattice, as a list of unrelated alternatives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.spaces.alternatives import Designs
from gpovs.spaces.space import Coordinates, Record, Space


class Shortlist(Designs):
    """`k x d` points of a `lattice` as a list, which keeps the lattice's arrays and constants."""

    def __init__(self, lattice: Space, points: Sequence[Sequence[float]]) -> None:
        self._lattice, self._points = lattice, [tuple(point) for point in points]
        self.labels, self.name = list(map(lattice.decode, points)), "alternative"
        self.arrays, self.constants = lattice.arrays, lattice.constants

    @property
    def columns(self) -> tuple[str, ...]:
        return self._lattice.columns

    def values(self, name: str, X: Coordinates) -> NDArray[Any]:
        return self._lattice.values(name, np.array(self._points)[X[:, 0].astype(np.intp)])

    def encode(self, x: object) -> tuple[float, ...]:
        if (point := self._lattice.encode(x)) not in self._points:
            raise InputError(f"{self.describe(x)} is not one of the {self!r}.")
        return (float(self._points.index(point)),)

    def fields(self, x: Any) -> dict[str, Any]:
        return self._lattice.fields(x)

    def describe(self, x: object) -> str:
        return self._lattice.describe(x)

    def to_record(self) -> Record:
        points = list(map(list, self._points))
        return {"kind": "shortlist", "lattice": self._lattice.to_record(), "points": points}

    @classmethod
    def from_record(cls, record: Record) -> Space:
        return cls(record["lattice"], record["points"])
