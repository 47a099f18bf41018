"""An ambulance service in an invented city: which allocations answer enough calls in time?

The question follows Frazier's (2011) example of 11 bases in Edmonton. The map and every figure
here are made up.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpovs.problems.ambulance_day import Call, Place, response_times
from gpovs.spaces import Lattice

# Each base, and the percentage of calls that arise around it.
BASES: dict[Place, int] = {
    (10, 10): 20,
    (6, 12): 13,
    (14, 8): 12,
    (12, 15): 11,
    (8, 5): 10,
    (17, 13): 8,
    (3, 7): 7,
    (14, 3): 6,
    (7, 17): 5,
    (2, 15): 4,
    (18, 18): 4,
}
SCATTER_KM = 1.8
KM_PER_MINUTE = 0.8
MEAN_CARE_MINUTES = 45.0
IN_TIME_MINUTES = 8.0
REQUIRED_SHARE = 0.8
WARM_UP_MINUTES, DAY_MINUTES = 240.0, 1440.0

_PLACES, _SHARES = np.array(list(BASES)), np.array(list(BASES.values())) / 100


def space() -> Lattice:
    """Each `allocation`, by its number of ambulances, against each call rate."""
    return Lattice({"ambulances": (8, 27), "calls_per_hour": (3, 12, 0.5)})


def allocation(ambulances: int) -> list[Place]:
    """Each ambulance's base: the next goes where demand/(2·stationed + 1) is the highest."""
    claims = [(BASES[base] / (2 * n + 1), base) for base in BASES for n in range(ambulances)]
    return [base for _, base in sorted(claims, reverse=True)[:ambulances]]


def draw_calls(calls_per_hour: float, minutes: float, rng: np.random.Generator) -> list[Call]:
    """Poisson calls, scattered normally around the bases, with gamma times of care."""
    count = rng.poisson(calls_per_hour * minutes / 60)
    times = np.sort(rng.uniform(0, minutes, count))
    places = rng.normal(rng.choice(_PLACES, count, p=_SHARES), SCATTER_KM)
    cares = rng.gamma(4, MEAN_CARE_MINUTES / 4, count)
    return list(map(Call, times.tolist(), map(tuple, places.tolist()), cares.tolist()))


def simulate(x: Mapping[str, Any], rng: np.random.Generator) -> float:
    """The share of one day's calls that are reached in time, after a warm-up."""
    calls = draw_calls(x["calls_per_hour"], WARM_UP_MINUTES + DAY_MINUTES, rng)
    responses = response_times(calls, allocation(x["ambulances"]), KM_PER_MINUTE)
    in_time = [
        response <= IN_TIME_MINUTES
        for call, response in zip(calls, responses, strict=True)
        if call.time >= WARM_UP_MINUTES
    ]
    return sum(in_time) / len(in_time) if in_time else 1.0
