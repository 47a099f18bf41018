"""Exponential stations in series that share a fixed total of buffers. The cost is −throughput."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import permutations

import numpy as np
from scipy.sparse import coo_array

from benchmarks.wide.task import Point, Task, levels, numbered, spending

RATES, TOTAL = (1.8, 1.6, 1.0, 0.9, 1.7, 1.3, 1.0), 15
_WARM_UP, _LENGTH = 200, 500


def simulate(x: Point, rng: np.random.Generator) -> dict[str, float]:
    """Job n leaves station i at max(max(Dᵢ₋₁(n), Dᵢ(n − 1)) + Tᵢ(n), Dᵢ₊₁(n − bᵢ − 1))."""
    left = [[0.0] * (TOTAL + 2) for _ in range(len(RATES) + 1)]
    room, end = [*(levels(x) + 1).tolist(), 1], _WARM_UP + _LENGTH
    for works in (rng.standard_exponential((2 * end, len(RATES))) / RATES).tolist():
        time = 0.0
        for i, work in enumerate(works):
            left[i].append(time := max(max(time, left[i][-1]) + work, left[i + 1][-room[i]]))
        if time > end:
            break
    return {"cost": -sum(_WARM_UP < time <= end for time in left[-2]) / _LENGTH}


@cache
def throughput(buffers: tuple[int, ...]) -> float:
    """In the steady state. A state counts the jobs whose next service is at each later station."""
    sizes = np.array(buffers) + 3
    states = np.indices(sizes).reshape(len(sizes), -1)
    blocked, jumps = np.zeros(states.shape[1], bool), []
    for i in reversed(range(len(RATES))):
        if i < len(buffers):
            # A job that blocks a station still takes up its place.
            blocked = states[i] + blocked > buffers[i] + 1
        (origins,) = (~blocked & (states[i - 1] > 0 if i else True)).nonzero()
        step = (np.arange(len(sizes)) == i) * 1 - (np.arange(len(sizes)) == i - 1)
        targets = np.ravel_multi_index(states[:, origins] + step[:, None], sizes)
        jumps.append((np.full(len(origins), RATES[i] / sum(RATES)), targets, origins))
    chances, *places = map(np.concatenate, zip(*jumps, strict=True))
    moves = coo_array((chances, places), shape=(states.shape[1],) * 2).tocsr()
    stay, now = 1 - moves.sum(axis=0), np.eye(1, states.shape[1])[0]
    while np.abs((later := moves @ now + stay * now) - now).sum() > 1e-9:
        now = later
    return RATES[-1] * now[states[-1] > 0].sum()


def swaps(buffers: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    for giver, taker in permutations(range(len(buffers)), 2):
        if buffers[giver]:
            yield tuple(b - (i == giver) + (i == taker) for i, b in enumerate(buffers))


def best_buffers() -> tuple[int, ...]:
    """Where no move of one buffer does better. That is not a proof, so the race checks it too."""
    best = (2, 2, 3, 3, 3, 2)
    while throughput(better := max(swaps(best), key=throughput)) > throughput(best):
        best = better
    return best


def line(best: tuple[int, ...]) -> Task:
    ones = np.ones(len(best), dtype=int)
    return Task(
        numbered(TOTAL * ones, f"{spending(ones)} == {TOTAL}"),
        simulate,
        lambda x: -throughput(tuple(x.values())),
        -throughput(best),
        prices=ones,
        funds=TOTAL,
        spend_all=True,
    )
