"""Optimization over a lattice in one call."""

from __future__ import annotations

from typing import Any, Unpack

from gpovs.errors import InputError
from gpovs.goals.goal import as_list
from gpovs.policies import ConstrainedKG, KnowledgeGradient
from gpovs.policies.policy import Policy
from gpovs.solve.options import Options, Plan, spelt_out
from gpovs.spaces import Lattice
from gpovs.study.result import Result
from gpovs.study.running.calls import Simulator


@spelt_out
def minimize(
    simulate: Simulator,
    space: Lattice,
    *,
    budget: int | None = None,
    cost: float | None = None,
    policy: Policy | str | None = None,
    **options: Unpack[Options],
) -> Result:
    """Find the point of `space` with the lowest mean outcome.

    Args:
        simulate: `simulate(x, rng)` runs one replication at the point `x`, a dict, drawing from
            the numpy Generator `rng`. It returns a number, or a dict of named outputs.
        space: The points to choose from.
        budget: The replications to spend.
        cost: Stop once a replication is not worth this much, in the outcome's units.
        policy: A policy or its name. By default, "kg".
    """
    plan = plan_optimization(
        space, cost, direction="minimize", budget=budget, policy=policy, **options
    )
    return plan.run(simulate)


@spelt_out
def maximize(
    simulate: Simulator,
    space: Lattice,
    *,
    budget: int | None = None,
    cost: float | None = None,
    policy: Policy | str | None = None,
    **options: Unpack[Options],
) -> Result:
    """Find the point of `space` with the highest mean outcome.

    Args:
        simulate: `simulate(x, rng)` runs one replication at the point `x`, a dict, drawing from
            the numpy Generator `rng`. It returns a number, or a dict of named outputs.
        space: The points to choose from.
        budget: The replications to spend.
        cost: Stop once a replication is not worth this much, in the outcome's units.
        policy: A policy or its name. By default, "kg".
    """
    plan = plan_optimization(
        space, cost, direction="maximize", budget=budget, policy=policy, **options
    )
    return plan.run(simulate)


def plan_optimization(space: Lattice, cost: float | None = None, **options: Any) -> Plan:
    if cost is not None:
        if options.get("policy") not in (None, "kg"):
            raise InputError("cost= takes no policy=. Give the cost to the policy's constructor.")
        kind = ConstrainedKG if as_list(options.get("subject_to")) else KnowledgeGradient
        options["policy"] = kind(cost=cost)
    return Plan(space, **options)
