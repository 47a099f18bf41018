"""One run of one method, judged by the problem's exact means."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.structured.peers.answer import Peer
from benchmarks.structured.plan import Plan, Store
from benchmarks.structured.problems import problem


def _is_allowed(plan: Plan, levels: np.ndarray) -> bool:
    """Whether the plan is on the lattice, and within a store's shelf room."""
    shelved = isinstance(plan, Store) and not len(plan.caps)
    fits = not shelved or np.tile(plan.sizes, 2) @ levels <= plan.room
    return bool(fits and ((levels >= 0) & (levels <= plan.tops)).all())


def scored(name: str, method: str, budget: int, seed: int, solve: Peer) -> dict[str, Any]:
    """A line of the race's results. `cpu` includes the simulator's time."""
    plan, spent = problem(name), 0

    def counted(*given: Any) -> dict[str, Any]:
        nonlocal spent
        spent += 1
        return plan.simulate(*given)

    started = time.process_time()
    answer = solve(replace(plan, simulate=counted), budget, np.random.default_rng(seed))
    cpu, levels = time.process_time() - started, np.rint(answer.levels).astype(int)
    if spent > budget:
        raise RuntimeError(f"{method} ran {spent} replications of {name}, with {budget} allowed.")
    return {
        "problem": name,
        "method": method,
        "budget": budget,
        "seed": seed,
        "excess": round(float(plan.cost(levels) / plan.least - 1), 6),
        "called": bool(answer.called_feasible),
        "feasible": _is_allowed(plan, levels) and plan.is_feasible(levels),
        "cpu": round(cpu, 2),
    }
