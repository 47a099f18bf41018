"""Part of a space."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpovs.spaces.space import Coordinates, Space


class Subset(Space):
    """The decisions of `whole` that a mask over its points keeps, with the same coordinates."""

    def __init__(self, whole: Space, kept: NDArray[np.bool_]) -> None:
        self.whole, self.kept = whole, kept

    @property
    def names(self) -> tuple[str, ...]:
        return self.whole.names

    def encode(self, x: Any) -> tuple[float, ...]:
        return self.whole.encode(x)

    def decode(self, row: Sequence[float]) -> Any:
        return self.whole.decode(row)

    def coordinates(self) -> Coordinates:
        return self.whole.coordinates()[self.kept]

    def design(self, size: int, rng: np.random.Generator, kind: str = "latin") -> Coordinates:
        points = self.coordinates()
        return points[np.resize(rng.choice(len(points), min(size, len(points)), False), size)]
