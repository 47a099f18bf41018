"""Race gpovs on service limits and on trade-offs. Peers' runs are kept; --peers adds any missing.

The peer "gpovs 0.1.0" is whichever gpovs is installed, so it runs only when --methods names it.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import completed, output_path
from benchmarks.planning import ours, peers
from benchmarks.planning.problems import REPORTED, plans

KEPT = Path(__file__).parent.parent / "reference" / "planning_peers.jsonl"
# The methods were built on other seeds than these.
FIRST_SEED, RUNS = 5000, 30
RELEASE = "gpovs 0.1.0"

OURS = {
    "limits: gpovs": partial(ours.cheapest, baseline=False),
    "limits: gpovs, baseline": partial(ours.cheapest, baseline=True),
    "frontier: gpovs": ours.frontier,
}
PEERS = {"limits: GPSampler": partial(peers.cheapest, sampler="GPSampler")} | {
    f"frontier: {name}": partial(peers.frontier, sampler=name) for name in peers.SAMPLERS
}
METHODS = OURS | PEERS | {f"limits: {RELEASE}": ours.released}

Task = tuple[str, str, int]


def one_run(task: Task) -> list[dict[str, object]]:
    (method, name, seed), start = task, time.process_time()
    answers = METHODS[method](plans(name), seed=seed)
    named = {"method": method, "problem": name, "seed": seed}
    return [named | each | {"cpu": time.process_time() - start} for each in answers]


def limits_table(runs: pd.DataFrame) -> pd.DataFrame:
    """`excess` is over the answers that were called feasible and are. `true` is over the called."""
    truth = [plans(run.problem).truth.iloc[int(run.row)] for run in runs.itertuples()]
    least = runs.problem.map(lambda name: plans(name).least_cost)
    called, feasible = runs.stated >= peers.ASSURANCE, np.array([t.feasible for t in truth], bool)
    runs = runs.assign(
        called=called,
        stated=runs.stated.where(called),
        true=pd.Series(1.0 * feasible, runs.index).where(called),
        excess=([t.cost for t in truth] - least).where(called & feasible),
    )
    figures = ["called", "stated", "true", "excess", "outputs covered", "gain covered"]
    groups = runs.groupby(["problem", "method", "pick"])
    table = groups[runs.columns.intersection([*figures, "bound holds", "cpu"], sort=False)].mean()
    table = table.assign(runs=groups.size(), error=groups.excess.sem())
    return table.assign(bound=groups["gap bound"].median()) if "gap bound" in runs else table


def frontier_table(runs: pd.DataFrame) -> pd.DataFrame:
    groups = runs.groupby(["problem", "method", "pick"])
    figures = runs.columns.intersection(["size", "shortfall", "outputs covered", "cpu"], sort=False)
    return groups[figures].mean().assign(runs=groups.size(), error=groups.shortfall.sem())


def show(table: pd.DataFrame, figure: str) -> None:
    """The table, and our figure over each peer's with the best of its picks."""
    print(table.astype(float).to_string(float_format="{:.3g}".format, na_rep=""))
    best = table[figure].groupby(["problem", "method"]).min().unstack()
    for method in best.columns.intersection(list(OURS))[:1]:
        ratios = best.drop(columns=list(OURS), errors="ignore").rdiv(best[method], axis=0)
        ratios.loc["mean"] = ratios.mean()
        print(f"\nOur {figure} over each peer's\n{ratios.round(2).to_string()}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--methods", nargs="*", choices=METHODS, default=list(OURS))
    parser.add_argument("--problems", nargs="+", default=REPORTED)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--runs", type=int, default=RUNS)
    parser.add_argument("--file", type=Path, default=output_path("planning.jsonl"))
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.runs)

    def tasks(methods: Iterable[str]) -> list[Task]:
        return [(m, name, seed) for seed, name, m in product(seeds, given.problems, methods)]

    kept = completed(KEPT, one_run, tasks(PEERS if given.peers else ()), given.workers)
    runs = pd.concat([completed(given.file, one_run, tasks(given.methods), given.workers), kept])
    runs = runs[runs.problem.isin(given.problems)].reset_index(drop=True)
    if len(limited := runs[runs.method.str.startswith("limits")]):
        show(limits_table(limited), "excess")
    if len(traded := runs[runs.method.str.startswith("frontier")]):
        show(frontier_table(traded), "shortfall")
