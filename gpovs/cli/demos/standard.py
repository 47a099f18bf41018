"""Find which ambulance allocations meet a standard, at each call rate."""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure

from gpovs.problems import ambulance
from gpovs.report.standard import plot_standard
from gpovs.solve.standard.compare import compare_to_standard

_BUDGET = 300


def run(name: str, budget: int | None, seed: int) -> Figure:
    space = ambulance.space()
    print(
        f"Which allocations to {len(ambulance.BASES)} bases reach {ambulance.REQUIRED_SHARE:.0%} "
        f"of calls within {ambulance.IN_TIME_MINUTES:g} minutes? ({len(space):,} points)",
        flush=True,
    )
    result = compare_to_standard(
        ambulance.simulate,
        space,
        threshold=ambulance.REQUIRED_SHARE,
        budget=_BUDGET if budget is None else budget,
        seed=seed,
    )
    print(f"\n{result}\n")
    if result.above:
        fewest = pd.DataFrame(result.above).groupby("calls_per_hour")["ambulances"].min()
        print("Calls an hour:    ", *(f"{rate:4g}" for rate in fewest.index[::2]))
        print("Fewest ambulances:", *(f"{count:4}" for count in fewest.iloc[::2]), flush=True)
    return plot_standard(result)
