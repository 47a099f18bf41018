"""KG against the other budget policies, on 100 random problems."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import gpovs
from benchmarks.common import mean_and_error, output_path, spread
from gpovs.models import IndependentNormal
from gpovs.policies import LinearLoss

POLICIES = {
    "KG": "kg",
    "KG(*)": "kg*",
    "LL, one stage": "ll",
    "LL, stages of 5": LinearLoss(stage=5),
    "OCBA": "ocba",
    "Maximum variance": "variance",
    "Equal": "equal",
    "Random": "random",
}


def opportunity_costs(seed: int) -> pd.Series:
    """2 to 30 alternatives, a tenth of them nearly known, and 1 to 10 replications each."""
    rng = np.random.default_rng(seed)
    k = int(rng.integers(2, 31))
    prior = IndependentNormal(
        k,
        mean=rng.uniform(-1, 1, k),
        variance=rng.choice([1.0, 1e-3], k, p=[0.9, 0.1]),
        noise=rng.choice([0.5, 2.0, 8.0]),
    )
    budget = k * int(rng.choice([1, 3, 10]))
    table = gpovs.evaluate(POLICIES, prior, budget=budget, runs=200, seed=seed)
    return table.set_index("policy").opportunity_cost


if __name__ == "__main__":
    costs = pd.DataFrame(spread(opportunity_costs, range(100), None))
    excess = costs.sub(costs["KG"], axis=0).drop(columns="KG")
    print(f"KG's mean opportunity cost: {mean_and_error(costs['KG'], 3)}")
    figure = Figure(figsize=(7, 9), layout="constrained")
    for ax, name in zip(figure.subplots(excess.shape[1], sharex=True), excess, strict=True):
        ahead = (excess[name] > 0).sum()
        print(f"{name:>17}: {mean_and_error(excess[name], 3)} more; KG ahead on {ahead} of 100")
        ax.hist(excess[name], np.linspace(excess.min(axis=None), excess.max(axis=None), 50))
        ax.axvline(0, color="black", lw=1)
        ax.set_title(name, loc="right", y=0.65, fontsize="medium")
    figure.supxlabel("Opportunity cost beyond KG's")
    figure.supylabel("Problems")
    figure.savefig(output_path("budget_policies.png"), dpi=110)
