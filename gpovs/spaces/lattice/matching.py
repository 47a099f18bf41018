"""Whole-number solutions of linear equalities, by matching the sums of many random vectors.

With uneven coefficients, solutions are too sparse for branch and bound or for moves of two axes. N
vectors make N² pairs, however, so equal sums are common, as in the birthday paradox.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Positions = NDArray[np.intp]

_DRAWN = 100_000
# A direction moves this many axes at most, each by up to twice this many levels.
_AXES, _STEP = 8, 3
_KEPT = 300


def points_on(
    equalities: Floats, totals: Floats, target: Floats, tops: Positions, rng: np.random.Generator
) -> Positions:
    """Positions p in a box with `equalities`·p = `totals`, the nearest to the `d` target first.

    Each half of the axes is drawn alone, and halves whose sums make up the totals are joined.
    """
    count, half = min(_DRAWN, 20 * _DRAWN // len(tops)), rng.permutation(len(tops)) % 2 == 0
    reach = (tops.max() + 1.0) ** rng.random((count, 1))
    drawn = np.rint(target + reach * rng.uniform(-1, 1, (count, len(tops)))).clip(0, tops)
    if len(equalities):
        first = _keys(drawn[:, half] @ equalities[:, half].T)
        second = _keys(totals - drawn[:, ~half] @ equalities[:, ~half].T)
        _, ours, theirs = np.intersect1d(first, second, return_indices=True)
        drawn = np.where(half, drawn[ours], drawn[theirs])
    return drawn[abs(drawn - target).sum(axis=1).argsort(kind="stable")].astype(np.intp)


def short_directions(equalities: Floats, rng: np.random.Generator) -> Positions:
    """Short steps that keep `k x d` equalities: differences of vectors with the same sums."""
    bound, found = np.flatnonzero(equalities.any(axis=0)), []
    groups = -(-len(bound) // _AXES)
    for _ in range(1 if groups == 1 else min(3 * groups, 30)):
        axes = rng.permutation(bound)[:_AXES]
        drawn = rng.integers(-_STEP, _STEP + 1, (_DRAWN // (2 * groups), len(axes)))
        drawn = drawn[np.argsort(keys := _keys(drawn @ equalities[:, axes].T), kind="stable")]
        steps = np.unique(np.diff(drawn, axis=0)[np.diff(np.sort(keys)) == 0], axis=0)
        steps = steps[steps.any(axis=1)]
        steps = steps[np.square(steps).sum(axis=1).argsort(kind="stable")[: _KEPT // groups + 1]]
        found.append(steps @ np.eye(equalities.shape[1], dtype=np.intp)[axes])
    return np.concatenate(found)


def _keys(sums: Floats) -> Floats:
    """A hash of each row of `n x k` sums. Rows that differ only by rounding get equal keys."""
    return (sums @ np.sqrt(np.arange(1, sums.shape[1] + 1) + 0.1)).round(7)
