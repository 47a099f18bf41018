"""One named axis of a lattice."""

from __future__ import annotations

import math
import re
import sys
import warnings
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from numbers import Integral, Real
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.spaces.labels import to_json
from gpovs.spaces.sizes import length_of

MAX_LEVELS = 1_000_000
_LOG = re.compile(r"(log(2|10|arithmic|[-_ ]?(uniform|scale))?|ln|geometric)$", re.IGNORECASE)
# On a log scale, levels are about 5% apart.
_LEVELS_A_DECADE = 48


@dataclass(frozen=True)
class Axis:
    """The levels of one decision: numbers in rising order, or labels in the order given."""

    name: str
    levels: tuple[Any, ...]
    ordered: bool

    @classmethod
    def parse(cls, name: object, spec: object) -> Axis:
        """Read `(low, high)`, `(low, high, step)`, `(low, high, "log")`, or a list of levels."""
        if not isinstance(name, str) or not name:
            raise InputError(f"An axis needs a name, not {name!r}. Use text, such as 'agents'.")
        if isinstance(spec, tuple) and all(map(_is_number, spec)):
            return cls(name, _levels_between(name, spec), ordered=True)
        if isinstance(spec, range):
            _check_size(name, length_of(spec))
            return cls(name, tuple(spec if spec.step > 0 else spec[::-1]), ordered=True)
        match spec:
            case [low, high, str(word)] if (
                _is_number(low) and _is_number(high) and _LOG.match(word)
            ):
                if isinstance(spec, tuple):
                    return cls(name, _log_levels(name, low, high), ordered=True)
                _warn(
                    f"Axis {name!r} is a list, so it would have three labels. For a log scale, "
                    f"write the tuple {tuple(spec)}."
                )
        if hasattr(spec, "tolist"):
            _check_size(name, (*getattr(spec, "shape", ()), 1)[0])
            spec = spec.tolist()
        if isinstance(spec, str | bytes) or not isinstance(spec, Sequence):
            raise InputError(
                f"Axis {name!r} is {spec!r}. Give bounds (low, high) or (low, high, step), or a "
                f"list of levels; one fixed level is a list of one."
            )
        _check_size(name, len(spec))
        levels = [level.item() if isinstance(level, np.generic) else level for level in spec]
        check_distinct(f"Axis {name!r}", levels)
        if not all(map(_is_number, levels)):
            return cls(name, tuple(levels), ordered=False)
        _check_finite(name, levels)
        return cls(name, tuple(sorted(levels)), ordered=True)

    def to_record(self) -> list[object]:
        """The name and the levels, which are stored as a range if they are one."""
        levels = self.levels
        if len(levels) > 2 and all(type(level) is int for level in levels):
            steps = range(levels[0], levels[-1] + 1, levels[1] - levels[0])
            if len(steps) == len(levels) and tuple(steps) == levels:
                return [self.name, {"range": [steps.start, steps.stop, steps.step]}]
        return [self.name, to_json(list(levels))]

    def __len__(self) -> int:
        return len(self.levels)

    @cached_property
    def coordinates(self) -> NDArray[np.float64]:
        """What a model sees of each level: the number itself, or a label's index."""
        return np.array(self.levels if self.ordered else range(len(self)), dtype=np.float64)

    @cached_property
    def crowded(self) -> bool:
        """Whether half the levels lie in a quarter of the range at one end, as doublings do."""
        low, middle, high = np.quantile(self.coordinates, [0, 0.5, 1])
        return len(self) > 3 and bool(min(middle - low, high - middle) < (high - low) / 4)

    def shares(self, coordinates: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each coordinate's place on the axis from 0 to 1: by rank if `crowded`, or by value."""
        knots = self.coordinates if self.crowded else self.coordinates[[0, -1]]
        return np.interp(coordinates, knots, np.linspace(0, 1, len(knots)))

    @cached_property
    def values(self) -> NDArray[Any]:
        """What a constraint sees of each level: the number, or the label itself."""
        return self.coordinates if self.ordered else np.fromiter(self.levels, dtype=object)

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return {level: position for position, level in enumerate(self.levels)}

    def position(self, level: Any) -> int:
        """Where `level` stands among the levels. A number may be off by rounding."""
        if isinstance(level, Hashable) and level in self._positions:
            return self._positions[level]
        if self.ordered and _is_number(level):
            nearest = int(np.abs(self.coordinates - level).argmin())
            if math.isclose(self.levels[nearest], level, rel_tol=1e-12):
                return nearest
        shown = self.levels if len(self) <= 8 else (*self.levels[:3], ..., self.levels[-1])
        levels = ", ".join("..." if each is ... else repr(each) for each in shown)
        raise InputError(f"{level!r} is not a level of {self.name!r}. Use one of: {levels}.")

    def level_at(self, coordinate: float) -> Any:
        """The level that has this coordinate."""
        return self.levels[self.position(coordinate) if self.ordered else int(coordinate)]


def check_distinct(owner: str, labels: Sequence[Any]) -> None:
    """Refuse labels that repeat. They need not be hashable."""
    try:
        repeated = [label for label, count in Counter(labels).items() if count > 1]
    except TypeError:
        first: dict[str, Any] = {}
        repeated = [x for i, x in enumerate(labels) if first.setdefault(repr(x), i) != i]
    if repeated:
        raise InputError(f"{owner} lists {repeated[0]!r} more than once. List each one once.")


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def _check_finite(name: str, numbers: Sequence[float]) -> None:
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"Axis {name!r} holds NaN or infinity. Use finite numbers.")


def _check_size(name: str, size: int) -> None:
    if size < 1:
        raise InputError(f"Axis {name!r} has no levels, so the space is empty. Give at least one.")
    if size > MAX_LEVELS:
        raise InputError(
            f"Axis {name!r} has {size:,} levels, and the limit is {MAX_LEVELS:,}. "
            f"Use a coarser step: (low, high, step)."
        )


def _warn(message: str) -> None:
    """Issue a warning that points to the user's line that makes the Lattice."""
    inside, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals["__name__"].startswith("gpovs."):
        inside, frame = inside + 1, frame.f_back
    warnings.warn(message, stacklevel=inside)


def _log_levels(name: str, low: float, high: float) -> tuple[Any, ...]:
    """Log-spaced levels: integers if both bounds are, and otherwise rounded to three digits."""
    _check_finite(name, (low, high))
    if not 0 < low < high:
        raise InputError(
            f"Axis {name!r} has a log scale from {low} to {high}. Give bounds with 0 < low < high."
        )
    size = max(9, math.ceil(_LEVELS_A_DECADE * (math.log10(high) - math.log10(low))) + 1)
    whole = isinstance(low, Integral) and isinstance(high, Integral)
    kind, inner = int if whole else float, np.geomspace(float(low), float(high), size).tolist()
    rounded = (round(each) if whole else float(f"{each:.3g}") for each in inner)
    return tuple(sorted({kind(low), kind(high), *(x for x in rounded if low < x < high)}))


def _levels_between(name: str, bounds: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(bounds) not in (2, 3):
        raise InputError(
            f"Axis {name!r} is a tuple of {len(bounds)}, but a tuple means (low, high) or "
            f"(low, high, step). To list levels, use square brackets: {list(bounds)}."
        )
    _check_finite(name, bounds)
    # Decimal fractions, so that (0, 1, 0.1) holds 0.3 and ends on 1.
    low, high, step = (Fraction(str(number)) for number in (*bounds, 1)[:3])
    if low > high:
        raise InputError(
            f"Axis {name!r} has reversed bounds {bounds}. Put the lower bound first: "
            f"{(bounds[1], bounds[0], *bounds[2:])}."
        )
    if step <= 0:
        raise InputError(f"Axis {name!r} has the step {bounds[2]}. Use a positive step.")
    # (0.0, 1.0) is far likelier to mean a share than two integers.
    share = high - low == 1 and not all(isinstance(number, Integral) for number in bounds)
    if len(bounds) == 2 and (share or (low.denominator, high.denominator) != (1, 1)):
        raise InputError(
            f"Axis {name!r} has bounds {bounds} that are not integers. "
            f"Add a step: (low, high, step)."
        )
    if low < high < low + step:
        raise InputError(
            f"Axis {name!r} has a step, {bounds[2]}, wider than its bounds. Use a smaller step, "
            f"or, to list three levels, square brackets: {list(bounds)}."
        )
    size = int((high - low) / step) + 1
    _check_size(name, size)
    if len(bounds) == 2 and not all(isinstance(number, Integral) for number in bounds):
        bounds = float(low), float(high)
        _warn(
            f"Axis {name!r} has the bounds {bounds} and no step, so only whole numbers will be "
            f"tried. For finer levels add one, as in {(*bounds, 0.1)}; or write ({low}, {high})."
        )
    if len(bounds) == 2 or all(isinstance(number, Integral) for number in bounds):
        return tuple(range(int(low), int(high) + 1, int(step)))
    # Dividing integers by one denominator gives the same floats as Fractions would, far faster.
    scale = math.lcm(low.denominator, step.denominator)
    first, stride = int(low * scale), int(step * scale)
    return tuple((first + position * stride) / scale for position in range(size))
