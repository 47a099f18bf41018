"""A week's roster, with a limit on every hour."""

from __future__ import annotations

from matplotlib.figure import Figure

from gpovs.problems.work_queue import WEEK
from gpovs.report.limits import plot_limits
from gpovs.solve.lattice.optimize import minimize

_MOST_WAITING, _BUDGET = 3, 500
# The cheapest roster known to meet that limit, as `benchmarks/optima.py` finds it.
_LEAST_WAGES = 64_170


def run(name: str, budget: int | None, seed: int) -> Figure:
    print(
        f"Which {len(WEEK.shifts)} shifts cost the least, and leave at most {_MOST_WAITING} "
        f"requests waiting on average after each of the week's {len(WEEK.requests)} hours?"
    )
    plan = minimize(
        WEEK.simulate,
        WEEK.rosters(),
        objective="wage @ staff",
        subject_to=f"backlog <= {_MOST_WAITING}",
        depends_on={"backlog": "cover @ staff"},
        budget=_BUDGET if budget is None else budget,
        seed=seed,
    )
    backlog, excess = WEEK.mean_backlog(plan.best), plan.mean / _LEAST_WAGES - 1
    print(
        f"\n{plan}\n\nTrue backlog there: {backlog.max():.2f} at most, in hour {backlog.argmax()}"
    )
    print(f"Least wages known: {_LEAST_WAGES:,}; these are {excess:.1%} more")
    return plot_limits(plan)
