"""How near the optimum the heuristics come, for a budget and for a cost per replication.

Run `python -m benchmarks.dynamic_programming`; `--runs` sets the number of simulated problems.
"""

from __future__ import annotations

import argparse

import pandas as pd
import torch

import gpovs
from benchmarks.exact_reward import exact_reward
from gpovs.errors import InputError
from gpovs.models import BetaBernoulli, IndependentNormal, NormalGamma
from gpovs.policies import (
    BayesOptimal,
    EconomicStopping,
    EqualAllocation,
    FittedValue,
    KnowledgeGradient,
    KnowledgeGradientStar,
)
from gpovs.policies.policy import Policy
from gpovs.policies.selection.horizon import Plannable


def heuristics(budget: int) -> dict[str, Policy]:
    return {
        "approximation": FittedValue(budget=budget),
        "KG": KnowledgeGradient(),
        "equal": EqualAllocation(),
    }


def exact_row(k: int, budget: int) -> dict[str, float]:
    prior = BetaBernoulli(k)
    rewards = {name: exact_reward(each, prior, budget) for name, each in heuristics(budget).items()}
    return {"k": k, "budget": budget, "optimal": BayesOptimal(budget=budget).value(prior)} | rewards


def simulated_row(prior: Plannable, budget: int, runs: int) -> dict[str, object]:
    policies, optimal = heuristics(budget), BayesOptimal(budget=budget)
    row = {"prior": type(prior).__name__, "k": len(prior.points), "budget": budget}
    try:
        optimal.check(prior)
        policies["optimal"] = optimal
    except InputError:
        pass
    row["optimal"] = "too large"
    for found in gpovs.evaluate(policies, prior, budget=budget, runs=runs).itertuples():
        row[found.policy] = f"{found.opportunity_cost:.4f} ± {found.opportunity_cost_se:.4f}"
    return row


def cost_row(k: int, cost: float, told: str, runs: int) -> dict[str, object]:
    prior = IndependentNormal(k, variance=4, noise=100)
    noise = None if told == "nothing" else prior.noise
    model = prior if told == "the prior and the noise" else IndependentNormal(k, noise=noise)
    kinds = {"PDE": EconomicStopping, "KG(*)": KnowledgeGradientStar, "KG": KnowledgeGradient}
    policies = {name: (kind(cost=cost), model) for name, kind in kinds.items()}
    if told == "nothing":
        # What select_best(cost=, policy="kg*") does when it is told nothing.
        policies["KG(*), t"] = (KnowledgeGradientStar(cost=cost), NormalGamma(k))
    table = gpovs.evaluate(policies, prior, runs=runs)
    # The policies meet the same problems, so the error that matters in comparing them is that of
    # the opportunity cost plus the sampling cost. The sum of the two errors bounds it.
    row: dict[str, object] = {"k": k, "cost": cost}
    for found in table.itertuples():
        error = found.opportunity_cost_se + cost * found.samples_se
        net = found.reward - cost * found.samples
        row[found.policy] = f"{net:.3f} ± {error:.3f} ({found.samples:.0f})"
    return row


def show(title: str, rows: list[dict[str, object]] | list[dict[str, float]]) -> None:
    print(f"\n{title}\n{pd.DataFrame(rows).to_string(index=False)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    torch.set_num_threads(1)

    sizes = [(2, 10), (3, 10), (4, 8), (3, 20), (6, 10)]
    show("Exact expected reward, uniform Bernoulli priors", [exact_row(*each) for each in sizes])

    problems = [
        (IndependentNormal(3, mean=[0, 0.5, 0.2], variance=[4, 2, 1], noise=[9, 4, 1]), 10),
        (IndependentNormal(10, variance=4, noise=9), 30),
        (BetaBernoulli(10), 30),
        (BetaBernoulli(5), 50),
    ]
    show("Simulated opportunity cost", [simulated_row(*each, runs) for each in problems])

    costs = [(2, 0.001), (2, 0.02), (10, 0.001), (10, 0.02)]
    for told in ("the prior and the noise", "the noise", "nothing"):
        show(
            f"Net reward ± error for comparing (replications); N(0, 4), noise 100; told {told}",
            [cost_row(*each, told, runs) for each in costs],
        )


if __name__ == "__main__":
    main()
