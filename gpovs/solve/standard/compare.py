"""Comparison with a standard in one call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from gpovs.errors import InputError, check_choice
from gpovs.policies.standard.policy import RULES, Standard
from gpovs.solve.options import Options, Plan, spelt_out
from gpovs.spaces import Lattice
from gpovs.study.running.calls import Simulator
from gpovs.study.setup.defaults import resolve_space
from gpovs.study.standard.result import StandardResult


@spelt_out
def compare_to_standard(
    simulate: Simulator,
    alternatives: Sequence[Any] | Lattice,
    *,
    threshold: float | Sequence[float] | Mapping[Any, float] | None = None,
    budget: int | None = None,
    cost: float | None = None,
    policy: Standard | str = "gittins",
    **options: Unpack[Options],
) -> StandardResult:
    """Find which alternatives have a mean above a threshold.

    Args:
        simulate: `simulate(x, rng)` runs one replication of the alternative `x`.
        alternatives: Any distinct objects; or a `Lattice`, whose points inform each other.
        threshold: One number, or one for each alternative: a list in their order, or a dict.
        budget: The most replications to spend.
        cost: Stop once replications are not worth this much each, where a wrong classification
            costs 1. So 0.001 says that avoiding one mistake is worth 1,000 replications.
        policy: "gittins", "kg", "variance" or "random"; or a `Standard`, which holds its own
            threshold and cost.
    """
    plan = plan_comparison(alternatives, threshold, cost, policy, budget=budget, **options)
    result = plan.stopping("budget=, or cost=").run(simulate)
    assert isinstance(result, StandardResult)
    return result


def plan_comparison(
    alternatives: Sequence[Any] | Lattice,
    threshold: float | Sequence[float] | Mapping[Any, float] | None = None,
    cost: float | None = None,
    policy: Standard | str = "gittins",
    **options: Any,
) -> Plan:
    """The study that `compare_to_standard` runs."""
    space = resolve_space(alternatives)
    if "direction" in options:
        raise InputError("A comparison takes no direction=. Read the result's `above` or `below`.")
    if not isinstance(policy, Standard):
        check_choice("policy", policy, RULES)
        policy = Standard(threshold=space.in_order("threshold", threshold), rule=policy, cost=cost)
    elif threshold is not None or cost is not None:
        raise InputError("With a policy object, threshold= and cost= belong in its constructor.")
    return Plan(space, direction="maximize", policy=policy, **options)
