"""One run of gpovs on each question, and whether what it stated is true."""

from __future__ import annotations

import numpy as np

import gpovs
from benchmarks.planning.hypervolume import shortfall
from benchmarks.planning.problems import BUDGET, Plans


def released(problem: Plans, seed: int) -> list[dict[str, object]]:
    """The cheapest plan, asked for in the words that version 0.1.0 knows."""
    aim = {"objective": problem.price} if problem.prices else {"output": "cost"}
    result = gpovs.minimize(
        problem.simulate,
        problem.space,
        subject_to=problem.subject_to,
        budget=BUDGET,
        seed=seed,
        **aim,
    )
    return [{"pick": "own", "row": problem.row(result.best), "stated": result.probability_feasible}]


def cheapest(problem: Plans, seed: int, *, baseline: bool) -> list[dict[str, object]]:
    result = gpovs.minimize(
        problem.simulate,
        problem.space,
        objective=problem.objective,
        subject_to=problem.subject_to,
        baseline=problem.today if baseline else None,
        budget=BUDGET,
        seed=seed,
    )
    true = problem.truth.iloc[row := problem.row(result.best)]
    shown = result.outputs.drop(index="objective")
    found = {
        "stated": result.probability_feasible,
        "outputs covered": true[shown.index].between(shown.low, shown.high).mean(),
        "gap bound": result.gap_bound,
        "bound holds": true.cost - problem.least_cost <= result.gap_bound + 1e-9,
    }
    if baseline and not problem.prices:
        low, high = result.improvement.interval
        gain = problem.truth.cost[problem.row(problem.today)] - true.cost
        found["gain covered"] = low <= gain <= high
    return [{"pick": "own", "row": row} | found]


def frontier(problem: Plans, seed: int) -> list[dict[str, object]]:
    service, sign, _ = problem.limits[0]
    aims = {"minimize": [problem.objective], "maximize": []}
    aims["maximize" if sign > 0 else "minimize"].append(service)
    table = gpovs.tradeoff(problem.simulate, problem.space, **aims, budget=BUDGET, seed=seed)
    table = table.frontier
    rows = [problem.row(x) for x in table[list(problem.space.names)].to_dict("records")]
    true = problem.truth[service].to_numpy()[rows]
    covered = np.mean((table[f"{service}_low"] <= true) & (true <= table[f"{service}_high"]))
    found = {"size": len(rows), "shortfall": shortfall(problem, rows), "outputs covered": covered}
    return [{"pick": "own"} | found]
