"""Optimization over a lattice in one call."""

from __future__ import annotations

from typing import Any

from gpovs.errors import InputError
from gpovs.policies import KnowledgeGradient
from gpovs.solve.options import Plan
from gpovs.spaces import Lattice
from gpovs.study.result import Result
from gpovs.study.running.calls import Simulator


def minimize(simulate: Simulator, space: Lattice, **options: Any) -> Result:
    """Find the point of `space` with the lowest mean outcome.

    Args:
        simulate: `simulate(x, rng)` runs one replication at the point `x`, a dict, drawing from
            the numpy Generator `rng`. It returns a number, or a dict of named outputs.
        space: The points to choose from.
        **options: When to stop: `budget`, the replications to spend; `time_limit`; or `cost`, what
            one replication costs in the outcome's units. Also any other keyword of `Study` or
            `Study.run`, such as `seed`, `output` and `subject_to`.
    """
    return plan_optimization(space, direction="minimize", **options).run(simulate)


def maximize(simulate: Simulator, space: Lattice, **options: Any) -> Result:
    """As `minimize`, for the highest mean outcome."""
    return plan_optimization(space, direction="maximize", **options).run(simulate)


def plan_optimization(space: Lattice, *, cost: float | None = None, **options: Any) -> Plan:
    if cost is not None:
        if options.get("policy") not in (None, "kg") or options.get("subject_to"):
            raise InputError("cost= takes no policy= or subject_to=. Stop by budget= instead.")
        options["policy"] = KnowledgeGradient(cost=cost)
    return Plan(space, **options)
