"""Ranking and selection in one call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, Unpack

import pandas as pd

from gpovs import policies
from gpovs.errors import InputError, check_choice
from gpovs.goals.goal import as_list
from gpovs.models.selection.independent_normal import known_noise
from gpovs.policies.policy import Policy
from gpovs.policies.selection.feasibility import FeasibleBest
from gpovs.policies.selection.mciz import whole_multiples
from gpovs.solve.options import Options, Plan, spelt_out
from gpovs.spaces.space import Space
from gpovs.study.result import Result
from gpovs.study.running.calls import Simulator
from gpovs.study.setup.defaults import BUDGET_POLICIES, resolve_space

GUARANTEED_POLICIES: dict[str, type[Policy]] = {
    "biz": policies.BIZ,
    "kn": policies.KN,
    "mciz": policies.MCIZ,
    "mciz-screen": policies.ScreenedMCIZ,
    "bechhofer": policies.Bechhofer,
    "rinott": policies.Rinott,
}
# The rounds between screenings, so that a vectorized simulator gets many replications a call.
_VECTORIZED_STEP = 25


@spelt_out
def select_best(
    simulate: Simulator,
    alternatives: Sequence[Any] | pd.DataFrame,
    *,
    direction: str,
    budget: int | None = None,
    delta: float | None = None,
    confidence: float | None = None,
    cost: float | None = None,
    common_random_numbers: bool = False,
    outcome_range: tuple[float, float] | None = None,
    tolerance: float | Mapping[str, float] | None = None,
    policy: Policy | str | None = None,
    **options: Unpack[Options],
) -> Result:
    """Find the best of some unrelated alternatives: within a budget, or with a guarantee.

    Args:
        simulate: `simulate(x, rng)` runs one replication of the alternative `x`.
        alternatives: Any distinct objects, or a DataFrame whose rows are given as dicts.
        direction: "minimize" or "maximize".
        budget: The most replications to spend. If it cuts a guarantee short, none holds.
        delta: Ask for a guarantee: the best is chosen whenever it leads by at least this much...
        confidence: ...with at least this probability; by default 0.95.
        cost: Stop once a replication is not worth this much, in the outcome's units.
        common_random_numbers: Under a guarantee or limits, give every alternative the same streams.
        outcome_range: The lowest and highest possible outcome, for a guarantee that assumes no
            more than that.
        tolerance: For a guarantee with `subject_to`: by how much a mean must miss or meet its limit
            for that to matter. One number, or a dict by what is limited.
        policy: A policy or its name. By default "kg" for a budget, "kg*" for a cost, and for a
            guarantee "betting" with a range, "biz" where it is proved for the stated `variance`, or
            else "kn".
    """
    settings = delta, confidence, cost, common_random_numbers, outcome_range, policy, tolerance
    plan = plan_selection(alternatives, *settings, direction=direction, budget=budget, **options)
    return plan.stopping("budget=, or delta= and confidence=, or cost=").run(simulate)


def plan_selection(
    alternatives: Sequence[Any] | pd.DataFrame,
    delta: float | None = None,
    confidence: float | None = None,
    cost: float | None = None,
    common_random_numbers: bool = False,
    outcome_range: tuple[float, float] | None = None,
    policy: Policy | str | None = None,
    tolerance: float | Mapping[str, float] | None = None,
    **options: Any,
) -> Plan:
    """The study that `select_best` runs."""
    space = resolve_space(alternatives)
    given = {
        "delta": delta,
        "confidence": confidence,
        "cost": cost,
        "outcome_range": outcome_range,
        "tolerance": tolerance,
    }
    settings: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if common_random_numbers:
        settings["common_random_numbers"] = True
    if isinstance(policy, Policy):
        for name in settings:
            raise InputError(f"With a policy object, {name}= belongs in its constructor.")
    elif as_list(options.get("subject_to")) and policy in (None, "kg"):
        policy = _limited_policy(settings)
    elif not as_list(options.get("subject_to")):
        policy = _named_policy(policy or _default_name(space, settings, options), settings, options)
    return Plan(space, policy=policy, **options)


def _limited_policy(settings: dict[str, Any]) -> Policy:
    sure = settings.keys() & {"delta", "confidence", "tolerance"}
    kind = FeasibleBest if sure else policies.ConstrainedKG
    for setting in settings.keys() - {each.name for each in fields(kind)}:
        raise InputError(
            f"With subject_to={' and a guarantee' * bool(sure)}, leave out {setting}=."
        )
    if sure and "tolerance" not in settings:
        raise InputError(
            "A guarantee with subject_to= needs tolerance=: by how much a mean must miss or meet "
            "its limit for that to matter."
        )
    return kind(**settings)


def _default_name(space: Space, settings: dict[str, Any], options: dict[str, Any]) -> str:
    if "outcome_range" in settings:
        return "betting"
    if not settings.keys() & {"delta", "confidence"}:
        return "kg*" if "cost" in settings else "kg"
    noise = known_noise(space.in_order("variance", options.get("variance")), len(space))
    independent = "common_random_numbers" not in settings and "model" not in options
    return "biz" if independent and noise is not None and whole_multiples(noise) else "kn"


def _named_policy(name: str, settings: dict[str, Any], options: dict[str, Any]) -> Policy:
    kinds = BUDGET_POLICIES | GUARANTEED_POLICIES | {"betting": policies.Betting}
    check_choice("policy", name, kinds)
    accepted = {each.name for each in fields(kinds[name])}
    for setting in settings.keys() - accepted:
        raise InputError(f"The policy {name!r} takes no {setting}=. Leave out one or the other.")
    if kinds[name].guarantees:
        if "delta" not in settings:
            raise InputError("A guarantee needs delta=, the smallest difference worth detecting.")
        if "outcome_range" in accepted - settings.keys():
            raise InputError(f"The policy {name!r} needs outcome_range=(low, high).")
        settings = {"confidence": 0.95, **settings}
        if options.get("vectorized") and "step" in accepted:
            settings["step"] = _VECTORIZED_STEP
    return kinds[name](**settings)
