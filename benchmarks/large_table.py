"""Time and memory to read and fit a million rows over 1,000 distinct points.

python -m benchmarks.large_table [--report]
"""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gpovs
from benchmarks.common import in_new_process, peak_gigabytes

NOISE_SD = 5.0


def write_table(path: Path, rows: int, points: int) -> None:
    rng = np.random.default_rng(0)
    chosen = rng.choice(100 * 200, points, replace=False)
    s, S = np.divmod(rng.permutation(np.resize(chosen, rows)), 200)
    cost = 100 + 10 * np.sin(s / 15) * np.cos(S / 40) + NOISE_SD * rng.normal(size=rows)
    pd.DataFrame({"s": s, "S": S, "cost": cost}).rename_axis("job").to_csv(path)


def measure(path: Path, report: bool) -> None:
    from gpovs.solve.lattice.fit_summary import summarize_fit

    def finished(step: str, start: float) -> float:
        print(f"{step:<7} {time.perf_counter() - start:6.1f} s, peak {peak_gigabytes():.2f} GB")
        return time.perf_counter()

    start = time.perf_counter()
    table = gpovs.read_table(path)
    start = finished("read", start)
    model = gpovs.fit(table, output="cost")
    start = finished("fit", start)
    if report:
        summarize_fit(model, direction="minimize")
        finished("report", start)
    seen, noise_sd = model.observations, model.likelihood.noise.sqrt().item()
    print(f"{seen.counts.sum():,.0f} rows at {len(seen):,} points")
    print(f"Noise sd {noise_sd:.3f}, truly {NOISE_SD}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--points", type=int, default=1_000)
    parser.add_argument("--report", action="store_true", help="also time what gpovs fit prints")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "runs.csv"
        in_new_process(write_table, path, options.rows, options.points)
        in_new_process(measure, path, options.report)


if __name__ == "__main__":
    main()
