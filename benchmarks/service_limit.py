"""Whether the fewest agents that are said to meet a service level do meet it."""

from __future__ import annotations

import argparse
from functools import cache

import numpy as np

import gpovs
from benchmarks.common import mean_and_error, spread
from gpovs.problems import staffing

SEEDS = range(3000, 3030)
STAFFING = staffing()
SPACE = gpovs.Lattice({"early": (6, 16), "middle": (1, 11), "late": (4, 14)})
REQUIRED = 0.8


@cache
def service_level(*agents: int) -> float:
    """From 1,000 fresh days, which leaves a standard error near 0.001."""
    x, rng = dict(zip(SPACE.names, agents, strict=True)), np.random.default_rng(77)
    return float(np.mean([STAFFING.simulate(x, rng)["service_level"] for _ in range(1000)]))


def cheapest_staffing(seed: int) -> tuple[float, tuple[int, ...]]:
    result = gpovs.minimize(
        STAFFING.simulate,
        SPACE,
        objective=lambda x: sum(x.values()),
        subject_to=f"service_level >= {REQUIRED}",
        budget=100,
        seed=seed,
    )
    return result.probability_feasible, tuple(result.best.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int)
    workers = parser.parse_args().workers
    claims, answers = zip(*spread(cheapest_staffing, SEEDS, workers), strict=True)
    feasible = sum(service_level(*answer) >= REQUIRED for answer in answers)
    print(f"Staffing: feasible in {feasible} of {len(SEEDS)}; mean claim {np.mean(claims):.3f}")
    print(f"Agents: {mean_and_error([sum(answer) for answer in answers])}")
