"""How often `summarize_fit`'s 95% intervals hold the hyperparameters that drew the data.

    python -m benchmarks.fit_intervals [--runs 40] [--first-seed 1000]

Each run draws its own true values, then a surface and a table in plain numpy. It fits the table
with `gpovs.fit`, which also chooses the model.
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import gpovs
from benchmarks.common import completed, output_path

WIDTH = 29


@dataclass(frozen=True)
class Case:
    """A kind of table.

    Attributes:
        noise: The range of the noise's standard deviation, as a share of the signal's.
        idle: Whether the last axis has no effect, so that its lengthscale is infinite.
        warped: Whether the axes are warped and the noise varies along them.
        seeds: If not 0, how many seeds the rows share. They then share 70% of their noise.
    """

    power: float
    points: int
    axes: int = 2
    repeats: int = 1
    noise: tuple[float, float] = (0.05, 0.5)
    idle: bool = False
    warped: bool = False
    seeds: int = 0


CASES = {
    "p = 2, 60 points": Case(2.0, 60),
    "p = 1, 50 points twice each": Case(1.0, 50, repeats=2),
    "p = 1.5, 120 points": Case(1.5, 120),
    "p = 1.8, 20 points on 3 axes": Case(1.8, 20, axes=3),
    "p = 1.8, 70 points on 4 axes, one without effect": Case(1.8, 70, axes=4, idle=True),
    "p = 1.5, 60 points, no noise": Case(1.5, 60, noise=(0.0, 0.0)),
    "p = 1.8, 60 points twice each, warped, varying noise": Case(1.8, 60, repeats=2, warped=True),
    "p = 1.8, 70 points on 10 shared seeds": Case(1.8, 70, seeds=10),
}


def draw(case: Case, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A table of runs, and the true values under the summary's names."""
    d, names = case.axes, [f"x{i}" for i in range(case.axes)]
    cells = rng.choice((WIDTH + 1) ** d, case.points, replace=False)
    X = np.column_stack(np.unravel_index(cells, [WIDTH + 1] * d))
    lengths = WIDTH * np.exp(rng.uniform(np.log(0.15), np.log(1.2), d))
    lengths[-1] = np.inf if case.idle else lengths[-1]
    mean, signal = rng.normal(0, 100), np.exp(rng.normal(0, 2))
    noise, warps = signal * rng.uniform(*case.noise), rng.uniform(-3, 3, d) * case.warped
    placed = WIDTH * np.expm1(warps * X / WIDTH) / np.expm1(warps) if case.warped else X
    exponent = (np.abs((placed[:, None] - placed) / lengths) ** case.power).sum(axis=-1)
    surface = rng.multivariate_normal(np.zeros(len(X)), np.exp(-exponent), method="eigh")
    X, surface = X.repeat(case.repeats, axis=0), surface.repeat(case.repeats)
    errors, table = rng.normal(size=len(X)), pd.DataFrame(X, columns=names)
    if case.warped:
        errors *= np.exp(np.cos(np.pi * X / WIDTH) @ rng.uniform(-1, 1, d) / 2)
    if case.seeds:
        table["seed"] = np.arange(len(X)) % case.seeds
        errors = 0.3**0.5 * errors + 0.7**0.5 * rng.normal(size=case.seeds)[table.seed]
    truth = {"mean": mean, "signal_sd": signal, "noise_sd": noise, "power": case.power}
    by_axis = {"lengthscale": lengths, "alpha": lengths**-case.power, "warp": warps}
    truth |= {key: dict(zip(names, values, strict=True)) for key, values in by_axis.items()}
    return table.assign(value=mean + signal * surface + noise * errors), truth


def run(task: tuple[str, int]) -> list[dict[str, Any]]:
    """A row for each interval of one fit."""
    name, seed = task
    case = CASES[name]
    table, truth = draw(case, np.random.default_rng([seed, list(CASES).index(name)]))
    space = gpovs.Lattice({f"x{i}": (0, WIDTH) for i in range(case.axes)})
    model = gpovs.fit(table, output="value", space=space)
    found = gpovs.summarize_fit(model, direction="minimize", next_points=0, compare=False).intervals
    if found is None:
        return [{"case": name, "seed": seed, "of": "no intervals"}]
    rows = []
    for key in truth.keys() & found.keys():
        by_axis = isinstance(truth[key], dict)
        pairs = [(truth[key][k], v) for k, v in found[key].items()] if by_axis else []
        for true, (low, high) in pairs or [(truth[key], found[key])]:
            rows.append({"of": key, "true": true, "low": low, "high": high})
    return [{"case": name, "seed": seed, **row} for row in rows]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.runs)
    tasks = [(name, seed) for seed in seeds for name in CASES]
    file = output_path("fit_intervals.jsonl")
    rows = completed(file, run, tasks, options.workers, key=("case", "seed"))
    rows = rows[rows.seed.isin(seeds)]
    print(f"Fits without intervals: {(rows.of == 'no intervals').sum()} of {len(tasks)}")
    rows = rows.dropna().eval("covered = low <= true <= high")
    table = rows.pivot_table("covered", "case", "of", margins=True, sort=False)
    lengths = rows[(rows.of == "lengthscale") & np.isfinite(rows.true)]
    table["lengthscale's high/low"] = (lengths.high / lengths.low).groupby(lengths.case).median()
    print(table.round(2).to_string())
    print(f"All {len(rows):,} intervals: {rows.covered.mean():.3f}")


if __name__ == "__main__":
    main()
