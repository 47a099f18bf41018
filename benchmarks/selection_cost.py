"""What gpovs adds to the cost of cheap replications, as ratios to bare loops."""

from __future__ import annotations

import tracemalloc
from functools import partial
from typing import Any

import numpy as np

import gpovs
from benchmarks.common import best_time
from gpovs.policies import MCIZ

AIM = {"delta": 1, "confidence": 0.9}


def simulate(x: int, rng: np.random.Generator, size: int | None = None) -> Any:
    return rng.normal(float(x == 0), 10, size)


def select(k: int, **options: Any) -> Any:
    return gpovs.select_best(
        simulate, range(k), direction="maximize", seed=0, progress=False, **options
    )


def bare_loop(calls: list[int]) -> None:
    for seed, x in enumerate(calls):
        simulate(x, np.random.default_rng(seed))


def draw_normals(rounds: int) -> None:
    rng = np.random.default_rng(0)
    for _ in range(rounds):
        rng.standard_normal((1000, 100))


def peak_megabytes(k: int, budget: int) -> float:
    tracemalloc.start()
    select(k, budget=budget, **AIM)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    for name, variance in (("BIZ", 100), ("KN", None)):
        run = partial(select, 100, variance=variance, **AIM)
        calls = run().history.alternative.tolist()
        ratio = best_time(run) / best_time(partial(bare_loop, calls))
        print(f"select_best by {name}, {len(calls):,} replications: {ratio:.1f} times a bare loop")
    run = partial(gpovs.evaluate, {"": MCIZ(**AIM)}, np.arange(100) == 0, variance=100, runs=1000)
    drawing = best_time(partial(draw_normals, round(run().samples[0] / 100)), 2)
    print(f"1,000 runs of MCIZ-D: {best_time(run, 2) / drawing:.1f} times drawing their normals")
    seconds = best_time(partial(select, 100, budget=10**6, vectorized=True), 1)
    print(f"KG with a budget of a million, vectorized: {seconds:.1f} s")
    for k, budget in ((100, 25_000), (100, 50_000), (2000, 50_000)):
        print(f"KN, k = {k}, {budget:,} replications: {peak_megabytes(k, budget):.1f} MB allocated")
