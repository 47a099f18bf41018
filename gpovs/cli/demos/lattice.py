"""Optimize a shipped simulator whose true answer is known."""

from __future__ import annotations

from matplotlib.figure import Figure

from gpovs import problems
from gpovs.problems.call_centre import CallCentre
from gpovs.problems.call_centre_chain import mean_hang_ups
from gpovs.report.lattice.overview import overview
from gpovs.study.result import Result
from gpovs.study.study import Study


def run(name: str, budget: int | None, seed: int) -> Figure:
    problem = getattr(problems, name)()
    return overview(solved(problem, budget, seed), truth=problem)


def solved(problem: problems.Problem, budget: int | None, seed: int) -> Result:
    """Run a study, print its answer beside the true optimum, and return the result."""
    print(f"{problem.summary} ({len(problem.space):,} points)", flush=True)
    study = Study(problem.space, direction=problem.direction, seed=seed, output=problem.output)
    result = study.run(problem.simulate, budget=problem.budget if budget is None else budget)
    best_value = problem.true_mean(problem.optimum)
    gap = problem.gap(result.best)
    print(f"\n{result}\n")
    print(f"True mean there: {problem.true_mean(result.best):,.4f}")
    print(f"True optimum:    {best_value:,.4f} at {problem.space.describe(problem.optimum)}")
    print(f"True gap:        {gap:,.4f} ({gap / abs(best_value):.2%})", flush=True)
    return result


def print_with_true_losses(plan: Result, centre: CallCentre) -> None:
    """Print a call centre's plan, and the share of calls that it truly loses in its worst hour."""
    lost = mean_hang_ups(centre, plan.best) / centre.calls_per_hour
    print(f"\n{plan}\n\nTrue share lost there: {lost.max():.4f} at most, in hour {lost.argmax()}")
