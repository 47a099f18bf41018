"""Average-case evaluation: how policies do over many problems."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from gpovs.errors import InputError, check_choice, check_count
from gpovs.models import BetaBernoulli
from gpovs.models.finite import FiniteBelief
from gpovs.models.selection.independent import IndependentBelief
from gpovs.models.selection.independent_normal import known_noise
from gpovs.observations import as_float64
from gpovs.policies.policy import Policy
from gpovs.spaces.alternatives import Alternatives
from gpovs.study.batch import averages, bernoulli_samples, normal_samples, run_batch
from gpovs.study.defaults import resolve_model, resolve_policy
from gpovs.study.job import generator
from gpovs.study.study import DIRECTIONS

Entry = Policy | str | tuple[Policy | str, FiniteBelief]


def evaluate(
    policies: Mapping[str, Entry] | Sequence[str],
    problems: FiniteBelief | Sequence[float],
    *,
    direction: str = "maximize",
    variance: ArrayLike | None = None,
    budget: int | Sequence[int] | None = None,
    runs: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """Run several policies on the same simulated problems, and average how they do.

    Args:
        policies: Names of policies; or by any label, a policy, its name or a pair (policy, model).
            A policy with no model is told the prior if it can read it, and the variance.
        problems: A prior to draw the true means from, or one fixed list of them.
        direction: Whether high or low means are good.
        variance: A normal replication's variance: one number, or one for each alternative. By
            default, the prior's `noise`. Under `BetaBernoulli`, outcomes are 0 or 1 instead.
        budget: The most replications in a run, or several such budgets.
        runs: How many problems to solve.
        seed: Fixes the problems and the noise.

    Returns:
        A row for each policy and budget, with the means over the runs of `reward` (the choice's
        true mean), `opportunity_cost` (its distance from the best), `pcs` (whether it was the
        best) and `samples`. Each has its standard error in a column ending `_se`.
    """
    check_choice("direction", direction, DIRECTIONS)
    prior = problems if isinstance(problems, FiniteBelief) else None
    sign = 1 if direction == "maximize" else -1
    runs = check_count("runs", runs, least=2)
    if prior is None:
        truth = sign * _listed_means(problems).repeat(runs, 1)
    else:
        truth = _drawn_means(prior, sign, runs, seed)
    space = Alternatives(range(truth.shape[1]))
    bernoulli = isinstance(prior, BetaBernoulli)
    noise = known_noise(0.25 if bernoulli else _stated(variance, prior), len(space))
    assert noise is not None
    entries = policies if isinstance(policies, Mapping) else {name: name for name in policies}
    plans = {label: _plan(entry, space, prior, noise) for label, entry in entries.items()}
    rows = []
    for label, (policy, model) in plans.items():
        for limit in _budgets(budget, policy):
            merits, samples = run_batch(
                policy,
                space,
                model if sign > 0 else model.for_minimizing(),
                truth,
                noise,
                sampler=bernoulli_samples if bernoulli else normal_samples,
                budget=limit,
                rng=generator(f"{seed} noise"),
            )
            reward = truth.gather(1, merits.argmax(dim=1, keepdim=True))[:, 0]
            cost = truth.amax(dim=1) - reward
            measures = {"reward": sign * reward, "opportunity_cost": cost, "pcs": cost == 0}
            rows.append({"policy": label, "budget": limit} | averages(**measures, samples=samples))
    return pd.DataFrame(rows)


def allocation_value(model: IndependentBelief, counts: Sequence[int]) -> float:
    """E[maxᵢ μᵢ] after `counts[i]` more replications of each alternative, made in one stage.

    That is the expected true mean of the alternative that will then be chosen as the highest.
    """
    if not isinstance(model, IndependentBelief) or model.batch_shape:
        raise InputError(
            "allocation_value needs one independent belief, such as IndependentNormal."
        )
    sizes = [check_count("Each count", count, least=0) for count in np.ravel(counts).tolist()]
    if len(sizes) != len(model.points):
        raise InputError(f"There are {len(sizes)} counts for {len(model.points)} alternatives.")
    if model.moments()[1].isinf().any():
        raise InputError("A flat prior has no finite value. Condition it on a pilot first.")
    return model.expected_best(torch.tensor(sizes, dtype=torch.float64))


def _drawn_means(prior: FiniteBelief, sign: int, runs: int, seed: int) -> Tensor:
    """`runs x k` means, in the sign that is maximized."""
    prior = prior if sign > 0 else prior.for_minimizing()
    try:
        with np.errstate(invalid="ignore"):
            return as_float64("A draw", prior.draw(runs, generator(f"{seed} problems")))
    except ValueError:
        raise InputError("Problems cannot be drawn from a flat prior. Use a proper one.") from None


def _listed_means(problems: object) -> Tensor:
    means = as_float64("problems", problems)
    if means.ndim != 1 or not len(means):
        raise InputError("problems must be a prior from gpovs.models, or a list of true means.")
    return means


def _stated(variance: ArrayLike | None, prior: FiniteBelief | None) -> ArrayLike:
    stated = getattr(prior, "noise", None) if variance is None else variance
    if stated is None:
        raise InputError("The replications' variance is needed to simulate them. Give variance=.")
    return stated


def _plan(
    entry: Entry, space: Alternatives, prior: FiniteBelief | None, noise: Tensor
) -> tuple[Policy, Any]:
    named, model = entry if isinstance(entry, tuple) else (entry, None)
    policy = resolve_policy(named, space)
    if model is None and prior is not None and policy.can_read(prior):
        model = prior
    return policy, resolve_model(model, space, policy, noise.tolist() if model is None else None)


def _budgets(budget: int | Sequence[int] | None, policy: Policy) -> list[float]:
    if budget is None and not policy.stops:
        raise InputError(f"{type(policy).__name__} never stops by itself. Give a budget=.")
    if budget is None:
        return [math.inf]
    return [check_count("budget", each) for each in np.ravel(budget).tolist()]
