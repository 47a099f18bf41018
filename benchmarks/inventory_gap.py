"""The true gap of the default answer on the 10,000-point inventory problem."""

from __future__ import annotations

import argparse

import numpy as np

import gpovs
from benchmarks.common import mean_and_error, spread
from gpovs.problems import inventory


def one_run(seed: int) -> tuple[float, bool]:
    problem = inventory()
    result = gpovs.minimize(problem.simulate, problem.space, budget=100, seed=seed, progress=False)
    low, high = result.interval
    return problem.gap(result.best), low <= problem.true_mean(result.best) <= high


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int)
    seeds = range(1000, 1030)
    gaps, covered = zip(*spread(one_run, seeds, parser.parse_args().workers), strict=True)
    print(f"Mean true gap over {len(seeds)} seeds: {mean_and_error(gaps)} (target: at most 1.0)")
    print(f"Median {np.median(gaps):.2f}, worst {max(gaps):.2f}")
    print(f"The 95% interval held the true mean in {sum(covered)} runs")
