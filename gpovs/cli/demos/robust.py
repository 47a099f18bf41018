"""Staff a call centre against every service-time distribution that fits one small sample."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import kstest

from gpovs.problems.service_times import FittedStaffing
from gpovs.report.robust import plot_robust
from gpovs.solve.robust.select import select_robust
from gpovs.spaces import Lattice


def run(name: str, budget: int | None, seed: int) -> Figure:
    minutes = np.random.default_rng(seed).gamma(2.0, 3.0, size=25)
    problem = FittedStaffing.from_sample(minutes)
    print(f"Distributions fitted to {len(minutes)} service times (synthetic, in minutes):")
    for family, fitted in problem.distributions.items():
        distance = kstest(minutes, fitted.cdf).statistic
        print(
            f"  {family:<13} mean {fitted.mean():5.2f}, Kolmogorov-Smirnov distance {distance:.2f}"
        )
    space = Lattice({"early": (6, 16), "middle": (2, 12), "late": (5, 15)})
    result = select_robust(
        problem.simulate,
        space,
        list(problem.distributions),
        direction="minimize",
        output="cost",
        budget=150 if budget is None else budget,
        seed=seed,
    )
    print(f"\n{result}\n")
    return plot_robust(result)
