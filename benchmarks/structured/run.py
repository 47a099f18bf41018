"""Race gpovs on rosters and stores, beside the peers' stored runs, and print the table."""

from __future__ import annotations

import argparse
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gpovs
from benchmarks.common import completed, output_path, peak_gigabytes
from benchmarks.structured.peers import PEERS, Answer, applies
from benchmarks.structured.plan import Plan
from benchmarks.structured.problems import NAMES, problem
from benchmarks.structured.scoring import scored
from benchmarks.structured.wrong_structure import misstated

KEPT = Path(__file__).parent.parent / "reference" / "structured_peers.jsonl"
# The defaults were chosen on other seeds than these.
FIRST_SEED = 1000
OURS = {
    "gpovs": lambda plan: (plan.space, plan.goal),
    "untold": lambda plan: (plan.space, plan.goal | {"depends_on": None}),
    "misled": misstated,
}
KEY = ["problem", "method", "budget", "seed"]


def one_run(wanted: tuple[str, str, int, int]) -> dict[str, Any]:
    name, method, _, seed = wanted
    if method in PEERS:
        return scored(*wanted, PEERS[method])
    claims = {}

    def solve(plan: Plan, budget: int, rng: np.random.Generator) -> Answer:
        space, goal = OURS[method](problem(name))
        given = goal | {"budget": budget, "seed": seed}
        if plan.scenarios:
            given["direction"] = "minimize"
            result = gpovs.select_robust(plan.simulate, space, plan.scenarios, **given)
        else:
            result = gpovs.minimize(plan.simulate, space, **given)
        levels, (low, high) = np.concatenate([*result.best.values()]), result.interval
        cost = plan.cost(levels)
        claims["stated"] = getattr(result, "probability_feasible", 1.0)
        claims["covered"] = bool(low - 1e-6 <= cost <= high + 1e-6)
        claims["bound"] = result.gap_bound / plan.least
        claims["bound holds"] = bool(cost - plan.least <= result.gap_bound + 1e-6)
        return Answer(levels, getattr(result, "feasible", True))

    return scored(*wanted, solve) | claims | {"GB": round(peak_gigabytes(), 2)}


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """The excess, in per cent, is that of the truly feasible answers.

    `true` is the share of those called feasible that are so, and `z` is by how many standard
    errors the method's excess lies above that of gpovs.
    """
    claims = ["stated", "covered", "bound holds", "bound", "cpu", "GB"]
    runs = runs.reindex(columns=[*KEY, "excess", "called", "feasible", *claims])
    runs = runs.assign(
        excess=100 * runs.excess.where(runs.feasible), true=runs.feasible.where(runs.called)
    )
    columns = ["called", "true", "feasible", *claims]
    groups = runs.astype(dict.fromkeys(columns, float)).groupby(["problem", "budget", "method"])
    table = groups.excess.agg(runs="size", excess="mean", se="sem").join(groups[columns].mean())
    ours = table.query("method == 'gpovs'").droplevel("method")
    ours = ours.reindex(table.index.droplevel("method")).set_axis(table.index)
    return table.assign(z=(table.excess - ours.excess) / np.hypot(table.se.fillna(0), ours.se))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=[], help="add their runs")
    parser.add_argument("--methods", nargs="*", choices=OURS, default=["gpovs"])
    parser.add_argument("--problems", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--budget", type=int, help="in place of each problem's own")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--file", type=Path, default=output_path("structured.jsonl"))
    given = parser.parse_args()
    seeds, found = range(given.first_seed, given.first_seed + given.runs), []
    for file, methods in ((KEPT, given.peers), (given.file, given.methods)):
        wanted = [
            (name, method, given.budget or problem(name).budget, seed)
            for seed, name, method in product(seeds, given.problems, methods)
            if method in OURS or applies(method, problem(name))
        ]
        found.append(completed(file, one_run, wanted, given.workers, KEY))
    table = summary(pd.concat(found).query("problem in @given.problems"))
    print(table.to_string(float_format="{:.3g}".format, na_rep=""))
