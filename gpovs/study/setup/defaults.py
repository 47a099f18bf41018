"""The space, policy and model that a study takes from its arguments."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, cast

import pandas as pd

from gpovs import policies
from gpovs.errors import InputError, check_choice
from gpovs.goals.goal import Goal
from gpovs.models import BetaBernoulli, LatticeGP
from gpovs.models.belief import Belief
from gpovs.models.goal import GoalBelief
from gpovs.models.lattice.default import searched_gp
from gpovs.models.lattice.parts import SumOfParts
from gpovs.models.selection.empirical_bayes import EmpiricalBayes
from gpovs.policies.lattice.frontier import FrontierKG
from gpovs.policies.policy import Policy, Variance
from gpovs.policies.selection.feasibility import FeasibleBest
from gpovs.spaces.alternatives import as_space
from gpovs.spaces.lattice.designs import MAX_STARTS
from gpovs.spaces.space import Space

StatedVariance = Variance | Mapping[Any, float]

BUDGET_POLICIES: dict[str, type[Policy]] = {
    "kg": policies.KnowledgeGradient,
    "kg*": policies.KnowledgeGradientStar,
    "pde": policies.EconomicStopping,
    "ll1": policies.KnowledgeGradient,
    "ll": policies.LinearLoss,
    "ocba": policies.OCBA,
    "equal": policies.EqualAllocation,
    "variance": policies.MaximumVariance,
    "random": policies.RandomAllocation,
}


def resolve_space(space: Space | Iterable[Any]) -> Space:
    if callable(space):
        raise InputError(
            "The space is a function. The simulator comes first, and the space second."
        )
    if isinstance(space, Mapping):
        raise InputError("space is a dict. Wrap its axes: gpovs.Lattice({...}).")
    return as_space(space)


def resolve_policy(policy: Policy | str | None, space: Space) -> Policy:
    name, robust = "kg" if policy is None else policy, space.decisions is not space
    if isinstance(name, Policy):
        if isinstance(name, policies.Robust) != robust:
            raise InputError(
                "A Robust policy needs a space with scenarios, and such a space needs a Robust "
                "policy. Use select_robust."
            )
        return name
    if robust:
        return policies.Robust(rule=name)
    check_choice("policy", name, BUDGET_POLICIES)
    return BUDGET_POLICIES[name]()


def resolve_goal(
    goal: Goal, policy: Policy | str | None, model: Belief | None, variance: StatedVariance | None
) -> tuple[Policy, Belief]:
    """The policy, and the objective's prior."""
    space = goal.space
    if goal.ratios and (isinstance(policy, policies.Betting) or isinstance(model, BetaBernoulli)):
        raise InputError(
            "A ratio of means is not the mean of one outcome, so neither outcome_range= nor a "
            "BetaBernoulli model applies to it. Leave that out."
        )
    if not goal.has_terms:
        policy = resolve_policy(policy, space)
        return policy, resolve_model(model, space, policy, variance)
    other_question = isinstance(policy, Policy) and not policy.seeks_best and not goal.aims
    robust = space.decisions is not space
    if other_question or (robust and goal.aims):
        raise InputError(
            "subject_to= is for minimize, maximize, select_best, select_robust and tradeoff, and a "
            "trade-off takes no scenarios."
        )
    if robust or isinstance(policy, policies.Robust):
        policy = cast(policies.Robust, resolve_policy(policy, space))
        policy.check_width(space.width)
        if policy.rule != "kg":
            raise InputError(f"The rule {policy.rule!r} cannot handle limits. Leave policy= out.")
    elif policy in (None, "kg"):
        policy = FrontierKG() if goal.aims else policies.ConstrainedKG()
    if not isinstance(policy, Policy) or GoalBelief not in policy.reads:
        raise InputError("With subject_to=, the policy must be a ConstrainedKG. Or leave it out.")
    if isinstance(policy, FeasibleBest) and policy.delta is None and not goal.exact:
        raise InputError("A guarantee needs delta=, the smallest difference worth detecting.")
    if goal.exact and model is not None:
        raise InputError("This objective is known exactly, so it needs no model=. Leave that out.")
    if model is None:
        noise = space.in_order("variance", variance)
        if space.spatial:
            return policy, searched_gp(space, noise)
        return policy, EmpiricalBayes(space, noise=noise)
    if space.spatial and not isinstance(model, LatticeGP | SumOfParts):
        raise InputError("With subject_to= on a lattice, the model must be a LatticeGP.")
    return policy, resolve_model(model, space, policies.KnowledgeGradient(), variance)


def resolve_model(
    model: Belief | None, space: Space, policy: Policy, variance: StatedVariance | None
) -> Belief:
    """The user's prior or the policy's default, checked against the space and the policy."""
    if model is None:
        model = policy.default_model(space, space.in_order("variance", variance))
    elif not isinstance(model, Belief):
        raise InputError(
            f"model must be an instance from gpovs.models, such as LatticeGP(space=space), "
            f"not {type(model).__name__}."
        )
    elif variance is not None:
        raise InputError("Both model= and variance= were given. Give the model noise= instead.")
    if not policy.searches and not space.listed:
        space.coordinates()  # Refuses now, rather than after the starting design.
    model.check_space(space)
    return policy.check(model.as_prior())


def resolve_baseline(baseline: object, space: Space, policy: Policy) -> tuple[float, ...] | None:
    if baseline is None:
        return None
    if not policy.seeks_best:
        raise InputError("baseline= is for a study that seeks the best decision. Leave it out.")
    try:
        return encoded(baseline, space.decisions)
    except InputError as error:
        raise InputError(
            f"The baseline cannot be simulated: {error} A baseline may break subject_to=, but it "
            f"must be in the space. Widen the space to include it."
        ) from None


def resolve_start(start: object, space: Space, policy: Policy) -> tuple[tuple[float, ...], ...]:
    if start is None:
        return ()
    if not (space.spatial and policy.searches):
        raise InputError("start= is for a search of a Lattice. Leave it out.")
    if isinstance(start, list | tuple | pd.DataFrame) and len(start) > MAX_STARTS:
        raise InputError(f"start= has {len(start):,} plans, and the limit is {MAX_STARTS:,}.")
    return tuple(encoded_plans("start", start, space.decisions))


def encoded(x: Any, space: Space) -> tuple[float, ...]:
    """The coordinates of a user's decision, which may be a row of a DataFrame."""
    return space.encode(x.to_dict() if isinstance(x, pd.Series) else x)


def encoded_plans(option: str, plans: Any, space: Space) -> list[tuple[float, ...]]:
    """The distinct points of a list of decisions, of a DataFrame's rows, or of one decision."""
    if isinstance(plans, pd.DataFrame):
        plans = plans[[name for name in plans if name in space.columns + space.variables]]
        plans = plans.to_dict("records")
    elif isinstance(plans, Mapping | pd.Series):
        plans = [plans]
    if not isinstance(plans, list | tuple):
        raise InputError(f"{option}= must be a list of decisions, not {plans!r}.")
    points = []
    for place, x in enumerate(plans):
        try:
            points.append(encoded(x, space))
        except InputError as error:
            raise InputError(f"{option}[{place}] cannot be simulated: {error}") from None
    return list(dict.fromkeys(points))
