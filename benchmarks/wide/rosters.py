"""Rosters, with optima by integer programming."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import milp
from scipy.sparse import lil_array

from benchmarks.wide.task import Point, Task
from gpovs.problems.call_centre import ROUND_THE_CLOCK, CallCentre, Shift, shifts_between
from gpovs.problems.call_centre_chain import mean_cost, mean_hang_ups

_MOST = 20

TWO_PEAKS = replace(
    ROUND_THE_CLOCK,
    calls_per_hour=(
        *(90, 70, 60, 60, 80, 130, 200, 280, 310, 270, 210, 180),
        *(190, 170, 160, 190, 250, 320, 340, 300, 230, 170, 130, 110),
    ),
    shifts=shifts_between(
        *((0, 6), (0, 8), (4, 10), (5, 13), (6, 10), (7, 11), (7, 15), (9, 17)),
        *((10, 18), (12, 20), (15, 19), (15, 23), (16, 20), (17, 22), (16, 24), (18, 24)),
    ),
    mean_patience=3.0,
)


def shares_lost(centre: CallCentre, x: Point) -> np.ndarray:
    return mean_hang_ups(centre, x) / centre.calls_per_hour


def _hang_ups(centre: CallCentre, hour: int, before: int, now: int) -> float:
    """In an hour, by its own agents and the last hour's. Earlier hours are ignored."""
    calls = centre.calls_per_hour[max(hour - 1, 0) : hour + 2]
    crews = dict(zip("abc", [before, now, max(now, 1)][hour == 0 :][: len(calls)], strict=False))
    shifts = tuple(Shift(name, range(i, i + 1)) for i, name in enumerate(crews))
    return mean_hang_ups(replace(centre, calls_per_hour=calls, shifts=shifts), crews)[min(hour, 1)]


def best_roster(centre: CallCentre, limit: float | None) -> dict[str, int]:
    """The least wages within the limit; with none, the least wages plus penalties.

    Each hour takes one pair of crews, its own and the last hour's, from 0.6 to 1.6 times the load.
    """
    hours, d = range(len(centre.calls_per_hour)), len(centre.shifts)
    loads = np.array(centre.calls_per_hour) * centre.service_times.mean / 60
    crews = [range(max(1, int(0.6 * load)), int(1.6 * load) + 8) for load in loads]
    pairs = [(h, a, b) for h in hours for a, b in product(crews[h - 1] if h else [1], crews[h])]
    lost = {pair: _hang_ups(centre, *pair) for pair in pairs}
    pairs = [p for p in pairs if limit is None or lost[p] <= limit * centre.calls_per_hour[p[0]]]
    # For each hour: one pair in all; its crew is the roster's; and the next hour's pair follows it.
    links = {(h, b): 2 * len(hours) + i for i, (h, b) in enumerate(product(hours, range(70)))}
    rows = lil_array((2 * len(hours) + len(links), d + len(pairs)))
    for column, shift in enumerate(centre.shifts):
        rows[[len(hours) + h for h in shift.hours], column] = -1
    for column, (h, a, b) in enumerate(pairs, start=d):
        rows[h, column], rows[len(hours) + h, column] = 1, b
        rows[links[h, b], column] = h < hours[-1]
        if h:
            rows[links[h - 1, a], column] = -1
    totals = 1.0 * (np.arange(rows.shape[0]) < len(hours))
    price = centre.penalty(centre.mean_patience, 1) if limit is None else 0
    costs = [centre.hourly_wage * len(s.hours) for s in centre.shifts]
    found = milp(
        costs + [price * lost[pair] for pair in pairs],
        constraints=(rows, totals, totals),
        integrality=1,
        bounds=([0] * (d - 1) + [1] + [0] * len(pairs), [_MOST] * d + [1] * len(pairs)),
        options={"mip_rel_gap": 0},
    )
    return {s.name: round(n) for s, n in zip(centre.shifts, found.x, strict=False)}


def roster(centre: CallCentre, limit: float | None, best: tuple[int, ...]) -> Task:
    space = centre.rosters(_MOST)
    mean = centre.wages if limit else partial(mean_cost, centre)
    return Task(
        space,
        centre.simulate_by_hour,
        mean,
        mean(dict(zip(space.names, best, strict=True))),
        centre.wage_bill + " + sum(penalty)" * (limit is None),
        limit=limit,
        centre=centre,
    )
