"""The interface between a user's decisions and the coordinates that models see."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.spaces.axis import Axis

if TYPE_CHECKING:
    from torch import Tensor

    from gpovs.spaces.lattice.array import Items
    from gpovs.spaces.lattice.moves import AxisMoves
    from gpovs.spaces.lattice.steps import Steps

Coordinates = NDArray[np.float64]
T = TypeVar("T")

# A JSON object.
Record = dict[str, Any]


def copied(x: T) -> T:
    """A copy of a decision, which the user's code may change without harm."""
    if type(x) is tuple and dict in map(type, pair := cast(tuple[Any, ...], x)):
        return cast(T, tuple(map(copied, pair)))
    if type(x) is not dict:
        return x
    parts = cast(dict[str, Any], x).items()
    return cast(T, {k: each.copy() if type(each) is np.ndarray else each for k, each in parts})


class Space(ABC):
    """A set of decisions. Each is a value `x` to the user and a row of d coordinates to a model."""

    # What the simulator takes before `rng`. If there are several, a decision is their tuple.
    arguments = "x"
    # For a model that relates the decisions, what each coordinate ranges over.
    axes: tuple[Axis, ...] = ()
    # How many points each decision has: one under each scenario.
    width = 1
    # By name, the decisions that have items, and the numbers that an expression may name.
    arrays: Mapping[str, Items] = {}
    constants: Mapping[str, NDArray[np.float64]] = {}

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
    def columns(self) -> tuple[str, ...]:
        """The names of a decision's `fields`."""
        return self.names

    @property
    def variables(self) -> tuple[str, ...]:
        """The parts of a decision that an expression may name."""
        return self.names

    def values(self, name: str, X: Coordinates) -> NDArray[Any]:
        """One of the `variables` at `n x d` points: numbers, or the labels themselves."""
        column = X[:, self.names.index(name)]
        axis = next((each for each in self.axes if each.name == name), None)
        return column if axis is None or axis.ordered else axis.values[column.astype(np.intp)]

    def corner(self) -> Coordinates:
        """`1 x d` coordinates at which an expression can be tried. They need not be feasible."""
        if self.spatial:
            return self.box_corners()[:1]
        return self.design(1, np.random.default_rng(0), "uniform")

    def box_corners(self) -> Coordinates:
        """The lowest and the highest coordinate of each of the `axes`, `2 x d`."""
        return np.array([axis.coordinates[[0, -1]] for axis in self.axes]).T

    def __len__(self) -> int:
        return len(self.coordinates())

    def __bool__(self) -> bool:
        return True

    @property
    def decisions(self) -> Space:
        """What the user chooses from, without any scenarios."""
        return self

    def points_of(self, X: Coordinates) -> Coordinates:
        """The `width` points of each of n decisions in turn: one under each scenario."""
        return X

    @property
    def spatial(self) -> bool:
        """Whether nearby decisions behave alike, as on a lattice."""
        return bool(self.decisions.axes)

    @property
    def listed(self) -> bool:
        """False for a lattice that is too large for `coordinates`."""
        return True

    @property
    def wide(self) -> bool:
        """Whether it is a lattice with so many axes that a search must use their structure."""
        return False

    def obvious(self, most: int = 5) -> Coordinates:
        """Up to `most` simple plans on a lattice, such as every axis at its middle, `n x d`."""
        return np.zeros((0, len(self.names)))

    def moves(self, x: Coordinates, rng: np.random.Generator) -> AxisMoves:
        """The moves of one axis at a time from `d` coordinates of a lattice."""
        raise TypeError(f"{self!r} is not a lattice")

    def steps(self, x: Coordinates) -> Steps:
        """The moves of all axes at once from `d` coordinates of a lattice."""
        raise TypeError(f"{self!r} is not a lattice")

    def points(self) -> Tensor:
        """Every decision as a `k x d` float64 tensor in the user's units; a label is its index."""
        import torch

        return torch.tensor(self.coordinates())

    def feasible(self, X: Coordinates) -> Coordinates:
        """The rows of the `n x d` coordinates that may be simulated."""
        return X

    def around(self, X: Coordinates, size: int, rng: np.random.Generator) -> Coordinates:
        """Up to `size` decisions, mostly near some of `n x d` if the space is `spatial`."""
        return self.design(size, rng, "uniform")

    def along(self, x: Coordinates, X: Coordinates, rng: np.random.Generator) -> Coordinates:
        """On a lattice, the point x moved by differences between rows of X, and by transfers."""
        return X[:0]

    def shares(self, X: Coordinates) -> Coordinates:
        """The `n x d` points scaled to the unit box, if the space is `spatial`."""
        if not self.spatial:
            return X
        return np.column_stack([axis.shares(x) for axis, x in zip(self.axes, X.T, strict=True)])

    def dependable(self, X: Coordinates) -> NDArray[np.bool_]:
        """Which of `n x d` points are known to work: all of them, unless calls have failed."""
        return np.ones(len(X), dtype=bool)

    def in_order(self, name: str, values: T | Mapping[Any, float]) -> T | list[float]:
        """Values that may be given as a dict by decision, as a list in the decisions' order."""
        if not isinstance(values, Mapping):
            return values
        try:
            listed = [values[self.decode(row)] for row in self.coordinates().tolist()]
        except KeyError as error:
            raise InputError(f"{name} has no entry for {error}. Give each one.") from None
        except TypeError:
            raise InputError(
                f"These alternatives cannot be a dict's keys. Give {name} as a list in their order."
            ) from None
        if len(listed) != len(values):
            raise InputError(f"{name} has keys that are not alternatives. Remove them.")
        return listed

    def to_record(self) -> Record:
        raise TypeError(f"{self!r} has no record")

    @classmethod
    def from_record(cls, record: Record) -> Space:
        """The space that gave this record, in which any inner space has already been read."""
        return cls(**{name: value for name, value in record.items() if name != "kind"})

    def answer(self, x: Any) -> Any:
        """The part of `x` that the user decides."""
        return x

    def fields(self, x: Any) -> dict[str, Any]:
        """`x` as named values, for a row of a table."""
        return dict(x) if isinstance(x, dict) else {self.names[0]: x}

    def in_words(self) -> str:
        """A description of the space for a report."""
        return repr(self)

    def describe(self, x: Any) -> str:
        """`x` in words, such as "s=18, S=53"."""
        return ", ".join(f"{name}={value!r}" for name, value in self.fields(x).items())
