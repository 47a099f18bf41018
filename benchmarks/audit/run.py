"""Run the audit, and print claimed against true for each cell. It resumes where it was stopped."""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterable
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.audit.claims import CLAIMS
from benchmarks.audit.simulators import Instance
from benchmarks.common import completed, output_path

CELL = ["claim", "output", "pattern", "streams"]
KEY = [*CELL, "seed"]
OUTPUTS = list(dict.fromkeys(each for claim in CLAIMS.values() for each in claim.outputs))
# The methods were built on seeds below this one.
FIRST_SEED, _SPACING = 100_000, 200
LEAST_RATE, MOST_EXCESS = 0.9, 0.07
_CLAIMS = ["holds", "covers", "outputs", "gain", "gap", "rivals", "agrees"]
_FIGURES = [*_CLAIMS, "bound", "bound over gap", "left", "stated", "true", "feasible", "assured"]
_PRICES = ["width", "replications", "loss", "plain width", "plain replications"]

Task = tuple[str, str, str, str, int]


def tasks(claims: Iterable[str], outputs: Iterable[str], first: int, share: float) -> list[Task]:
    """Each cell has seeds of its own, so that one unlucky stream does not show in all of them."""
    cells = [
        (name, *rest)
        for name, claim in CLAIMS.items()
        for rest in product(claim.outputs, claim.patterns, claim.streams)
    ]
    return [
        (*cell, first + _SPACING * place + run)
        for place, cell in enumerate(cells)
        if cell[0] in claims and cell[1] in outputs
        for run in range(min(round(share * CLAIMS[cell[0]].runs), _SPACING))
    ]


def one_run(task: Task) -> dict[str, object]:
    start, figures = time.process_time(), CLAIMS[task[0]].run(Instance(*task[1:]))
    named = dict(zip(KEY, task, strict=True))
    return named | {k: float(v) for k, v in figures.items()} | {"cpu": time.process_time() - start}


def summary(runs: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Rates among the runs that printed each claim, and prices over their yardsticks'."""
    runs = runs.reindex(columns=[*by, *_FIGURES, *_PRICES, "weight"])
    runs["weight"] = runs.weight.fillna(1) * runs.holds.notna()
    runs["holds"] *= runs.weight
    groups = runs.groupby(by, sort=False)
    table = groups.mean()
    table["holds"] = groups.holds.sum() / groups.weight.sum()
    table[["bound", "bound over gap"]] = groups[["bound", "bound over gap"]].median()
    table.insert(0, "runs", groups.size())
    table.insert(1, "printed", groups.holds.count() / groups.size())
    for price in ("width", "replications"):
        table[f"{price} ratio"] = table[price] / table.pop(f"plain {price}").replace(0, np.nan)
    low = table[_CLAIMS].min(axis=1) < LEAST_RATE
    table["miss"] = np.where(low | (table.stated - table.true > MOST_EXCESS), "<<", "")
    return table.drop(columns="weight")


def show(title: str, runs: pd.DataFrame, by: list[str]) -> None:
    table = summary(runs, by).dropna(axis=1, how="all")
    table = table if "holds" in table else table.drop(columns="printed")
    print(f"\n{title} ({runs.cpu.sum():.0f} CPU seconds)")
    print(table.to_string(float_format="{:.3g}".format, na_rep=""), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--claims", nargs="+", choices=CLAIMS, default=list(CLAIMS))
    parser.add_argument("--outputs", nargs="+", choices=OUTPUTS, default=OUTPUTS)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--share", type=float, default=1.0, help="of the usual runs in a cell")
    parser.add_argument("--by", nargs="+", choices=CELL[1:], default=CELL[1:], help="rows to print")
    parser.add_argument("--file", type=Path, default=output_path("audit.jsonl"))
    given = parser.parse_args()

    def runs_of(wanted: list[Task]) -> pd.DataFrame:
        """The file may also hold other claims and seeds."""
        kept = completed(given.file, one_run, wanted, given.workers, KEY)
        return pd.DataFrame(wanted, columns=KEY).merge(kept)

    for name in given.claims:
        if not (first := tasks([name], given.outputs, given.first_seed, given.share)):
            continue
        show(name, runs := runs_of(first), given.by)
        # Among hundreds of rows some fall short by chance, so those are judged on fresh seeds.
        short = set(summary(runs, ["claim", *given.by]).query("miss != ''").index)
        places = [0, *map(CELL.index, given.by)]
        fresh = tasks([name], given.outputs, given.first_seed + FIRST_SEED, 2 * given.share)
        if again := [task for task in fresh if tuple(task[i] for i in places) in short]:
            show(f"{name}, again", runs_of(again), given.by)
