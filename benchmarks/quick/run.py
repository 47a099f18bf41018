"""Run the quick race, and print it beside the last release's runs, which are kept.

To keep another release's, run it with that gpovs installed and --file set to `KEPT`.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import completed, output_path
from benchmarks.quick.entries import ENTRIES

KEPT = Path(__file__).parent.parent / "reference" / "quick_release.jsonl"
# The defaults were chosen on other seeds than these.
FIRST_SEED = 9000
RACES = list(dict.fromkeys(race for race, _ in ENTRIES))
_CHECKS = ["covered", "bound holds", "stated", "feasible", "cpu"]


def one_run(task: tuple[str, str, int]) -> list[dict[str, object]]:
    (race, name, seed), start = task, time.process_time()
    try:
        row: dict[str, object] = {**ENTRIES[race, name](seed)}
    except (IndexError, RuntimeError) as error:
        row = {"crash": repr(error)}
    cpu = time.process_time() - start
    return [{"method": race, "problem": name, "seed": seed, "cpu": cpu} | row]


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each problem. Under limits, a gap counts only answers that are truly feasible."""
    runs = runs.reindex(columns=["method", "problem", "gap", "bound", "deviation", *_CHECKS])
    holds = (runs.gap <= runs.bound + 1e-9).where(runs.bound.notna())
    runs = runs.assign(**{"bound holds": holds}).astype(dict.fromkeys(_CHECKS, float))
    groups = runs.assign(gap=runs.gap.mask(runs.feasible == 0)).groupby(["method", "problem"])
    table = groups.gap.agg(runs="size", gap="mean", se="sem").join(groups[_CHECKS].mean())
    return table.join(groups[["bound", "deviation"]].median())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--races", nargs="+", choices=RACES, default=RACES)
    parser.add_argument("--problems", nargs="+")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--runs", type=int, default=4)
    parser.add_argument("--file", type=Path, default=output_path("quick.jsonl"))
    given = parser.parse_args()
    wanted = [
        (race, name, seed)
        for seed in range(given.first_seed, given.first_seed + given.runs)
        for race, name in ENTRIES
        if race in given.races and name in (given.problems or [name])
    ]
    ours = summary(completed(given.file, one_run, wanted, given.workers))
    kept = summary(pd.read_json(KEPT, lines=True, dtype={"problem": str}))
    table = ours.join(kept[["runs", "gap", "se", "cpu", "bound"]].add_prefix("old "))
    # A little is added to both, so that a problem which both nearly solve counts as a tie.
    slack = 0.1 * table[["gap", "old gap"]].max(axis=1) + 1e-12
    table["ratio"] = (table.gap + slack) / (table["old gap"] + slack)
    print(table.to_string(float_format="{:.3g}".format, na_rep=""))
    means = np.exp(np.log(table.ratio).groupby("method").mean())
    print(f"The ratios' geometric means: {means.round(2).to_dict()}")
