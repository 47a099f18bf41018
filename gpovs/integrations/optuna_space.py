"""Optuna's discrete distributions as a lattice."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution

from gpovs.spaces import Lattice
from gpovs.spaces.axis import MAX_LEVELS


def is_discrete(distribution: BaseDistribution) -> bool:
    """Whether an axis can hold every value of the distribution."""
    if isinstance(distribution, CategoricalDistribution):
        return True
    return distribution.step is not None and _size(distribution) <= MAX_LEVELS


class OptunaSpace:
    """Converts between a trial's parameters and the coordinates of a `lattice`."""

    def __init__(self, distributions: Mapping[str, BaseDistribution]) -> None:
        self.distributions = dict(distributions)
        self.lattice = Lattice({name: _levels(each) for name, each in distributions.items()})

    def encode(self, params: Mapping[str, Any]) -> tuple[float, ...] | None:
        """The coordinates; None if a parameter is missing or, being enqueued, is off its axis."""
        with contextlib.suppress(KeyError, ValueError):
            return tuple(
                float(axis.coordinates[_position(self.distributions[name], params[name])])
                for name, axis in zip(self.lattice.names, self.lattice.axes, strict=True)
            )
        return None

    def decode(self, row: Sequence[float]) -> dict[str, Any]:
        return {
            axis.name: _value(self.distributions[axis.name], int(axis.coordinates.searchsorted(x)))
            for axis, x in zip(self.lattice.axes, row, strict=True)
        }


def _size(numbers: BaseDistribution) -> int:
    return round((numbers.high - numbers.low) / numbers.step) + 1


def _levels(distribution: BaseDistribution) -> Iterable[object]:
    if isinstance(distribution, CategoricalDistribution):
        # Text, since a lattice would take choices that are numbers as ordered.
        return [str(position) for position in range(len(distribution.choices))]
    if distribution.log:
        return np.log(np.arange(distribution.low, distribution.high + 1))
    return range(_size(distribution))


def _position(distribution: BaseDistribution, value: object) -> int:
    number = distribution.to_internal_repr(value)
    if isinstance(distribution, CategoricalDistribution):
        return int(number)
    steps = (number - distribution.low) / distribution.step
    if abs(steps - round(steps)) > 1e-8 or not 0 <= round(steps) < _size(distribution):
        raise ValueError(f"{value!r} is not a value of {distribution}.")
    return round(steps)


def _value(distribution: BaseDistribution, position: int) -> object:
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[position]
    # Rounding can carry the last step past the end, where Optuna would discard it.
    return min(distribution.low + position * distribution.step, distribution.high)
