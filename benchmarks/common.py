"""What the benchmarks share."""

from __future__ import annotations

import json
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


def output_path(name: str) -> Path:
    """A file in benchmarks/out, which git ignores."""
    folder = Path(__file__).parent / "out"
    folder.mkdir(exist_ok=True)
    return folder / name


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of some runs, in seconds, which leaves out compiling and passing noise."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_gigabytes() -> float:
    """This process's peak resident memory."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    """The result of a call in a process of its own, whose peak memory is then that call's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def _one_thread() -> None:
    import torch
    from threadpoolctl import threadpool_limits

    torch.set_num_threads(1)
    threadpool_limits(1)


def spread(work: Callable[[Any], Any], items: Iterable[Any], workers: int | None) -> Iterable[Any]:
    """`map` over one-thread processes."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context, initializer=_one_thread) as pool:
        yield from pool.map(work, items)


def _plain(value: Any) -> Any:
    """One of numpy's numbers or arrays, as JSON can hold it."""
    return value.tolist()


def completed(
    file: Path,
    work: Callable[[Any], dict[str, Any] | list[dict[str, Any]]],
    wanted: Iterable[tuple[Any, ...]],
    workers: int | None,
    key: Sequence[str] = ("method", "problem", "seed"),
) -> pd.DataFrame:
    """The rows in a file, after adding the row or rows of each task that it lacks.

    A task is the values of the `key` columns.
    """
    rows = list(map(json.loads, file.read_text().splitlines())) if file.exists() else []
    done = {tuple(row[name] for name in key) for row in rows}
    for found in spread(work, [task for task in wanted if task not in done], workers):
        found = [found] if isinstance(found, dict) else found
        text = [json.dumps(row, default=_plain) for row in found]
        with file.open("a") as lines:
            lines.writelines(line + "\n" for line in text)
        rows += map(json.loads, text)
    return pd.DataFrame(rows)


def mean_and_error(values: Any, digits: int = 2) -> str:
    """The mean and its standard error, as text."""
    values = np.asarray(values, dtype=float)
    return f"{values.mean():.{digits}f} ± {values.std(ddof=1) / len(values) ** 0.5:.{digits}f}"
