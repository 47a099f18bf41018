"""The highest of k curves mᵢ + √(hᵢ² + h²), at each of k values of h, in O(k log k).

Multiple comparisons with the best need these maxima. The lead of a curve with a larger hᵢ over one
with a smaller falls as h grows, so two curves cross at most once. A Li Chao tree can therefore hold
their upper envelope: it is a binary search tree over the sorted values of h, in which each node
keeps the highest, at its own h, of the curves that have reached it.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from gpovs.numerics.compiling import compiled

Floats = NDArray[np.float64]


def highest_upper_bounds(middles: Floats, halves: Floats, among: NDArray[np.bool_]) -> Floats:
    """For each j, the maximum of mᵢ − mⱼ + √(hᵢ² + hⱼ²) over i ≠ j in a mask; −inf if it has none.

    Args:
        middles: `k` finite centres m of independent intervals.
        halves: Their `k` half widths h, which may be infinite.
        among: `k`, the alternatives i that count.
    """
    order = np.argsort(halves, kind="stable")
    found = np.empty(len(order))
    found[order] = _in_sorted_order(middles[order], halves[order], among[order])
    return found


@compiled()
def _in_sorted_order(m: Floats, h: Floats, among: NDArray[np.bool_]) -> Floats:
    """Each j is looked up before it is inserted, in one sweep up the list and one down it."""
    k = len(m)
    found = np.full(k, -np.inf)
    for sweep in (np.arange(k), np.arange(k - 1, -1, -1)):
        tree = np.full(k, -1)
        for j in sweep:
            found[j] = max(found[j], _look_up(tree, m, h, j))
            if among[j]:
                _insert(tree, m, h, j)
    return found


@compiled()
def _look_up(tree: NDArray[np.int64], m: Floats, h: Floats, j: int) -> float:
    """The highest curve at hⱼ is on the path from the root to node j."""
    low, high, highest = 0, len(tree), -np.inf
    while low < high:
        node = (low + high) // 2
        i = tree[node]
        if i < 0:
            break
        highest = max(highest, m[i] - m[j] + math.hypot(h[i], h[j]))
        if j == node:
            break
        low, high = (low, node) if j < node else (node + 1, high)
    return highest


@compiled()
def _insert(tree: NDArray[np.int64], m: Floats, h: Floats, curve: int) -> None:
    low, high = 0, len(tree)
    while low < high:
        node = (low + high) // 2
        if tree[node] < 0:
            tree[node] = curve
            return
        narrow, wide = min(curve, tree[node]), max(curve, tree[node])
        # The curve that is lower at this node can be higher on one side of it only.
        if m[wide] - m[narrow] + _extra_reach(h[wide], h[narrow], h[node]) > 0:
            tree[node], curve, low = wide, narrow, node + 1
        else:
            tree[node], curve, high = narrow, wide, node


@compiled()
def _extra_reach(wide: float, narrow: float, h: float) -> float:
    """√(wide² + h²) − √(narrow² + h²), in a form that loses no digits when h is huge."""
    if wide == narrow:
        return 0.0
    if math.isinf(wide):
        return np.inf
    return (wide - narrow) * ((wide + narrow) / (math.hypot(wide, h) + math.hypot(narrow, h)))
