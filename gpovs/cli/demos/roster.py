"""A whole day's roster, with a limit on every hour."""

from __future__ import annotations

from matplotlib.figure import Figure

from gpovs import problems
from gpovs.cli.demos.lattice import print_with_true_losses
from gpovs.problems.call_centre import ROUND_THE_CLOCK
from gpovs.report.limits import LimitedPresenter
from gpovs.report.panels import figure_of
from gpovs.solve.lattice.optimize import minimize
from gpovs.study.limited_result import LimitedResult

_MOST_LOST = 0.1
# The least wages that meet this limit, as `benchmarks/optima.py` finds them.
_LEAST_WAGES = 8040


def run(name: str, budget: int | None, seed: int) -> Figure:
    problem, centre = problems.roster(), ROUND_THE_CLOCK
    print(f"Which 12 shifts cost the least, and lose at most {_MOST_LOST:.0%} of any hour's calls?")
    plan = minimize(
        problem.simulate,
        problem.space,
        objective=centre.wage_bill,
        subject_to=f"lost <= {_MOST_LOST}",
        budget=problem.budget if budget is None else budget,
        seed=seed,
    )
    print_with_true_losses(plan, centre)
    print(f"True least wages: {_LEAST_WAGES:,}; these are {plan.mean / _LEAST_WAGES - 1:.1%} more")
    assert isinstance(plan, LimitedResult)
    return figure_of(LimitedPresenter(plan).limits())
