"""Results so bad that they mark a design as unusable, as a penalty of 1e10 does.

A GP that fitted them would see all other results as equal. They are found by a gap: if the j best
points lie within a distance l of the best, then among points spread evenly the next lies beyond r·l
with a chance of r^(1 − j). A rare disaster leaves such a gap too, but does not come twice running.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_CHANCE, _LEAST_RATIO = 1e-3, 10.0
_TRIED_AGAIN = 2
_REACH = 4.0


class Extremes(NamedTuple):
    """The `points` to treat as failing, the results that lie `beyond` a value, and any `unsure`."""

    points: frozenset[int] = frozenset()
    beyond: float = -math.inf
    unsure: tuple[int, ...] = ()


def find_extremes(
    points: NDArray[np.int64], values: NDArray[np.float64], design: int, *, batched: bool = False
) -> Extremes:
    """From each result's point and value, higher being better, and the starting design's size.

    A `batched` search puts close rivals on one stream, where they nearly tie and so leave a false
    gap. Only its starting design is judged.
    """
    numbers, firsts, rows, counts = np.unique(points, True, True, True)
    if len(numbers) < 3:
        return Extremes()
    means = np.bincount(rows, values) / counts
    losses, order = means.max() - means, firsts.argsort()
    losses[losses < 1e-13 * abs(means.max())] = 0
    # A search crowds around the best, which widens gaps by itself.
    gap = _gap(losses[order[:design]], 1) or (None if batched else _gap(losses, 2))
    if gap is None:
        return Extremes()
    # Results that come later fill the gap, so the fence stays near the earliest ordinary ones.
    middle = math.sqrt(gap[0]) * math.sqrt(gap[1])
    ordinary = losses[order][losses[order] < middle][:design]
    fence = min(middle, max(_REACH * float(np.quantile(ordinary, 0.8)), gap[0]))
    out, beyond = order[losses[order] > fence], float(means.max() - fence)
    lucky = np.bincount(rows, values > beyond) > 0
    again = out[counts[out] > 1]
    unsure = numbers[out[counts[out] == 1]][: max(0, _TRIED_AGAIN - len(again))]
    confirmed = (~lucky[again]).sum() >= max(1, lucky[again].sum())
    return Extremes(
        frozenset(numbers[out].tolist() * int(confirmed)), beyond, tuple(unsure.tolist())
    )


def _gap(losses: NDArray[np.float64], power: int) -> tuple[float, float] | None:
    """The two ends of the lowest gap that is too wide for chance, with ratios to this power."""
    losses = np.unique(losses)
    lows, highs = losses[1:-1], losses[2:]
    ratios = np.maximum(_CHANCE ** (-1 / np.arange(1, len(lows) + 1)), _LEAST_RATIO) ** power
    (wide,) = (highs > ratios * lows).nonzero()
    return (lows[wide[0]], highs[wide[0]]) if len(wide) else None
