"""Comparison with a standard: the rules side by side, the indices' errors, and a large study."""

from __future__ import annotations

import math
import time

import numpy as np
import torch

from benchmarks.common import mean_and_error
from benchmarks.gittins_quadrature import normal_index
from gpovs.models import BetaBernoulli, IndependentNormal
from gpovs.numerics.standard.gittins_bernoulli import bernoulli_index
from gpovs.numerics.standard.gittins_table import log_normal_indices
from gpovs.policies.standard.policy import RULES, Standard
from gpovs.solve.standard.compare import compare_to_standard
from gpovs.spaces.alternatives import Alternatives
from gpovs.study.batch import bernoulli_samples, normal_samples, run_batch

K, RUNS, BUDGET, COST = 20, 500, 200, 0.005
# A prior to draw the problems from, its outcomes, and the threshold.
PROBLEMS = {
    "normal": (IndependentNormal(K, variance=4, noise=9), normal_samples, 0.5),
    "Bernoulli": (BetaBernoulli(K), bernoulli_samples, 0.8),
}


def losses(problem: str, rule: str, cost: float | None) -> str:
    """The number misclassified, plus the cost of the replications if they have one."""
    prior, sampler, threshold = PROBLEMS[problem]
    truth = prior.draw(RUNS, np.random.default_rng(0))
    chances, samples = run_batch(
        Standard(threshold=threshold, rule=rule, cost=cost),
        Alternatives(range(K)),
        prior,
        truth,
        prior.noises(),
        sampler=sampler,
        budget=math.inf if cost else BUDGET,
        rng=np.random.default_rng(1),
    )
    wrong = ((chances > 0.5) != (truth > threshold)).sum(dim=1)
    return f"{rule} {mean_and_error(wrong + (cost or 0) * samples)}"


def compare_rules() -> None:
    print(f"{K} alternatives, {RUNS} problems, with standard errors")
    for problem in PROBLEMS:
        print(f"{problem}, misclassified after {BUDGET}:", end=" ")
        print(*(losses(problem, rule, None) for rule in RULES), sep=", ")
        print(f"{problem}, misclassified + {COST} a replication:", end=" ")
        print(*(losses(problem, rule, COST) for rule in ("gittins", "kg")), sep=", ")


def index_errors(beliefs: int = 12, discount: float = 0.999) -> None:
    rng = np.random.default_rng(0)
    z, n = rng.uniform(0, 2, beliefs), 10 ** rng.uniform(-1, 1.8, beliefs)
    fine = np.array([normal_index(*belief, discount, 300) for belief in zip(z, n, strict=True)])
    errors = np.exp(log_normal_indices(z, n, discount)) / fine - 1
    print(f"Normal table against quadrature: at most {np.abs(errors).max():.2%} off")
    tallies = rng.integers(1, 50, (200, 2)).astype(float)
    usual, deep = (
        np.array([bernoulli_index(a, b, 0.5, discount, depth) for a, b in tallies])
        for depth in (256, 1024)
    )
    for least in (1e-3, 1e-4):
        shortfall = 1 - (usual[deep > least] / deep[deep > least]).min()
        print(f"Bernoulli indices over {least:g}, against depth 1,024: at most {shortfall:.1%} low")


def large_study(k: int = 1000, budget: int = 20_000) -> None:
    means = np.random.default_rng(0).normal(0, 2, k)
    start = time.process_time()
    result = compare_to_standard(
        lambda i, rng: rng.normal(means[i], 3), range(k), threshold=0.5, budget=budget, seed=0
    )
    wrong = len(set(result.above) ^ set(np.flatnonzero(means > 0.5)))
    print(
        f"{k:,} alternatives, {budget:,} replications, unknown variances: "
        f"{time.process_time() - start:.1f} CPU s; {wrong} misclassified, "
        f"{result.expected_misclassified:.1f} expected"
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    compare_rules()
    index_errors()
    large_study()
