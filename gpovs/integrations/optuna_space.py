"""Optuna's discrete distributions as a lattice."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from optuna.distributions import BaseDistribution, CategoricalDistribution

from gpovs.integrations.optuna_ranges import Nearest, Plane, size
from gpovs.spaces import Lattice
from gpovs.spaces.space import Coordinates


class OptunaSpace:
    """Converts between a trial's parameters and the coordinates of a `lattice`.

    Args:
        planes: The low and the high end of each range that is linear in other parameters.
    """

    def __init__(
        self,
        distributions: Mapping[str, BaseDistribution],
        planes: Mapping[str, tuple[Plane, Plane]] | None = None,
    ) -> None:
        self.distributions, self.planes = dict(distributions), dict(planes or {})
        # Optuna's names may be any text, which a constraint could not hold.
        self._axes = {name: f"x{column}" for column, name in enumerate(distributions)}
        constraints = [
            self._constraint(name, sign, plane)
            for name, ends in self.planes.items()
            for sign, plane in zip((-1, 1), ends, strict=True)
            if plane.slopes
        ]
        axes = {self._axes[name]: _levels(each) for name, each in distributions.items()}
        self.lattice = Lattice(axes, constraints=constraints)

    def encode(self, params: Mapping[str, Any]) -> tuple[float, ...] | None:
        """The coordinates; None if a parameter is missing or, being enqueued, is off its axis."""
        with contextlib.suppress(KeyError, ValueError):
            return tuple(
                float(axis.coordinates[_position(self.distributions[name], params[name])])
                for name, axis in zip(self.distributions, self.lattice.axes, strict=True)
            )
        return None

    def decode(self, row: Sequence[float]) -> dict[str, Any]:
        return {
            name: _value(each, int(axis.coordinates.searchsorted(x)))
            for (name, each), axis, x in zip(
                self.distributions.items(), self.lattice.axes, row, strict=True
            )
        }

    def in_range(
        self, nearest: Mapping[str, Nearest], X: Coordinates, *, surely: bool
    ) -> NDArray[np.bool_]:
        """Which of `q x d` points seem to keep to the `nearest` ranges, or `surely` do."""
        kept = np.ones(len(X), dtype=bool)
        for name, rule in nearest.items():
            parents = np.column_stack([self._numbers(each, X) for each in rule.parents])
            holds, known = rule.holds(parents, self._numbers(name, X))
            kept &= holds & (known | (not surely))
        return kept

    def _numbers(self, name: str, X: Coordinates) -> Coordinates:
        """A parameter's values, or for a choice its positions."""
        column, each = list(self.distributions).index(name), self.distributions[name]
        positions = self.lattice.axes[column].coordinates.searchsorted(X[:, column])
        if isinstance(each, CategoricalDistribution):
            return positions.astype(float)
        return each.low + positions * each.step

    def _constraint(self, name: str, sign: int, plane: Plane) -> str:
        """sign·(value − plane) ≤ 0, in terms of positions along the axes."""
        slopes = {name: sign, **{parent: -sign * slope for parent, slope in plane.slopes.items()}}
        of, step = self.distributions, self.distributions[name].step
        terms = [
            f"{k * of[each].step / step:.12g}*{self._axes[each]}" for each, k in slopes.items()
        ]
        room = (sign * plane.constant - sum(k * of[each].low for each, k in slopes.items())) / step
        # The slack is for rounding in the fitted slopes.
        return f"{' + '.join(terms)} <= {room + 1e-6:.15g}"


def nearest_value(distribution: BaseDistribution, value: Any) -> object:
    """The value of a stepped distribution that is nearest to `value`."""
    position = round((value - distribution.low) / distribution.step)
    return _value(distribution, min(max(position, 0), size(distribution) - 1))


def _levels(distribution: BaseDistribution) -> Iterable[object]:
    if isinstance(distribution, CategoricalDistribution):
        # Text, since a lattice would take choices that are numbers as ordered.
        return [str(position) for position in range(len(distribution.choices))]
    if distribution.log:
        return np.log(np.arange(distribution.low, distribution.high + 1))
    return range(size(distribution))


def _position(distribution: BaseDistribution, value: object) -> int:
    number = distribution.to_internal_repr(value)
    if isinstance(distribution, CategoricalDistribution):
        return int(number)
    steps = (number - distribution.low) / distribution.step
    if abs(steps - round(steps)) > 1e-8 or not 0 <= round(steps) < size(distribution):
        raise ValueError(f"{value!r} is not a value of {distribution}.")
    return round(steps)


def _value(distribution: BaseDistribution, position: int) -> object:
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[position]
    # Rounding can carry the last step past the end, where Optuna would discard it.
    return min(distribution.low + position * distribution.step, distribution.high)
