"""The part of a space that failures have not ruled out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpovs.spaces.lattice.moves import AxisMoves
from gpovs.spaces.lattice.steps import Steps
from gpovs.spaces.space import Coordinates, Space

# Maps `n x d` points to two masks: which may be simulated, and which have given a result.
Verdicts = Callable[[Coordinates], tuple[NDArray[np.bool_], NDArray[np.bool_]]]


class Subset(Space):
    """The decisions of `whole` that may be simulated, with the same coordinates."""

    def __init__(self, whole: Space, verdicts: Verdicts) -> None:
        self.whole, self.verdicts, self.width = whole, verdicts, whole.width

    @property
    def names(self) -> tuple[str, ...]:
        return self.whole.names

    @cached_property
    def decisions(self) -> Space:
        """The decisions usable under every scenario. A result under any shows that one works."""
        if self.whole.decisions is self.whole:
            return self

        def verdicts(X: Coordinates) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
            usable, worked = (x.reshape(-1, self.width) for x in self.verdicts(self.points_of(X)))
            return np.logical_and.reduce(usable.T), np.logical_or.reduce(worked.T)

        return Subset(self.whole.decisions, verdicts)

    def points_of(self, X: Coordinates) -> Coordinates:
        return self.whole.points_of(X)

    @property
    def listed(self) -> bool:
        return self.whole.listed

    @property
    def spatial(self) -> bool:
        return self.whole.spatial

    @property
    def wide(self) -> bool:
        return self.whole.wide

    def obvious(self, most: int = 5) -> Coordinates:
        return self._usable(self.whole.obvious(most))

    def moves(self, x: Coordinates, rng: np.random.Generator) -> AxisMoves:
        return self.whole.moves(x, rng)

    def steps(self, x: Coordinates) -> Steps:
        return self.whole.steps(x)

    @cached_property
    def kept(self) -> NDArray[np.bool_]:
        """A mask over the whole space's points. A decision that fails under any scenario is out."""
        usable = self.verdicts(self.whole.coordinates())[0]
        return usable.reshape(-1, self.width).all(axis=1).repeat(self.width)

    def __len__(self) -> int:
        return int(self.kept.sum())

    def encode(self, x: object) -> tuple[float, ...]:
        return self.whole.encode(x)

    def decode(self, row: Sequence[float]) -> Any:
        return self.whole.decode(row)

    def describe(self, x: object) -> str:
        return self.whole.describe(x)

    def coordinates(self) -> Coordinates:
        return self.whole.coordinates()[self.kept]

    def design(self, size: int, rng: np.random.Generator, kind: str = "latin") -> Coordinates:
        drawn = self.coordinates() if self.listed else self.whole.design(5 * size, rng, "uniform")
        usable = drawn if self.listed else self._usable(drawn)
        points = usable if len(usable) else drawn
        return points[np.resize(rng.choice(len(points), min(size, len(points)), False), size)]

    def feasible(self, X: Coordinates) -> Coordinates:
        return self._usable(self.whole.feasible(X))

    def around(self, X: Coordinates, size: int, rng: np.random.Generator) -> Coordinates:
        return self._usable(self.whole.around(X, size, rng))

    def along(self, x: Coordinates, X: Coordinates, rng: np.random.Generator) -> Coordinates:
        return self._usable(self.whole.along(x, X, rng))

    def dependable(self, X: Coordinates) -> NDArray[np.bool_]:
        return self.verdicts(X)[1]

    def _usable(self, X: Coordinates) -> Coordinates:
        return X[self.verdicts(X)[0]]
