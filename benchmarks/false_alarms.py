"""How often a clean study gets a note of a mishap.

Run `python -m benchmarks.false_alarms [runs]`. The simulators are the audit's: every kind of
output, on streams of their own and on shared ones, minimized and maximized.
"""

from __future__ import annotations

import sys
from itertools import cycle, islice, product
from typing import Any

import numpy as np
import pandas as pd

import gpovs
from benchmarks.audit.simulators import OUTPUTS, STREAMS, Instance
from benchmarks.common import spread

SIGNS = {
    "far better": "Far better than",
    "drift": "drift with the order",
    "disagreeing data": "disagree with this study",
    "far row": "far outside its range",
}
_LEVELS = 15


def one_run(task: tuple[int, tuple[str, str, str]]) -> dict[str, Any]:
    seed, (kind, output, streams) = task
    problem, on_a_lattice = Instance(output, "spread", streams, seed), "lattice" in kind
    places = np.arange(_LEVELS)
    bowl = 2 - 8 * ((places - problem.rng.uniform(3, 11)) / 22) ** 2
    problem.rank(bowl if on_a_lattice else problem.merits(_LEVELS))
    given: dict[str, Any] = {"direction": problem.direction, "seed": seed}
    if "data" in kind:
        rows = np.tile(places, 3)
        values = [problem.simulate(row, problem.rng) for row in rows]
        given["data"] = pd.DataFrame({"n" if on_a_lattice else "alternative": rows, "y": values})
    space = gpovs.Lattice({"n": (0, _LEVELS - 1)}) if on_a_lattice else places.tolist()
    result = gpovs.Study(space, **given).run(
        lambda x, rng: problem.simulate(x["n"] if on_a_lattice else x, rng),
        budget=(30 if on_a_lattice else 120) // (2 if "data" in kind else 1),
    )
    found = {name: words in " ".join(result.notes) for name, words in SIGNS.items()}
    return {"study": kind, "output": output, **found, "any": any(found.values())}


def main(runs: int, first_seed: int = 5000, workers: int | None = None) -> None:
    cells = product(("list", "lattice", "list, data", "lattice, data"), OUTPUTS, STREAMS)
    # The seed sets the direction, so it is shifted by one in each round of the cells.
    tasks = [
        (first_seed + place + place // (4 * len(OUTPUTS) * len(STREAMS)), cell)
        for place, cell in enumerate(islice(cycle(cells), runs))
    ]
    table = pd.DataFrame(spread(one_run, tasks, workers))
    print(table.groupby("study")[[*SIGNS, "any"]].sum().assign(runs=table.study.value_counts()))
    print(table[table["any"]].to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:] or ["216"]))
