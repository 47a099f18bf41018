"""Which of a study's parameters can be modelled, and how their ranges follow earlier parameters.

Optuna shows a range only as each trial met it. So a range such as `0..20 - day` is learnt from the
trials: as a linear constraint if one fits them all, and otherwise as that of the nearest trial.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial
from scipy.spatial import KDTree

from gpovs.spaces.axis import MAX_LEVELS

Floats = NDArray[np.float64]

# How often a user may be expected to edit a range, besides once in ten trials.
_EDITS = 2


class Plane(NamedTuple):
    """An end of a range: the constant, plus each earlier parameter times its slope."""

    constant: float
    slopes: dict[str, float]


@dataclass(frozen=True)
class Nearest:
    """A range that is taken to be as in the trial whose `parents` were nearest.

    Attributes:
        parents: The earlier parameters that the range depends on, with their full ranges.
        seen: Their values in some trials, `n x parents`, with a choice as its position.
        ranges: The low end, the high end and the step in those trials, `n x 3`.
    """

    parents: dict[str, BaseDistribution]
    seen: Floats
    ranges: Floats

    def holds(self, parents: Floats, values: Floats) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which of `q` values seem to be in range, and for which the range is known."""
        distance, row = KDTree(self._placed(self.seen)).query(self._placed(parents))
        low, high, step = self.ranges[row].T
        steps, known = (values - low) / step, distance < 1e-9
        on_grid = np.abs(steps - steps.round()) < 1e-8
        return (steps > -1e-8) & (values < high + 1e-8 * step) & (on_grid | ~known), known

    def error(self) -> float:
        """How far each trial's range is from its neighbour's; infinite if one has two ranges."""
        rows = np.unique(np.hstack([self.seen, self.ranges]), axis=0)
        if len(rows) > len(np.unique(self.seen, axis=0)):
            return math.inf
        placed = self._placed(self.seen)
        pairs = KDTree(placed).query(placed, 2)[1]
        return float(np.abs(self.ranges[pairs[:, 0]] - self.ranges[pairs[:, 1]]).sum())

    def _placed(self, rows: Floats) -> Floats:
        """The rows as coordinates for distances: numbers scaled by range, and choices one-hot."""
        return np.column_stack(
            [
                column[:, None] == np.arange(len(each.choices))
                if isinstance(each, CategoricalDistribution)
                else column / (each.high - each.low)
                for column, each in zip(rows.T, self.parents.values(), strict=True)
            ]
        ).astype(float)


class Ranges:
    """The ranges of the discrete parameters that all of some completed trials have.

    Attributes:
        distributions: Each parameter's full range, by name.
        planes: The low and the high end of each range that is linear in earlier parameters.
        nearest: The ranges that depend on earlier parameters in another way.
    """

    def __init__(self, trials: Sequence[FrozenTrial]) -> None:
        self.distributions: dict[str, BaseDistribution] = {}
        self.planes: dict[str, tuple[Plane, Plane]] = {}
        self.nearest: dict[str, Nearest] = {}
        # In the order in which the objective asks for them.
        for name in trials[-1].distributions if trials else ():
            met = [trial.distributions.get(name) for trial in trials]
            if None not in met and is_discrete(met[-1]):
                self._add(name, trials)
        self.distributions = dict(sorted(self.distributions.items()))

    def _add(self, name: str, trials: Sequence[FrozenTrial]) -> None:
        earlier, latest = dict(self.distributions), trials[-1].distributions[name]
        periods = _periods(name, list(earlier), trials)
        met = [trial.distributions[name] for trial in periods[0]]
        runs = [each for each, _ in groupby(met)]
        if len(periods) > 1 + _EDITS + len(trials) // 10:
            return  # The range depends on something that is not modelled.
        edited = len(runs) <= 1 + _EDITS and len(set(runs)) == len(runs)
        # A range that the earlier parameters have squeezed to one value will open again.
        if len(runs) == 1 or (edited and not latest.single()):
            if not latest.single():
                self.distributions[name] = latest
            return
        if not all(map(is_discrete, met)):
            return
        seen = np.array([[_number(trial, each) for each in earlier] for trial in periods[0]])
        ranges = np.array([[each.low, each.high, each.step] for each in met], dtype=float)
        low, high, step = ranges[:, 0].min(), ranges[:, 1].max(), _common_step(ranges)
        planes = _planes(earlier, seen, ranges) if not latest.log and step == latest.step else None
        if planes:
            low -= step * math.floor((low - _extreme(planes[0], earlier, min)) / step + 1e-8)
            high += step * math.floor((_extreme(planes[1], earlier, max) - high) / step + 1e-8)
        kind = int if isinstance(latest, IntDistribution) else lambda x: float(f"{x:.14g}")
        whole = type(latest)(kind(low), kind(high), log=latest.log, step=kind(step))
        if not is_discrete(whole) or whole.single():
            return
        self.distributions[name] = whole
        if planes:
            self.planes[name] = planes
            return
        # The range may depend on only one earlier parameter, and the others would blur the
        # distances.
        singly = [Nearest({p: earlier[p]}, seen[:, [i]], ranges) for i, p in enumerate(earlier)]
        self.nearest[name] = min([*singly, Nearest(earlier, seen, ranges)], key=Nearest.error)


def is_discrete(distribution: BaseDistribution) -> bool:
    """Whether an axis can hold every value of the distribution."""
    if isinstance(distribution, CategoricalDistribution):
        return True
    return distribution.step is not None and size(distribution) <= MAX_LEVELS


def size(numbers: BaseDistribution) -> int:
    return round((numbers.high - numbers.low) / numbers.step) + 1


def _number(trial: FrozenTrial, name: str) -> float:
    return trial.distributions[name].to_internal_repr(trial.params[name])


def _periods(
    name: str, earlier: list[str], trials: Sequence[FrozenTrial]
) -> list[list[FrozenTrial]]:
    """Groups of consecutive trials, latest first, in which earlier parameters fix the range."""
    periods: list[list[FrozenTrial]] = [[]]
    ranges: dict[tuple[float, ...], BaseDistribution] = {}
    for trial in reversed(trials):
        key, met = tuple(_number(trial, each) for each in earlier), trial.distributions[name]
        if ranges.setdefault(key, met) != met:
            periods.append([])
            ranges = {key: met}
        periods[-1].append(trial)
    return periods


def _common_step(ranges: Floats) -> float:
    """The step of the coarsest grid that holds every range."""
    gaps = np.unique([*ranges[:, 2], *(ranges[:, 0] - ranges[0, 0])]).tolist()
    parts = [Fraction(gap).limit_denominator(10**9) for gap in gaps]
    below = math.lcm(*(each.denominator for each in parts))
    return math.gcd(*(int(each * below) for each in parts)) / below


def _planes(
    earlier: Mapping[str, BaseDistribution], seen: Floats, ranges: Floats
) -> tuple[Plane, Plane] | None:
    """Linear functions for both ends, if they fit exactly with two trials to spare."""
    plain = [not isinstance(d, CategoricalDistribution) and not d.log for d in earlier.values()]
    names = [name for name, kept in zip(earlier, plain, strict=True) if kept]
    design = np.column_stack([np.ones(len(seen)), seen[:, plain]])
    fitted, _, rank, _ = np.linalg.lstsq(design, ranges[:, :2])
    exact = np.abs(design @ fitted - ranges[:, :2]).max() < 1e-6 * ranges[:, 2].min()
    if not exact or rank <= len(names) or len(np.unique(design, axis=0)) < rank + 2:
        return None
    low, high = (
        Plane(constant, {name: slope for name, slope in zip(names, slopes, strict=True) if slope})
        for constant, *slopes in fitted.T.round(10).tolist()
    )
    return low, high


def _extreme(plane: Plane, earlier: Mapping[str, BaseDistribution], pick: Any) -> float:
    ends = ((slope * earlier[p].low, slope * earlier[p].high) for p, slope in plane.slopes.items())
    return plane.constant + sum(map(pick, ends))
