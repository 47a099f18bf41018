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
from gpovs.models.selection.independent_normal import known_noise
from gpovs.observations import as_float64, as_weights
from gpovs.policies.policy import Policy
from gpovs.spaces.alternatives import Alternatives
from gpovs.study.batch import Strata, averages, bernoulli_samples, normal_samples, run_batch
from gpovs.study.job import generator
from gpovs.study.setup.defaults import resolve_model, resolve_policy
from gpovs.study.study import DIRECTIONS

Entry = Policy | str | tuple[Policy | str, FiniteBelief]


def evaluate(
    policies: Mapping[str, Entry] | Sequence[str],
    problems: FiniteBelief | ArrayLike,
    *,
    weights: ArrayLike | None = None,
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
        problems: A prior to draw the true means from, one list of true means, or a table
            with a row of them for each of your own problem instances.
        weights: How much each of those instances counts. By default, all alike.
        direction: Whether high or low means are good.
        variance: A normal replication's variance: one number, or one for each alternative. By
            default, the prior's `noise`. Under `BetaBernoulli`, outcomes are 0 or 1 instead.
        budget: The most replications in a run, or several such budgets.
        runs: How many runs to make. Instances share them by weight, with at least two each.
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
        means, strata = _listed_means(problems, weights, runs)
        truth = sign * means
    elif weights is None:
        truth, strata = _drawn_means(prior, sign, runs, seed), None
    else:
        raise InputError("weights= is for a list of problems. A prior holds its own weights.")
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
            figures = averages(measures | {"samples": samples}, strata)
            rows.append({"policy": label, "budget": limit} | figures)
    return pd.DataFrame(rows)


def _drawn_means(prior: FiniteBelief, sign: int, runs: int, seed: int) -> Tensor:
    """`runs x k` means, in the sign that is maximized."""
    prior = prior if sign > 0 else prior.for_minimizing()
    try:
        with np.errstate(invalid="ignore"):
            return as_float64("A draw", prior.draw(runs, generator(f"{seed} problems")))
    except ValueError:
        raise InputError("Problems cannot be drawn from a flat prior. Use a proper one.") from None


def _listed_means(problems: object, weights: ArrayLike | None, runs: int) -> tuple[Tensor, Strata]:
    """A row of true means for each run. An instance gets runs by its weight, and at least two."""
    means = as_float64("problems", problems)
    if means.ndim not in (1, 2) or not means.numel():
        raise InputError(
            "problems must be a prior from gpovs.models, a list of true means, or several such."
        )
    means = torch.atleast_2d(means)
    shares = as_weights("weights", [1] * len(means) if weights is None else weights)
    if len(shares) != len(means):
        raise InputError(f"There are {len(shares)} weights for {len(means)} problems.")
    means, shares = means[shares > 0], shares[shares > 0] / shares.sum()
    sizes = (shares * runs).round().long().clamp_min(2)
    return means.repeat_interleave(sizes, dim=0), Strata(sizes, shares)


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
