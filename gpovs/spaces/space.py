"""The interface between a user's decisions and the coordinates that models see."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from torch import Tensor

Coordinates = NDArray[np.float64]


class Space(ABC):
    """A set of decisions. Each is a value `x` to the user and a row of d coordinates to a model."""

    # What the simulator takes before `rng`. If there are several, a decision is their tuple.
    arguments = "x"

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The names of the d coordinates."""

    @abstractmethod
    def encode(self, x: Any) -> tuple[float, ...]:
        """The coordinates of `x`. Refuses an `x` that is not in the space."""

    @abstractmethod
    def decode(self, row: Sequence[float]) -> Any:
        """The decision with these coordinates, as the simulator takes it."""

    @abstractmethod
    def coordinates(self) -> Coordinates:
        """The coordinates of every decision, `k x d`."""

    @abstractmethod
    def design(self, size: int, rng: np.random.Generator, kind: str = "latin") -> Coordinates:
        """A starting design, `size x d`, which repeats a decision only after using them all."""

    @property
    def listed(self) -> bool:
        """False for a lattice that is too large for `coordinates`."""
        return True

    def points(self) -> Tensor:
        """Every decision as a `k x d` float64 tensor in the user's units; a label is its index."""
        import torch

        return torch.tensor(self.coordinates())

    def answer(self, x: Any) -> Any:
        """The part of `x` that the user decides."""
        return x

    def fields(self, x: Any) -> dict[str, Any]:
        """`x` as named values, for a row of a table."""
        return dict(x) if isinstance(x, dict) else {self.names[0]: x}

    def describe(self, x: Any) -> str:
        """`x` in words, such as "s=18, S=53"."""
        return ", ".join(f"{name}={value!r}" for name, value in self.fields(x).items())
