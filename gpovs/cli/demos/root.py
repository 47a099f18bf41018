"""Find the fewest agents that keep a call centre's abandoned calls within a limit."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from gpovs.problems.call_centre import CallCentre, Shift
from gpovs.problems.call_centre_chain import mean_cost
from gpovs.report.root import plot_root
from gpovs.solve.root.find import find_root
from gpovs.spaces.root.interval import Interval

LIMIT, MOST_AGENTS, BUDGET = 20, 40, 200
# One crew all day. At these prices a day's cost is the number of callers who hang up.
CENTRE = CallCentre(
    shifts=(Shift("agents", range(12)),),
    hourly_wage=0.0,
    cost_per_minute_waited=0.0,
    cost_per_abandonment=1.0,
)


def simulate(agents: int, rng: np.random.Generator) -> dict[str, float]:
    return {"abandoned": CENTRE.simulate({"agents": agents}, rng)["abandoned"]}


def true_mean(agents: int) -> float:
    return mean_cost(CENTRE, {"agents": agents})


def run(name: str, budget: int | None, seed: int) -> Figure:
    print(f"Find the fewest agents with whom at most {LIMIT} callers a day hang up, on average.")
    space = Interval(1, MOST_AGENTS, integer=True, name="agents")
    budget = BUDGET if budget is None else budget
    result = find_root(simulate, space, target=LIMIT, budget=budget, seed=seed)
    fewest = next(agents for agents in range(1, MOST_AGENTS + 1) if true_mean(agents) <= LIMIT)
    print(f"\n{result}\n")
    print(f"True answer: agents={fewest}")
    print(f"True means:  {true_mean(fewest):.2f}, and {true_mean(fewest - 1):.2f} with one fewer")
    return plot_root(result, truth=fewest)
