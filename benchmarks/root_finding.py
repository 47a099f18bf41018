"""Probabilistic bisection: its rate, its interval, and its error beside stochastic approximation.

The problem is f(x) = exp(x) − exp(1/3) on [0, 1], from Frazier's slides "Bayes-Optimal Methods for
Simulation Optimization" (2011). They do not state the noise, so ours is a choice.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.stats import entropy

from benchmarks.common import mean_and_error, output_path
from gpovs.models.root.belief import RootBelief
from gpovs.policies.root.stochastic_approximation import StochasticApproximation
from gpovs.solve.root.find import find_root
from gpovs.spaces.root.interval import Interval

ROOT, ERROR, BUDGET = 1 / 3, 0.3, 1000
# The defaults were chosen on other functions and other random streams.
SEEDS = range(10_000, 10_500)
# Each has mean 0 and standard deviation 0.5.
NOISES: dict[str, Callable[[np.random.Generator, int], Any]] = {
    "normal": lambda rng, size: rng.normal(0, 0.5, size),
    "exponential": lambda rng, size: rng.exponential(0.5, size) - 0.5,
    "lognormal": lambda rng, size: (
        0.5 * (rng.lognormal(0, 1, size) / math.sqrt(math.e) - 1) / math.sqrt(math.e - 1)
    ),
}


def f(x: float) -> float:
    return math.exp(x) - math.exp(ROOT)


def flipped(x: float, rng: np.random.Generator) -> float:
    """f with the wrong sign at a fixed rate, which is the slides' model."""
    return -f(x) if rng.random() < ERROR else f(x)


def search(simulate: Any, **options: Any) -> Any:
    return find_root(simulate, (0.0, 1.0), progress=False, **options)


def known_error(budget: int, seed: int) -> Any:
    return search(flipped, budget=budget, seed=seed, rising=True, error_probability=ERROR)


def show_rate(steps: int = 150, runs: int = 60) -> None:
    start = RootBelief(Interval(0, 1), rising=True).density.entropy()
    results = [known_error(steps, seed) for seed in SEEDS[:runs]]
    falls = [(start - each.model.density.entropy()) / steps for each in results]
    gains = [-math.log2(abs(each.best - ROOT)) / steps for each in results]
    theory = 1 - entropy([ERROR, 1 - ERROR], base=2)
    print(f"Bits a step at q = {ERROR}, over {runs} runs of {steps}; 1 − H₂(q) = {theory:.4f}")
    print(f"  entropy {mean_and_error(falls, 4)}, −log₂ error {mean_and_error(gains, 4)}")


def show_paths(steps: int = 300) -> None:
    baseline = search(flipped, budget=steps, seed=SEEDS[0], rising=True, policy="approximation")
    paths = {"bisection": known_error(steps, SEEDS[0]), "stochastic approximation": baseline}
    figure = Figure(layout="constrained")
    ax = figure.subplots()
    for name, result in paths.items():
        ax.semilogy(np.abs(result.history["x"].to_numpy() - ROOT), label=name)
        print(f"Error after {steps} steps of one path, {name}: {abs(result.best - ROOT):.1e}")
    ax.set(xlabel="n", ylabel="|xₙ − root|", title=f"The sign is wrong with probability {ERROR}")
    ax.legend()
    figure.savefig(output_path("root_finding.png"))


def show_intervals(name: str) -> None:
    def run(seed: int, **options: Any) -> Any:
        def simulate(x: float, rng: np.random.Generator, size: int) -> Any:
            return f(x) + NOISES[name](rng, size)

        return search(simulate, budget=BUDGET, seed=seed, vectorized=True, **options)

    def median_error(results: list[Any]) -> str:
        return f"{np.median([abs(each.best - ROOT) for each in results]):.4f}"

    results = [run(seed) for seed in SEEDS]
    low, high = np.array([each.interval for each in results]).T
    print(
        f"{name} noise, {len(SEEDS)} runs of {BUDGET}: "
        f"coverage {mean_and_error((low <= ROOT) & (high >= ROOT), 3)}, "
        f"median width {np.median(high - low):.3f}, median error {median_error(results)}"
    )
    for gain in (1.0, 0.1):
        policy = StochasticApproximation(gain=gain, batch=20)
        errors = median_error([run(seed, policy=policy, rising=True) for seed in SEEDS[:100]])
        print(f"  stochastic approximation, gain {gain}, batches of 20, 100 runs: {errors}")


def show_long_run(steps: int = 100_000) -> None:
    def sign(x: float, rng: np.random.Generator) -> float:
        return 1.0 if (x >= ROOT) != (rng.random() < ERROR) else -1.0

    start = time.process_time()
    result = search(sign, budget=steps, seed=SEEDS[0], error_probability=ERROR)
    cost = (time.process_time() - start) / result.replications
    masses = result.model.density.masses
    print(
        f"{result.replications:,} steps at {cost * 1e3:.2f} ms: "
        f"error {abs(result.best - ROOT):.1e}, {len(masses):,} pieces, mass {masses.sum():.12f}"
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    show_rate()
    show_paths()
    for noise in NOISES:
        show_intervals(noise)
    show_long_run()
