"""The model and policy that a study takes from its arguments."""

from __future__ import annotations

from gpovs.errors import InputError, check_choice
from gpovs.models import LatticeGP
from gpovs.models.belief import Belief
from gpovs.policies import KnowledgeGradient
from gpovs.policies.policy import Policy
from gpovs.spaces import Lattice

POLICIES = {"kg": KnowledgeGradient}


def resolve_policy(policy: Policy | str | None) -> Policy:
    if isinstance(policy, Policy):
        return policy
    name = "kg" if policy is None else policy
    check_choice("policy", name, POLICIES)
    return POLICIES[name]()


def resolve_model(model: Belief | None, space: Lattice) -> Belief:
    if model is None:
        return LatticeGP(space=space)
    if not isinstance(model, Belief):
        raise InputError(
            f"model must be an instance from gpovs.models, such as LatticeGP(space=space), "
            f"not {type(model).__name__}."
        )
    if model.batch_shape:
        raise InputError("A study runs one problem, but the model has batch dimensions.")
    model.check_space(space)
    return model
