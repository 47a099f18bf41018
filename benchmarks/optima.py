"""Check each shipped problem's stored optimum against the true mean of every feasible point.

The wide and structured races' are too many to list, and are checked by their own methods.
Run `python -m benchmarks.optima`. It exits with an error if a better point exists.
"""

import math
import sys
import time
from functools import partial

import numpy as np

from benchmarks.structured import forecasts, rosters
from benchmarks.structured.problems import problem
from benchmarks.wide.line import best_buffers
from benchmarks.wide.problems import BUFFERS, ROSTERS
from benchmarks.wide.rosters import best_roster, roster
from gpovs.problems import Problem, buffers, inventory, staffing, ward
from gpovs.problems.call_centre import ROUND_THE_CLOCK


def optimum_holds(problem: Problem) -> bool:
    """Print the three best points, and say whether the stored optimum is as good as the first."""
    started = time.perf_counter()
    ranking = sorted(
        ((problem.true_mean(x), x) for x in problem.space),
        key=lambda entry: entry[0],
        reverse=problem.direction == "maximize",
    )
    print(f"{problem.name}: {len(ranking):,} points in {time.perf_counter() - started:.1f} s")
    for mean, x in ranking[:3]:
        print(f"  {mean:12.4f}  {x}{'  (stored)' if x == problem.optimum else ''}")
    return math.isclose(problem.true_mean(problem.optimum), ranking[0][0], rel_tol=1e-12)


def wrong_least_costs() -> list[str]:
    """Print the structured race's least costs, and name the rosters that store another."""
    day, queue, week, skills = rosters.day(), rosters.queue(), rosters.week(), rosters.two_skills()
    best_day = np.array([*best_roster(ROUND_THE_CLOCK, day.caps[0]).values()])
    queue_slopes = partial(rosters.backlog_slopes, rosters.SLOW_QUEUE)
    bound, nights = rosters.week_bound()
    found = {
        "day": (day, day.cost(best_day), best_day),
        "queue": (queue, *rosters.least_cost(queue, queue_slopes)),
        "week": (week, bound, rosters.week_plan(nights)),
        "skills": (skills, *rosters.least_cost(skills, partial(rosters.skills_slopes, skills))),
    }
    for name, desks in {"office": forecasts.OFFICE, "helpline": forecasts.HELPLINE}.items():
        task = problem(name)
        found[name] = task, *rosters.least_cost(task, partial(forecasts.slopes, desks))
    wrong = []
    for name, (task, least, plan) in found.items():
        print(f"{name}: at least {least:,.0f}, and {task.cost(plan):,} at {plan.tolist()}")
        wrong += [name] * (least != task.least or not task.is_feasible(plan))
    return wrong


def main() -> None:
    """Check all the problems."""
    problems = [inventory(), staffing(), ward(), buffers()]
    beaten = [problem.name for problem in problems if not optimum_holds(problem)]
    for name, (centre, limit, stored) in ROSTERS.items():
        task, found = roster(centre, limit, stored), best_roster(centre, limit)
        print(f"{name}: {task.true_mean(found):.4f} at {found}")
        beaten += [name] * (task.true_mean(found) < task.least - 1e-6)
    beaten += ["line"] * (best_buffers() != BUFFERS)
    beaten += wrong_least_costs()
    if beaten:
        sys.exit(f"The stored optimum is not the best point of: {', '.join(beaten)}")


if __name__ == "__main__":
    main()
