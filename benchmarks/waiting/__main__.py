"""Run `python -m benchmarks.waiting PART` on a quiet machine. Every study is on one thread."""

from __future__ import annotations

import argparse
import math
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import torch

import gpovs
from benchmarks.common import mean_and_error
from benchmarks.waiting.shifts import PROBLEMS, Shifts
from gpovs.study.running import pace

Row = dict[str, Any]
WORKERS = 16


def timed_run(problem: Shifts, seconds: float, **options: Any) -> Row:
    """With calls that take so many `seconds`. The time is from the start to the last call's end."""
    calls = []

    def simulate(x: dict[str, int], rng: np.random.Generator) -> Any:
        began = time.monotonic()
        time.sleep(seconds)
        outputs = problem.simulate(x, rng)
        calls.append((began, time.monotonic()))
        return outputs

    start = time.monotonic()
    result = gpovs.minimize(simulate, problem.space, progress=False, **problem.goal, **options)
    begins, ends = np.array(calls).T
    busy = (ends - begins).sum() / (WORKERS if "executor" in options else 1) / (max(ends) - start)
    excess, feasible = problem.score(result.best)
    called = getattr(result, "feasible", True)
    answer = {"excess": excess, "feasible": feasible, "called so": called}
    return {"replications": len(ends), "idle": 1 - busy, **answer}


def workers(problem: Shifts, seed: int, budget: int) -> Row:
    with ThreadPoolExecutor(WORKERS) as pool:
        return timed_run(problem, 0.5, executor=pool, budget=budget, seed=seed)


def time_limit(problem: Shifts, seed: int, budget: int) -> Row:
    return timed_run(problem, 0.003, time_limit=30, seed=seed)


def reopening(problem: Shifts, seed: int, budget: int) -> Row:
    """CPU seconds, and the seconds that `gpovs status` takes beyond loading the libraries."""
    with tempfile.TemporaryDirectory() as folder:
        path, start = Path(folder, "study.db"), time.process_time()
        options = {"budget": budget, "seed": seed, "storage": path, **problem.goal}
        gpovs.minimize(problem.simulate, problem.space, progress=False, **options)
        ran = time.process_time()
        gpovs.Study.load(path).result()
        run, load = ran - start, time.process_time() - ran
        status = _seconds_of("-m", "gpovs", "status", str(path))
    imports = "import gpovs.cli.studies, gpovs.numerics.envelope as e; e.warm_up()"
    status -= _seconds_of("-c", imports)
    return {"run": run, "load and answer": load, "share": load / run, "status": status}


def _seconds_of(*arguments: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    parts = {part.__name__: part for part in (workers, time_limit, reopening)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--budget", type=int, default=500)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--unhurried", action="store_true", help="Plan as for a slow simulator.")
    given = parser.parse_args()
    torch.set_num_threads(1)
    with patch.object(pace, "_NEGLIGIBLE", math.inf if given.unhurried else pace._NEGLIGIBLE):
        for name in given.problems:
            seeds = range(given.first_seed, given.first_seed + given.runs)
            rows = [parts[given.part](PROBLEMS[name], seed, given.budget) for seed in seeds]
            table = pd.DataFrame(rows).astype(float)
            print(f"{name}\n{table.round(3).to_string()}")
            print({column: mean_and_error(table[column], 3) for column in table}, flush=True)
