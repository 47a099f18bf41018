"""The call centre as shipped, and then a planner's questions about it."""

from __future__ import annotations

from functools import partial

from matplotlib.figure import Figure

from gpovs import problems
from gpovs.cli.demos.lattice import print_with_true_losses, solved
from gpovs.problems.call_centre import CallCentre
from gpovs.report.frontier import FrontierPresenter
from gpovs.report.limits import LimitedPresenter, draw_chances
from gpovs.report.panels import figure_of
from gpovs.report.progress import draw_progress
from gpovs.solve.frontier import tradeoff
from gpovs.solve.lattice.optimize import minimize
from gpovs.study.limited_result import LimitedResult

_WAGES, _MOST_LOST = "120*(early + middle + late)", 0.15
_TODAY = {"early": 12, "middle": 6, "late": 12}


def run(name: str, budget: int | None, seed: int) -> Figure:
    problem, centre = problems.staffing(), CallCentre()
    space, budget = problem.space, problem.budget if budget is None else budget
    plain = solved(problem, budget, seed)
    print(f"\nWhich plan costs the least, and loses at most {_MOST_LOST:.0%} of any hour's calls?")
    plan = minimize(
        centre.simulate_by_hour,
        space,
        objective=_WAGES,
        subject_to=f"lost <= {_MOST_LOST}",
        baseline=_TODAY,
        budget=budget,
        seed=seed,
    )
    print_with_true_losses(plan, centre)
    print("\nWhat service do other wages buy?", flush=True)
    traded = tradeoff(
        centre.simulate, space, minimize=_WAGES, maximize="service_level", budget=budget, seed=seed
    )
    print(f"\n{traded}\n", flush=True)
    assert isinstance(plan, LimitedResult)
    limited = LimitedPresenter(plan)
    chances = partial(draw_chances, plan, limited.planes()[0])
    progress = partial(draw_progress, plain, problem)
    return figure_of([*limited.limits(), chances, *FrontierPresenter(traded).ranking(), progress])
