"""`select_best` on long lists: a race on a published flow line, and what stages cost in quality.

The flow line is the throughput problem of github.com/largescaleRS/greedy-procedures, with totals of
45 and 45. Three service rates sum to 45, and so do two buffer sizes, which gives 41,624 designs. A
replication is the rate at which 50 jobs leave the line, after 1,000 jobs of warm-up. An answer is
good if its exact steady-state throughput is within 0.01 of the best. From 30 replications a design,
their Table_2and3_SH.ipynb has sequential halving good in 91.8% of 500 runs.
"""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import torch
from numba import njit
from scipy.special import xlogy
from scipy.stats import binomtest

import gpovs
from benchmarks.common import completed, mean_and_error, output_path
from gpovs.models import IndependentNormal
from gpovs.policies import EconomicStopping, KnowledgeGradient, KnowledgeGradientStar, Standard
from gpovs.policies.sequential import ScorePolicy
from gpovs.problems import flow_line_chain
from gpovs.spaces.alternatives import Alternatives
from gpovs.study.batch import run_batch

TOTAL, JOBS, COUNTED = 45, 1050, 50
PER_DESIGN, GOOD = 30, 0.01
FIRST_SEED = 1000

Simulator = Callable[[Any, np.random.Generator, int], np.ndarray]


class Design(NamedTuple):
    r1: int
    r2: int
    r3: int
    b1: int
    b2: int


DESIGNS = [
    Design(r1, r2, TOTAL - r1 - r2, b1, TOTAL - b1)
    for r1, r2, b1 in product(range(1, TOTAL), repeat=3)
    if r1 + r2 < TOTAL
]

# A run needs four billion service times. Each is looked up from 16 random bits, which is faster
# than drawing it. The table holds the exponential's mean in each of 2¹⁶ equally likely bins.
_TAILS = np.linspace(1, 0, 2**16 + 1)
_EXPONENTIALS = (np.diff(xlogy(_TAILS, _TAILS) - _TAILS) * 2**16).astype(np.float32)
# Replications whose draws are held in memory together.
_AT_ONCE = 32


@njit(cache=True, fastmath=True)
def _rates(draws: np.ndarray, table: np.ndarray, design: tuple[int, ...]) -> np.ndarray:
    """A replication for each row of draws, by the recursion in gpovs/problems/flow_line.py."""
    r1, r2, r3, b1, b2 = design
    mean1, mean2, mean3 = 1 / r1, 1 / r2, 1 / r3
    left_second, left_third = np.zeros(JOBS + b1), np.zeros(JOBS + b2)
    rates = np.empty(len(draws))
    for row, bits in enumerate(draws):
        first = second = third = 0.0
        for job in range(JOBS):
            first = max(first + mean1 * table[bits[3 * job]], left_second[job])
            second = max(max(first, second) + mean2 * table[bits[3 * job + 1]], left_third[job])
            third = max(second, third) + mean3 * table[bits[3 * job + 2]]
            left_second[job + b1], left_third[job + b2] = second, third
        rates[row] = COUNTED / (third - left_third[-1 - COUNTED])
    return rates


def simulate(design: Design, rng: np.random.Generator, size: int) -> np.ndarray:
    if size > _AT_ONCE:
        parts = (min(_AT_ONCE, size - done) for done in range(0, size, _AT_ONCE))
        return np.concatenate([simulate(design, rng, part) for part in parts])
    draws = rng.bit_generator.random_raw((size, 3 * JOBS // 4 + 1)).view(np.uint16)
    return _rates(draws, _EXPONENTIALS, tuple(design))


def throughput(design: Design) -> float:
    return flow_line_chain.throughput(design._asdict())


@cache
def best_throughput() -> float:
    """A line is slower than its slowest station, so few designs can beat the balanced one."""
    balanced = throughput(Design(15, 15, 15, 22, 23))
    return max(throughput(each) for each in DESIGNS if min(each[:3]) > balanced)


def by_gpovs(simulator: Simulator, designs: list[Any], budget: int, seed: int) -> Any:
    options = {"budget": budget, "seed": seed, "vectorized": True, "progress": False}
    return gpovs.select_best(simulator, designs, direction="maximize", **options).best


def by_halving(simulator: Simulator, designs: list[Any], budget: int, seed: int) -> Any:
    """Each round spends an equal share of the budget, and drops the worse half.

    This is stronger than the published version, which discards the results of earlier rounds and
    leaves unspent what rounding down saves.
    """
    rng, alive, sums = np.random.default_rng(seed), np.arange(len(designs)), np.zeros(len(designs))
    for rounds_left in range(math.ceil(math.log2(len(designs))), 0, -1):
        size = max(1, budget // (rounds_left * len(alive)))
        budget -= size * len(alive)
        sums[alive] += [simulator(designs[each], rng, size).sum() for each in alive]
        alive = alive[np.argsort(-sums[alive])[: math.ceil(len(alive) / 2)]]
    return designs[alive[0]]


def by_equal_shares(simulator: Simulator, designs: list[Any], budget: int, seed: int) -> Any:
    rng = np.random.default_rng(seed)
    return max(designs, key=lambda each: simulator(each, rng, budget // len(designs)).sum())


METHODS = {"gpovs": by_gpovs, "halving": by_halving, "equal": by_equal_shares}


def race_once(task: tuple[str, int]) -> dict[str, Any]:
    """One method's gap on the flow line, and its CPU seconds in and beyond the simulator."""
    (method, seed), simulating = task, 0.0

    def timed(design: Design, rng: np.random.Generator, size: int) -> np.ndarray:
        nonlocal simulating
        start = time.process_time()
        results = simulate(design, rng, size)
        simulating += time.process_time() - start
        return results

    start = time.process_time()
    answer = METHODS[method](timed, DESIGNS, PER_DESIGN * len(DESIGNS), seed)
    seconds = {"simulating": simulating, "beyond": time.process_time() - start - simulating}
    return {"method": method, "seed": seed, "gap": best_throughput() - throughput(answer)} | seconds


def race(methods: list[str], runs: int, workers: int | None) -> None:
    tasks = [(method, FIRST_SEED + run) for run in range(runs) for method in methods]
    table = completed(output_path("long_list.jsonl"), race_once, tasks, workers, ("method", "seed"))
    for method, rows in table.groupby("method", sort=False):
        good = rows.gap < GOOD
        low, high = binomtest(int(good.sum()), len(good)).proportion_ci()
        print(
            f"{method}: good in {good.sum()} of {len(good)}, {mean_and_error(good)} "
            f"(95% interval {low:.2f} to {high:.2f}); gap {mean_and_error(rows.gap, 4)}; CPU s "
            f"simulating {rows.simulating.mean():.1f}, beyond that {rows.beyond.mean():.1f} "
            f"(at most {rows.beyond.max():.1f})"
        )


def losses(policy: ScorePolicy[Any], means: np.ndarray, per_alternative: float) -> np.ndarray:
    """Each run's opportunity cost or number misclassified, plus any cost of its replications."""
    k, truth = means.shape[1], torch.from_numpy(means)
    belief, rng = IndependentNormal(k, noise=1), np.random.default_rng(FIRST_SEED + 3)
    problem = Alternatives(range(k)), belief, truth, belief.noises()
    merits, samples = run_batch(policy, *problem, budget=per_alternative * k, rng=rng)
    if isinstance(policy, Standard):
        loss = ((merits > 0.5) != (truth > torch.tensor(policy.threshold))).sum(dim=1)
    else:
        loss = truth.amax(dim=1) - truth.gather(1, merits.argmax(dim=1, keepdim=True))[:, 0]
    return (loss + (getattr(policy, "cost", None) or 0) * samples).numpy()


def against_single_replications(k: int = 250, runs: int = 100) -> None:
    """The loss of stages, and of choosing one replication at a time, under noise of variance 1."""
    rng = np.random.default_rng(FIRST_SEED + 2)
    normal, uniform = rng.normal(0, 0.5, (runs, k)), rng.uniform(0, 2, (runs, k))
    slippage = np.tile(0.8 * (np.arange(k) == k // 2), (runs, 1))
    cases: dict[str, tuple[ScorePolicy[Any], np.ndarray, float]] = {
        "KG, normal means": (KnowledgeGradient(), normal, 8),
        "KG, uniform means": (KnowledgeGradient(), uniform, 8),
        "KG, one leads by 0.8": (KnowledgeGradient(), slippage, 8),
        "KG(*) at a cost": (KnowledgeGradientStar(cost=3e-4), normal[: runs // 3], math.inf),
        "PDE at a cost": (EconomicStopping(cost=3e-4), normal, math.inf),
        "Standard": (Standard(threshold=0.5), normal, 8),
        "Standard at a cost": (Standard(threshold=0.5, cost=0.01), normal, math.inf),
    }
    for name, (policy, *problem) in cases.items():
        staged, single = (losses(each, *problem) for each in (policy, replace(policy, step=1)))
        print(f"{name}: stages {mean_and_error(staged, 3)}, singly {mean_and_error(single, 3)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["race", "stages"], default="race")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    if arguments.part == "race":
        race(arguments.methods, arguments.runs, arguments.workers)
    else:
        against_single_replications()
