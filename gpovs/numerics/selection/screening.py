"""Kim and Nelson's pairwise elimination, without a k x k table of variances.

With known variances v, the difference of alternatives i and l has the variance S²ᵢₗ = vᵢ + vₗ.
Otherwise S²ᵢₗ = |cᵢ − cₗ|², where cᵢ holds i's first stage, centred and divided by √(n₀ − 1).
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpovs.numerics.compiling import compiled

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


@compiled()
def _pair_variance(c: Floats, i: int, other: int) -> float:
    total = 0.0
    for j in range(c.shape[1]):
        total += (c[i, j] - c[other, j]) ** 2
    return total


@compiled()
def least_pair_variances(c: Floats) -> Floats:
    """minₗ S²ᵢₗ over l ≠ i, `runs x k`, from `runs x k x n₀` c. The work is O(k²)."""
    least = np.full(c.shape[:2], np.inf)
    for run in range(len(c)):
        first = c[run]
        for i in range(len(first)):
            for other in range(i):
                variance = _pair_variance(first, i, other)
                least[run, i] = min(least[run, i], variance)
                least[run, other] = min(least[run, other], variance)
    return least


@compiled()
def _from_the_highest(sums: Floats, alive: Mask) -> NDArray[np.int64]:
    members = np.nonzero(alive)[0]
    return members[np.argsort(-sums[members], kind="mergesort")]


@compiled()
def screen_known(sums: Floats, alive: Mask, v: Floats, slope: float, shrink: Floats) -> Mask:
    """`screen_estimated` for `runs x k` known variances v, against every survivor, in O(k log k).

    Of those ahead of i, the one with the highest Yₗ − slope·vₗ drops it if any does.
    """
    kept = alive.copy()
    for run in range(len(sums)):
        strongest = -np.inf
        for i in _from_the_highest(sums[run], alive[run]):
            total, margin = sums[run, i], slope * v[run, i]
            kept[run, i] = strongest - total + shrink[run] < margin
            strongest = max(strongest, total - margin)
    return kept


@compiled()
def screen_estimated(
    sums: Floats, alive: Mask, c: Floats, least: Floats, slope: float, shrink: Floats, leaders: int
) -> Mask:
    """Keep i unless some l has Yₗ − Yᵢ > max(0, slope·S²ᵢₗ − shrink): a `runs x k` mask.

    Of survivors that tie exactly once their margin has shrunk to 0, only the first is kept.

    Args:
        sums: `runs x k`, the Y.
        alive: `runs x k`, those that are still in contention.
        c: `runs x k x n₀`.
        least: `runs x k` lower bounds on each one's S²ᵢₗ, which only save work.
        slope: h²/(2δ).
        shrink: `runs`, δt/2.
        leaders: Only this many survivors, those with the highest Y, are tried as l.
    """
    kept = alive.copy()
    for run in range(len(sums)):
        total, first = sums[run], c[run]
        members = _from_the_highest(total, alive[run])
        for place, i in enumerate(members):
            for other in members[: min(place, leaders)]:
                lead = total[other] - total[i] + shrink[run]
                if lead < slope * least[run, i]:
                    break
                if lead >= slope * _pair_variance(first, i, other):
                    kept[run, i] = False
                    break
    return kept
