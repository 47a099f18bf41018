"""An objective that a user's function gives exactly."""

from __future__ import annotations

import base64
import math
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from gpovs.errors import InputError
from gpovs.goals.formula import Floats
from gpovs.spaces.space import Coordinates, Space, copied

# On a space up to this size, a file keeps the function's value at every point.
_MOST_STORED = 200_000


class KnownFunction:
    """A user's objective function, mapping `n x d` points to `n` values, cached by point."""

    def __init__(self, function: Callable[[Any], float], space: Space) -> None:
        self._function, self._space = function, space
        self._values: dict[tuple[float, ...], float] = {}

    def __call__(self, X: Coordinates) -> Floats:
        rows = list(map(tuple, X.tolist()))
        for row in dict.fromkeys(rows).keys() - self._values.keys():
            self._values[row] = self._checked(row)
        return np.array([self._values[row] for row in rows])

    def _checked(self, row: tuple[float, ...]) -> float:
        x = self._space.answer(self._space.decode(row))
        try:
            if math.isfinite(value := float(self._function(copied(x)))):
                return value
        except Exception as error:
            raise InputError(f"objective(x) raised {error!r} at {x}.") from error
        raise InputError(f"objective(x) is {value} at {x}. Return a finite number.")

    def packed(self) -> str | None:
        """The function's value at every point, compressed as text, or None for a large space."""
        if not self._space.listed or len(self._space) > _MOST_STORED:
            return None
        values = self(self._space.coordinates()).astype("<f8")
        return base64.b64encode(zlib.compress(values.tobytes())).decode()

    @classmethod
    def unpacked(cls, packed: str, space: Space) -> KnownFunction:
        values = np.frombuffer(zlib.decompress(base64.b64decode(packed)), "<f8").tolist()
        known = cls(_lost, space)
        known._values = dict(zip(map(tuple, space.coordinates().tolist()), values, strict=True))
        return known


def _lost(x: object) -> float:
    raise LookupError("a study's file keeps no function")
