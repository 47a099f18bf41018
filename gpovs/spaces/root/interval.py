"""A range of one real or whole number."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np

from gpovs.errors import InputError, check_number
from gpovs.spaces.space import Coordinates, Record, Space

# Beyond this, neighbouring integers share a float.
_LARGEST_INTEGER = 2**52


class Interval(Space):
    """The numbers from `low` to `high` inclusive. The simulator gets a float, or an int.

    Args:
        low: The lower end.
        high: The upper end.
        integer: Whether only whole numbers can be simulated.
        name: What tables and pictures call the number.
    """

    def __init__(self, low: float, high: float, *, integer: bool = False, name: str = "x") -> None:
        self.low, self.high = check_number("low", low), check_number("high", high)
        self.integer, self.name = integer, name
        if not isinstance(integer, bool):
            raise InputError(f"integer must be True or False, not {integer!r}.")
        if not 0 < 2 * (self.high - self.low) < math.inf:
            raise InputError(
                f"The range from {low!r} to {high!r} is empty or too long. "
                f"Give (low, high), with low below high."
            )
        ends = (self.low, self.high)
        if integer and not all(end.is_integer() and abs(end) <= _LARGEST_INTEGER for end in ends):
            raise InputError(
                f"An integer range cannot run from {low!r} to {high!r}. "
                f"Give whole numbers within ±2**52."
            )

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    def __repr__(self) -> str:
        kind = "integers" if self.integer else "numbers"
        return f"{kind} from {self.decode([self.low])} to {self.decode([self.high])}"

    def to_record(self) -> Record:
        ends = {"low": self.low, "high": self.high}
        return {"kind": "interval", **ends, "integer": self.integer, "name": self.name}

    def clip(self, x: float) -> float:
        """`x`, or the nearer end if it lies outside."""
        return min(max(float(x), self.low), self.high)

    def encode(self, x: object) -> tuple[float, ...]:
        inside = isinstance(x, Real) and self.low <= (number := float(x)) <= self.high
        if not inside or (self.integer and not number.is_integer()):
            raise InputError(f"{x!r} is not one of the {self!r}.")
        return (number,)

    def decode(self, row: Sequence[float]) -> float:
        return int(row[0]) if self.integer else float(row[0])

    def coordinates(self) -> Coordinates:
        if not self.integer:
            raise InputError(f"The {self!r} cannot be listed. Use a Lattice, or find_root().")
        return np.arange(self.low, self.high + 1, dtype=np.float64)[:, None]

    def design(self, size: int, rng: np.random.Generator, kind: str = "latin") -> Coordinates:
        if self.integer:
            levels = int(self.high - self.low) + 1
            distinct = rng.choice(levels, min(size, levels), replace=False)
            return np.resize(self.low + distinct, (size, 1)).astype(np.float64)
        shares = rng.random(size)
        if kind == "latin":
            shares = (rng.permutation(size) + shares) / size
        return np.interp(shares, (0, 1), (self.low, self.high))[:, None]
