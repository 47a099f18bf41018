"""Share out replications in one stage, so as to maximize the expected best mean.

With Fᵢ(u; n) the CDF of alternative i's mean after n more replications, E[max] is a constant less
∫ Πᵢ Fᵢ(u; nᵢ) du. That is not concave in n: a few replications are worth next to nothing, so
handing them out one at a time fails.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from itertools import chain, combinations

import numpy as np

from gpovs.numerics.selection.compositions import Integers, count_up_to
from gpovs.numerics.selection.shrinkage import Floats

# Every allocation is compared if the budget, and the size of the table of them, are within these.
_MOST_LISTED, _MOST_ROWS = 2000, 200_000
# A move is sought among this many of the most promising donors, and as many recipients.
_PAIRED = 24
_FINALISTS = 4
# A move must add this share of the gain so far.
_LEAST_GAIN = 1e-6


class Allocations:
    """The ways to share a `budget` among k alternatives, valued on a grid.

    Args:
        cdf: From i, n and some values u, to Fᵢ(u; n).
        edges: Increasing values, between which the CDFs are taken as constant.
        size: k.
        budget: The sum of the counts.
    """

    def __init__(
        self, cdf: Callable[[int, int, Floats], Floats], edges: Floats, size: int, budget: int
    ) -> None:
        self._size, self._budget, self._widths = size, budget, np.diff(edges)
        middles = edges[:-1] + self._widths / 2
        # Never 0, so that a factor can be divided out again.
        self._row = lru_cache(20_000)(lambda i, n: cdf(i, n, middles).clip(min=1e-30))
        self._loss_now = self._loss(np.zeros(size, dtype=np.int64))

    @property
    def few(self) -> bool:
        if self._budget > _MOST_LISTED:
            return False
        return count_up_to(self._budget, self._size - 1) * self._size <= _MOST_ROWS

    def listed(self) -> list[Integers]:
        """The best few allocations, out of every possible one."""
        places = self._budget + self._size - 1
        bars = combinations(range(places), self._size - 1)
        every = np.diff([(-1, *each, places) for each in bars]) - 1
        return sorted(every, key=self._loss)[:_FINALISTS]

    def searched(self) -> list[Integers]:
        """The best few local optima. Each search starts from equal shares among some leaders."""
        blank = np.zeros(self._size, dtype=np.int64)
        starts, alone = [], self._budget * np.eye(self._size, dtype=np.int64)
        order = np.argsort([self._loss(each) for each in alone], kind="stable")
        for many in np.unique(np.geomspace(1, min(self._size, self._budget), 7).round()):
            counts = blank.copy()
            counts[order[: int(many)]] = np.diff(np.linspace(0, self._budget, int(many) + 1) // 1)
            starts.append(self._climbed(counts))
        return sorted(np.unique(starts, axis=0), key=self._loss)[:_FINALISTS]

    def _rows(self, counts: Integers) -> Floats:
        return np.array([self._row(i, n) for i, n in enumerate(counts.tolist())])

    def _loss(self, counts: Integers) -> float:
        return float(self._rows(counts).prod(axis=0) @ self._widths)

    def _climbed(self, counts: Integers) -> Integers:
        """Move replications between pairs, in large lots and then small, until no move gains."""
        ladder = np.unique(np.geomspace(1, self._budget, 12).round().astype(int))[::-1]
        while True:
            before = counts
            for lot in chain(np.unique(counts[counts > 0]), ladder):
                while (moved := self._moved(counts, int(lot))) is not None:
                    counts = moved
            if counts is before:
                return counts

    def _moved(self, counts: Integers, lot: int) -> Integers | None:
        """The counts after the best move of `lot` replications, if it gains."""
        able = np.flatnonzero(counts >= lot)
        if not len(able):
            return None
        now = self._rows(counts)
        weights = now.prod(axis=0) * self._widths
        less, more = self._rows((counts - lot).clip(min=0)) / now, self._rows(counts + lot) / now
        givers = able[(less[able] @ weights).argsort()[:_PAIRED]]
        takers = (more @ weights).argsort()[:_PAIRED]
        losses = (less[givers] * weights) @ more[takers].T
        losses[givers[:, None] == takers] = np.inf
        giver, taker = np.unravel_index(losses.argmin(), losses.shape)
        gain = self._loss_now - weights.sum()
        if not losses[giver, taker] < weights.sum() * (1 - 1e-12) - _LEAST_GAIN * gain:
            return None
        moved = counts.copy()
        moved[[givers[giver], takers[taker]]] += -lot, lot
        return moved
