"""Whether results are as sure as they say: intervals when all is equal, and feasibility."""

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


def covers_when_all_is_equal(task: tuple[int, bool]) -> bool:
    seed, shared = task
    own = np.random.default_rng(seed)
    space = gpovs.Lattice({"a": (1, 20), "b": (1, 20)})
    result = gpovs.minimize(
        lambda x, rng: (rng if shared else own).normal(5, 3), space, budget=100, seed=seed
    )
    return result.interval[0] <= 5 <= result.interval[1]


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
    print(f"Agents: {mean_and_error([sum(answer) for answer in answers])}", flush=True)
    for shared, noise in ((False, "independent noise"), (True, "one draw from the job's stream")):
        covered = sum(spread(covers_when_all_is_equal, [(seed, shared) for seed in SEEDS], workers))
        print(f"All equal, {noise}: covered in {covered} of {len(SEEDS)}", flush=True)
