"""Comparison with a standard in one call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, cast

from gpovs.errors import InputError, check_choice
from gpovs.policies.standard.policy import RULES, Standard
from gpovs.solve.options import Plan
from gpovs.spaces import Lattice
from gpovs.spaces.space import Space
from gpovs.study.defaults import resolve_space
from gpovs.study.running.calls import Simulator
from gpovs.study.standard.result import StandardResult


def compare_to_standard(
    simulate: Simulator,
    alternatives: Sequence[Any] | Lattice,
    *,
    threshold: float | Sequence[float] | Mapping[Any, float] | None = None,
    budget: int | None = None,
    cost: float | None = None,
    policy: Standard | str = "gittins",
    **options: Any,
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
        **options: Any other keyword of `Study` or `Study.run`.
    """
    plan = plan_comparison(
        alternatives, threshold=threshold, budget=budget, cost=cost, policy=policy, **options
    )
    if budget is None and "time_limit" not in options and not plan.for_study["policy"].stops:
        raise InputError("Say when to stop: budget=, or cost=.")
    return cast(StandardResult, plan.run(simulate))


def plan_comparison(
    alternatives: Sequence[Any] | Lattice,
    *,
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
        policy = Standard(threshold=_in_order(threshold, space), rule=policy, cost=cost)
    elif threshold is not None or cost is not None:
        raise InputError("With a policy object, threshold= and cost= belong in its constructor.")
    return Plan(space, direction="maximize", policy=policy, **options)


def _in_order(threshold: Any, space: Space) -> Any:
    """Thresholds given as a dict by alternative, as a list in their order."""
    if not isinstance(threshold, Mapping):
        return threshold
    try:
        listed = [threshold[space.decode(row)] for row in space.coordinates().tolist()]
    except KeyError as error:
        raise InputError(f"threshold has no entry for {error}. Give each one.") from None
    except TypeError:
        raise InputError(
            "These alternatives cannot be a dict's keys. Give threshold as a list in their order."
        ) from None
    if len(listed) != len(threshold):
        raise InputError("threshold has keys that are not alternatives. Remove them.")
    return listed
