"""One run on each of the race's problems, through public names alone, and how true its claims are.

Each gives a `gap`: the answer's true distance from the best, or a frontier's missing area.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

import gpovs
from benchmarks.planning import ours
from benchmarks.planning.problems import plans
from benchmarks.quick.flow_line import flow_line
from benchmarks.race.problems import problem
from benchmarks.wide.problems import ROSTERS, task
from benchmarks.wide.rosters import shares_lost
from gpovs.problems import Problem

Row = dict[str, float]


def _one_objective(chosen: Problem, seed: int) -> tuple[Row, tuple[float, float], float]:
    """The run's figures, its interval, and the true mean at its answer."""
    study = gpovs.Study(chosen.space, direction=chosen.direction, output=chosen.output, seed=seed)
    result = study.run(chosen.simulate, budget=chosen.budget, progress=False)
    outcomes = [chosen.simulate(chosen.optimum, rng) for rng in np.random.default_rng(0).spawn(60)]
    deviation = np.std([y[chosen.output] if chosen.output else y for y in outcomes])
    row = {"gap": chosen.gap(result.best), "bound": result.gap_bound, "deviation": deviation}
    return row, result.interval, chosen.true_mean(result.best)


def small(name: str, seed: int) -> Row:
    row, (low, high), mean = _one_objective(problem(name), seed)
    return row | {"covered": low <= mean <= high}


def line(seed: int) -> Row:
    """Its interval is for the rate of 50 jobs, which has no exact mean."""
    return _one_objective(flow_line(), seed)[0]


def limited(name: str, seed: int) -> Row:
    given, (found,) = plans(name), ours.cheapest(plans(name), seed, baseline=False)
    true = given.truth.iloc[found["row"]]
    return {
        "gap": true.cost - given.least_cost,
        "bound": found["gap bound"],
        "covered": found["outputs covered"],
        "stated": found["stated"],
        "feasible": bool(true.feasible),
    }


def traded(name: str, seed: int) -> Row:
    (found,) = ours.frontier(plans(name), seed)
    return {"gap": found["shortfall"], "covered": found["outputs covered"]}


def wide(name: str, seed: int, *, parts: bool, budget: int = 200) -> Row:
    given = task(name)
    goal = {"objective": given.parts} if parts else {"output": "cost"}
    result = gpovs.minimize(given.simulate, given.space, **goal, budget=budget, seed=seed)
    (low, high), mean = result.interval, given.true_mean(result.best)
    return {"gap": mean - given.least, "bound": result.gap_bound, "covered": low <= mean <= high}


def roster(seed: int, *, spare: int | None = None, budget: int = 300) -> Row:
    """Twelve shifts and 24 limits. A baseline is the best plan, with `spare` more on each shift."""
    given, today = task("roster-limits"), None
    if spare is not None:
        today = given.space.decode([n + spare for n in ROSTERS["roster-limits"][2]])
    result = gpovs.minimize(
        given.simulate,
        given.space,
        objective=given.parts,
        subject_to=f"lost <= {given.limit}",
        baseline=today,
        budget=budget,
        seed=seed,
    )
    lost, shown = (
        shares_lost(given.centre, result.best),
        result.outputs.filter(like="lost[", axis=0),
    )
    row = {
        "gap": given.true_mean(result.best) - given.least,
        "bound": result.gap_bound,
        "covered": np.mean((shown.low <= lost) & (lost <= shown.high)),
        "stated": result.probability_feasible,
        "feasible": bool(lost.max() <= given.limit),
    }
    return row | ({"dearer": result.mean - given.true_mean(today)} if today else {})


_SMALL = "inventory", "staffing", "ward", "zf-21", "kit", "echelons", "fares", "repair"
_PLANS = "calls", "stock", "ward", "line", "kit"
_TOTALS, _PARTS = ("echelons", "kit", "fares", "beds"), ("items-20", "reorder", "fares")
# For each race and problem, a function of the seed.
ENTRIES: dict[tuple[str, str], Callable[[int], Row]] = {
    **{("small", name): partial(small, name) for name in _SMALL},
    **{("limited", name): partial(limited, name) for name in _PLANS},
    **{("traded", name): partial(traded, name) for name in _PLANS},
    **{("totals", name): partial(wide, name, parts=False) for name in _TOTALS},
    **{("parts", name): partial(wide, name, parts=True) for name in _PARTS},
    ("roster", "no baseline"): roster,
    ("roster", "best as baseline"): partial(roster, spare=0, budget=150),
    ("roster", "spare baseline"): partial(roster, spare=1, budget=150),
    ("flow line", "500"): line,
}
