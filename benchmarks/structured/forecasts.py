"""Rosters that must hold under three forecasts, none of which is the worst all day."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.structured.plan import Roster
from benchmarks.structured.rosters import backlog, backlog_slopes
from gpovs.problems.work_queue import WorkQueue

Desks = Mapping[str, WorkQueue]


def _desks(
    requests: Sequence[float], shifts: Sequence[tuple[int, int]], rate: int, peaks: dict[str, int]
) -> dict[str, WorkQueue]:
    """Each forecast is up to a fifth above the usual about its own hour, and else a tenth below."""
    usual = WorkQueue(
        requests=np.array(requests, dtype=float),
        shifts={f"from {first} for {length}": (first, length) for first, length in shifts},
        wages=np.array([30 + 20 * length for _, length in shifts]),
        rate=rate,
        most=25,
    )
    apart = {name: (np.arange(24) - hour + 12) % 24 - 12 for name, hour in peaks.items()}
    return {
        name: replace(usual, requests=usual.requests * (0.9 + 0.3 * np.exp(-((hours / 4) ** 2))))
        for name, hours in apart.items()
    }


OFFICE = _desks(
    [
        *(16, 12, 10, 10, 12, 20, 38, 62, 88, 104, 108, 100),
        *(90, 94, 102, 98, 86, 74, 66, 58, 48, 38, 28, 20),
    ],
    [*((h, 8) for h in (0, 5, 7, 8, 10, 12, 14, 16)), *((h, 4) for h in (6, 9, 13, 17))],
    rate=4,
    peaks={"early": 7, "midday": 13, "late": 20},
)
HELPLINE = _desks(
    [
        *(70, 52, 40, 32, 30, 34, 48, 76, 110, 132, 126, 112),
        *(108, 104, 110, 124, 146, 168, 176, 164, 146, 124, 104, 86),
    ],
    [*((h, 8) for h in (0, 6, 8, 11, 14, 16)), *((h, 5) for h in (0, 7, 12, 15, 17, 19))],
    rate=7,
    peaks={"night": 1, "morning": 10, "evening": 18},
)


def under_each(desks: Desks, cap: float, least: float) -> Roster:
    """Its limits are those of each forecast in turn."""
    each = [backlog(desk, cap, least, budget=600) for desk in desks.values()]
    return replace(
        each[0],
        scenarios=tuple(desks),
        simulate=lambda x, forecast, rng: desks[forecast].simulate(x, rng),
        limited=lambda levels: np.concatenate([one.limited(levels) for one in each]),
        caps=np.concatenate([one.caps for one in each]),
        cover=np.vstack([one.cover for one in each]),
        loads=np.concatenate([one.loads for one in each]),
    )


def office() -> Roster:
    return under_each(OFFICE, 3, 10_710)


def helpline() -> Roster:
    return under_each(HELPLINE, 2, 11_550)


def slopes(desks: Desks, plan: np.ndarray) -> np.ndarray:
    return np.vstack([backlog_slopes(desk, plan) for desk in desks.values()])
