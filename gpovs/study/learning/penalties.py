"""Results so bad that they mark a decision as unusable, as a penalty of 1e10 does.

A GP that fitted them would see all other results as equal. They are found by a gap: if the j best
points lie within a distance l of the best, then among points spread evenly the next lies beyond r·l
with a chance of r^(1 − j). A rare disaster leaves such a gap too, but does not come twice running.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpovs import constants

Floats = NDArray[np.float64]
Point = tuple[float, ...]

_TRIED_AGAIN = 2
# The fence lies at most this many times as far from the best as the ordinary results do.
_REACH = 4.0


class Penalties(NamedTuple):
    """The `points` to treat as failing, of which some may be `unsure` and worth a second try.

    `fences` gives the value beyond which each number's results count as penalties, by its row.
    """

    points: frozenset[Point] = frozenset()
    unsure: tuple[Point, ...] = ()
    fences: tuple[tuple[int, float], ...] = ()


@dataclass(frozen=True)
class SignedResults:
    """The simulated numbers of n results, each signed so that high is good.

    Attributes:
        numbers: Each distinct point's number, in order of first appearance.
        points: Each result's, `n`.
        values: The objective less its known part, and then a goal's terms: `(1 + terms) x n`.
    """

    numbers: dict[Point, int] = field(default_factory=dict)
    points: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    values: Floats | None = None

    def extended(self, X: Floats, values: Floats) -> SignedResults:
        numbers = dict(self.numbers)
        new = [numbers.setdefault(point, len(numbers)) for point in map(tuple, X.tolist())]
        values = values if self.values is None else np.hstack([self.values, values])
        return SignedResults(numbers, np.append(self.points, new).astype(np.int64), values)


def find_penalties(
    signed: SignedResults, bounds: Floats, design: int, traded: float = 0, periods: int = 1
) -> Penalties:
    """By one rule for every number.

    Args:
        signed: The results so far.
        bounds: The least worth that meets each term's limit, or NaN: `terms`.
        design: How many of the first points were spread evenly.
        traded: How far the objective's known part varies among the points. A simulated cost of that
            size is what the known one buys off, even if it is 0 at all the most generous plans.
        periods: Over how many a limited output may build up, as a backlog does.
    """
    if signed.values is None or len(signed.numbers) < 3:
        return Penalties()
    counts, names = np.bincount(signed.points), list(signed.numbers)
    means = np.array(
        [np.bincount(signed.points, row / counts[signed.points]) for row in signed.values]
    )
    met = ~(means[1:] < bounds[:, None]).any(axis=0)
    found, unsure, fences = list[int](), list[int](), list[tuple[int, float]]()
    for row, (each, bound) in enumerate(zip(means, [None, *bounds.tolist()], strict=True)):
        fence = _fence(each, design, bound, traded, periods)
        (out,) = (each < fence).nonzero()
        # What alone meets the limits is a price that must be paid, however high.
        if not len(out) or (not row and len(bounds) and met.any() and (each[met] < fence).all()):
            continue
        lucky = np.bincount(signed.points, signed.values[row] >= fence) > 0
        again = out[counts[out] > 1]
        once = out[counts[out] == 1][: max(0, _TRIED_AGAIN - len(again))]
        if len(once) or (~lucky[again]).sum() >= max(1, lucky[again].sum()):
            found, unsure, fences = [*found, *out], [*unsure, *once], [*fences, (row, fence)]
    return Penalties(
        frozenset(names[i] for i in found), tuple(names[i] for i in sorted({*unsure})), (*fences,)
    )


def _fence(means: Floats, design: int, bound: float | None, traded: float, periods: int) -> float:
    """The worth below which points lie beyond a gap, or −∞. A term has a `bound`, or NaN."""
    losses = means.max() - means
    losses[losses < 1e-13 * abs(means.max())] = 0
    if bound is not None:
        # Its link copes with any ratio that a queue gives, so only a far wider gap counts.
        gap = _gap(losses, 3, periods * np.fmax(0, np.fmax(means.max() - bound, abs(bound))))
    elif (gap := _gap(losses[:design], 1, traded)) is None:
        # A search crowds around the best, which widens gaps by itself. Close rivals on one stream
        # nearly tie as well, but what lies beyond them is most of the points.
        gap = _gap(losses, 2, traded)
        gap = gap if gap and (not design or (losses >= gap[1]).mean() < 0.5) else None
    if gap is None:
        return -math.inf
    # Results that come later fill the gap, so the fence stays near the earliest ordinary ones.
    middle = math.sqrt(gap[0]) * math.sqrt(gap[1])
    usual = float(np.quantile(losses[losses < middle][: design or None], 0.8))
    return float(
        means.max() - (min(middle, max(_REACH * usual, gap[0])) if bound is None else middle)
    )


def _gap(losses: Floats, power: int, least: float) -> tuple[float, float] | None:
    """The two ends of the lowest gap that is too wide for chance, with ratios to this power.

    Its near end counts as at `least` so far from the best.
    """
    losses = np.unique(losses)
    lows, highs = losses[1:-1].clip(min=least), losses[2:]
    by_chance = constants.PENALTY_CHANCE ** (-1 / np.arange(1, len(lows) + 1))
    (wide,) = (highs / np.maximum(by_chance, constants.PENALTY_RATIO) ** power > lows).nonzero()
    return (lows[wide[0]], highs[wide[0]]) if len(wide) else None
