"""Number the ways to share n items among m cells, so that arrays can be indexed by them.

With Sⱼ the items in the first j cells, a composition's rank is Σⱼ C(Sⱼ + j − 1, j) over j < m.
That is the combinatorial number system: it runs from 0, without gaps, for each n.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import comb

Integers = NDArray[np.int64]


def count_up_to(items: int, cells: int) -> int:
    """How many compositions there are of 0, 1, ..., `items` together."""
    return math.comb(items + cells, cells)


def layers(items: int, cells: int) -> list[Integers]:
    """For each n from 0 to `items`, the `count x cells` compositions of n in order of rank."""
    found = [np.zeros((1, cells), dtype=np.int64)]
    for n in range(1, items + 1):
        layer = np.empty((count_up_to(n, cells - 1), cells), dtype=np.int64)
        for cell, ranks in enumerate(successors(found[-1]).T):
            layer[ranks] = found[-1]
            layer[ranks, cell] += 1
        found.append(layer)
    return found


def rank(compositions: Integers) -> Integers:
    """The rank of each of `batch x cells` compositions: `batch`."""
    return _terms(compositions, extra=0).sum(axis=-1)


def successors(compositions: Integers) -> Integers:
    """The rank after one more item goes into each cell: `batch x cells`."""
    # An item in one cell raises every later Sⱼ by one.
    rises = _terms(compositions, extra=1) - _terms(compositions, extra=0)
    later = rises.sum(axis=-1, keepdims=True) - rises.cumsum(axis=-1)
    return rank(compositions)[..., None] + later


def _terms(compositions: Integers, extra: int) -> Integers:
    """C(Sⱼ + extra + j − 1, j) for j = 0, ..., m − 1, with 0 in place of the first."""
    sums = compositions.cumsum(axis=-1) - compositions + extra
    j = np.arange(compositions.shape[-1])
    table = comb(np.arange(sums.max() + 1)[:, None] + j - 1, j) * (j > 0)
    return table.round().astype(np.int64)[sums, j]
