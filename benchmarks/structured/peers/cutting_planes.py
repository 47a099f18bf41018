"""Cutting planes on a sample average, after Atlason, Epelman and Henderson (2004).

They take a finite difference in each period's staff. These simulators take only shifts, and a
difference for each shift would use the budget in a round or two. So a difference adds an agent to
several shifts that do not overlap, and the stated cover shares it out among the periods.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from benchmarks.structured.peers.answer import Answer
from benchmarks.structured.peers.covering import cheapest, close, excused, inputs, replicate
from benchmarks.structured.plan import Roster


def _directions(
    roster: Roster, levels: np.ndarray, broken: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Sets of shifts, `count x shifts`. Each prefers the broken periods that the others missed."""
    found, wanted = np.zeros((count, len(levels)), dtype=int), broken * 1.0
    for direction in found:
        worth = wanted @ roster.cover * rng.uniform(0.5, 1, len(levels)) * (levels < roster.tops)
        for shift in np.argsort(-worth)[: np.count_nonzero(worth)]:
            direction[shift] = not roster.cover[:, shift] @ roster.cover @ direction
        wanted = wanted / (1 + 9 * roster.cover @ direction)
    return found


def _slopes(follows: np.ndarray, directions: np.ndarray, falls: np.ndarray) -> np.ndarray:
    """How much one limit falls with each shift. What is ambiguous goes to its own period."""
    ridge = np.diag(np.r_[0.01, np.full(len(follows) - 1, 0.1)])
    rows = np.vstack([directions @ follows.T, ridge])
    return nnls(rows, np.r_[falls, np.zeros(len(follows))])[0] @ follows


def cutting_planes(
    roster: Roster,
    budget: int,
    rng: np.random.Generator,
    *,
    rounds: int = 3,
    differences: int = 2,
    part: float = 0.3,
    lags: int = 0,
    relief: float = 0.3,
    margin: float = -1.0,
    closing: float = 0.5,
    doubts: tuple[float, float] = (-1, 1),
) -> Answer:
    """Cut off each roster whose sample average breaks a limit, and close on the last.

    Every roster meets the same streams, and the differences use the first `part` of them. The
    first roster covers the loads, less `relief` times the work that the caps excuse. A cut is never
    undone, so a `margin` of standard errors below zero leaves near misses to the closing.
    Tuned: every keyword.
    """
    each = int((1 - closing) * budget) // rounds
    few = max(1, int(part * each / (1 + part * differences)))
    streams = rng.integers(2**63, size=each - few * differences)

    def sample(levels: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        return np.vstack([replicate(roster, levels, 1, np.random.default_rng(s)) for s in seeds])

    follows, rows, needs = (
        inputs(roster, lags),
        roster.cover,
        np.ceil(roster.loads - relief * excused(roster)),
    )
    levels = cheapest(roster, rows, needs)
    for _ in range(rounds):
        shares, budget = sample(levels, streams), budget - len(streams)
        mean = shares.mean(axis=0)
        excess = mean + margin * shares.std(axis=0) / np.sqrt(len(streams)) - 1
        if (excess <= 0).all():
            break
        directions = _directions(roster, levels, excess > 0, differences, rng)
        falls = np.array([shares[:few] - sample(levels + d, streams[:few]) for d in directions])
        budget -= few * differences
        # Those few streams may be lighter or heavier than the rest, and their falls with them.
        falls = falls.mean(axis=1) * np.sqrt(mean / shares[:few].mean(axis=0).clip(min=1e-9))
        for limit in np.flatnonzero(excess > 0):
            cut = _slopes(follows[limit], directions, falls[:, limit])
            if cut.max() > 1e-3:
                rows, needs = np.vstack([rows, cut]), np.r_[needs, cut @ levels + excess[limit]]
        levels = cheapest(roster, rows, needs)
    return close(roster, levels, budget, rng, doubts)
