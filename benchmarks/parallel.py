"""What eight workers gain in speed, and cost in the final gap, on the inventory problem."""

from __future__ import annotations

import argparse
import time
from collections import deque
from typing import Any

import numpy as np

import gpovs
from benchmarks.common import mean_and_error, spread
from gpovs.problems import inventory

PROBLEM = inventory()


def replications_a_second(workers: int, budget: int) -> float:
    """From the call to its return, so with the workers' start-up and the final fit."""
    simulate = PROBLEM.simulate

    def slow(x: dict[str, int], rng: np.random.Generator) -> Any:
        time.sleep(2)
        return simulate(x, rng)

    start = time.perf_counter()
    gpovs.minimize(slow, PROBLEM.space, budget=budget, workers=workers, seed=0, progress=False)
    return budget / (time.perf_counter() - start)


def gaps(seed: int) -> list[float]:
    """The gap after 100 replications with 1 and with 8 under way, which finish in turn."""
    found = []
    for workers in (1, 8):
        study = gpovs.Study(PROBLEM.space, direction="minimize", seed=seed)
        running = deque(study.ask(workers))
        for asked in range(workers, 100 + workers):
            job = running.popleft()
            study.tell(job, PROBLEM.simulate(job.x, job.rng))
            running.extend(study.ask() if asked < 100 else [])
        found.append(PROBLEM.gap(study.result().best))
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["speed", "gap"])
    if parser.parse_args().part == "speed":
        gpovs.minimize(PROBLEM.simulate, PROBLEM.space, budget=12, progress=False)
        one, eight = replications_a_second(1, 20), replications_a_second(8, 104)
        print(
            f"Replications a second: {one:.2f} with 1, {eight:.2f} with 8: {eight / one:.1f} times"
        )
    else:
        serial, parallel = np.array([*spread(gaps, range(1000, 1020), None)]).T
        print(f"Mean gap: {mean_and_error(serial)} with 1, {mean_and_error(parallel)} with 8")
        print(f"Difference: {mean_and_error(parallel - serial)}")
