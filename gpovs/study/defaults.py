"""The space, policy and model that a study takes from its arguments."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from gpovs import policies
from gpovs.errors import InputError, check_choice
from gpovs.models import LatticeGP
from gpovs.models.belief import Belief
from gpovs.models.lattice.constrained import ConstrainedGP, ExactObjective, Limit
from gpovs.policies.policy import Policy, Variance, default_gp
from gpovs.spaces.alternatives import Alternatives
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
    return space if isinstance(space, Space) else Alternatives(space)


def resolve_policy(policy: Policy | str | None, space: Space) -> Policy:
    name, robust = "kg" if policy is None else policy, space.decisions is not space
    if isinstance(name, Policy):
        if isinstance(name, policies.Robust) != robust:
            raise InputError("A Robust policy and a space with scenarios go only with each other.")
        return name
    if robust:
        return policies.Robust(rule=name)
    check_choice("policy", name, BUDGET_POLICIES)
    return BUDGET_POLICIES[name]()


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
    policy.check(model)
    return model.as_prior()


def resolve_limits(
    space: Space,
    subject_to: Sequence[str] | str | None,
    objective: Callable[[Any], float] | None,
    policy: Policy | str | None,
    model: Belief | None,
    variance: StatedVariance | None,
) -> tuple[Policy, Belief]:
    """The policy and the prior of a study with limits on simulated outputs."""
    if not subject_to:
        raise InputError("objective= needs subject_to=, or there is nothing to simulate for.")
    if not space.spatial or space.decisions is not space:
        raise InputError("subject_to= needs a Lattice. Put the alternatives on one axis of labels.")
    limits = list(
        map(Limit.parse, subject_to if isinstance(subject_to, list | tuple) else [subject_to])
    )
    policy = policies.ConstrainedKG() if policy in (None, "kg") else policy
    if not isinstance(policy, policies.ConstrainedKG):
        raise InputError("With subject_to=, the policy must be a ConstrainedKG. Or leave it out.")
    if objective is None:
        model = (
            default_gp(space, space.in_order("variance", variance), shares_streams=False)
            if model is None
            else model
        )
    elif callable(objective) and model is None:
        model = ExactObjective(objective, space)
    else:
        raise InputError("objective= must be a function of x, and takes the place of model=.")
    if not isinstance(model, LatticeGP | ExactObjective):
        raise InputError("With subject_to=, the model must be a LatticeGP.")
    return policy, ConstrainedGP(model, limits, default_gp(space, None, shares_streams=False))
