"""Run a policy on many problems with known means at once, along a batch dimension."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpovs.models.finite import FiniteBelief
from gpovs.observations import Observations
from gpovs.policies.memory import BLANK
from gpovs.policies.policy import Policy
from gpovs.policies.situation import Situation
from gpovs.spaces.space import Space
from gpovs.study.record.ledger import take_turns

# (true means, noise variances, counts, rng) -> (sample means, sums of squared deviations).
Sampler = Callable[[Tensor, Tensor, Tensor, np.random.Generator], tuple[Tensor, Tensor]]


def normal_samples(
    truth: Tensor, noise: Tensor, counts: Tensor, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """Draw the mean N(θ, λ/n) and the sum of squares λ·χ²ₙ₋₁ of n normal replications."""
    normals = torch.from_numpy(rng.standard_normal(truth.shape))
    means = torch.addcmul(truth, normals, (noise / counts).sqrt_())
    if counts.max() <= 1:
        return means, truth.new_zeros(())
    return means, 2 * noise * torch.from_numpy(rng.gamma((counts - 1).clamp_min(0).numpy() / 2))


def bernoulli_samples(
    truth: Tensor, noise: Tensor, counts: Tensor, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """Draw the mean and the sum of squares of n outcomes of 0 or 1 (−1 or 0 if θ is negative)."""
    share = torch.from_numpy(rng.binomial(counts.long().numpy(), truth.abs().numpy())) / counts
    return truth.sign() * share, counts * share * (1 - share)


@torch.no_grad()
def run_batch(
    policy: Policy,
    space: Space,
    model: FiniteBelief,
    truth: Tensor,
    noise: Tensor,
    *,
    sampler: Sampler = normal_samples,
    budget: float = math.inf,
    rng: np.random.Generator,
) -> tuple[Tensor, Tensor]:
    """Run each of the `runs x k` problems `truth` until the policy stops or the budget is spent.

    Returns:
        The policy's final merits, `runs x m`, and the replications that each run took, `runs`.
    """
    runs = torch.arange(len(truth))
    blank = torch.zeros_like(truth)
    model = model._replace(
        observations=Observations(model.points, blank, blank, blank).merged(model.observations)
    )
    remaining = truth.new_full((len(truth),), budget)
    situation = Situation(space, model, model.points[:0], BLANK, remaining, lambda: rng)
    spent = truth.new_zeros(len(truth))
    finished: list[tuple[Tensor, Tensor, Tensor]] = []
    while True:
        proposal = policy.propose(situation)
        counts = _within(proposal.counts.expand(truth.shape), situation.remaining)
        situation, taken = replace(situation, memory=proposal.memory), counts.sum(dim=-1)
        if not taken.all():
            over, going = (taken == 0).nonzero()[:, 0], taken.nonzero()[:, 0]
            finished.append((runs[over], policy.merits(_some(situation, over)), spent[over]))
            if not len(going):
                break
            situation = _some(situation, going)
            runs, truth, counts, taken, spent = (
                t[going] for t in (runs, truth, counts, taken, spent)
            )
        seen = _simulate(situation.model.points, truth, noise, counts, sampler, rng)
        situation = replace(
            situation, model=situation.model.update(seen), remaining=situation.remaining - taken
        )
        spent = spent + taken
    order, merits, totals = map(torch.cat, zip(*finished, strict=True))
    return merits[order.argsort()], totals[order.argsort()]


class Strata(NamedTuple):
    """Consecutive groups of runs: their `sizes`, and `shares` that sum to 1."""

    sizes: Tensor
    shares: Tensor


def averages(measures: Mapping[str, Tensor], strata: Strata | None = None) -> dict[str, float]:
    """Each measure's mean Σ shareₘ·ȳₘ, and its standard error √(Σ shareₘ²·s²ₘ/nₘ)."""
    columns = {}
    for name, values in measures.items():
        sizes, shares = strata or (torch.tensor([len(values)]), torch.ones(1).double())
        groups = map(torch.var_mean, values.double().split(sizes.tolist()))
        variances, means = map(torch.stack, zip(*groups, strict=True))
        columns[name] = (shares @ means).item()
        columns[f"{name}_se"] = math.sqrt(shares**2 @ (variances / sizes))
    return columns


def _some(situation: Situation[FiniteBelief], runs: Tensor) -> Situation[FiniteBelief]:
    return replace(
        situation,
        model=situation.model.runs(runs),
        memory=situation.memory.runs(runs),
        remaining=situation.remaining[runs],
    )


def _within(counts: Tensor, remaining: Tensor) -> Tensor:
    """Cut `runs x k` counts to each run's budget, as a study would."""
    if remaining[0] == math.inf:
        return counts
    counts = counts * (remaining > 0)[:, None]
    for run in (counts.sum(dim=-1) > remaining).nonzero()[:, 0].tolist():
        rows, _ = take_turns(counts[run].numpy())
        counts[run] = torch.from_numpy(rows[: int(remaining[run])]).bincount(
            minlength=counts.shape[1]
        )
    return counts


def _simulate(
    points: Tensor,
    truth: Tensor,
    noise: Tensor,
    counts: Tensor,
    sampler: Sampler,
    rng: np.random.Generator,
) -> Observations:
    if counts.min() > 0:
        return Observations(points, counts, *sampler(truth, noise, counts, rng))
    wanted = counts.nonzero(as_tuple=True)
    means, spreads = torch.zeros_like(truth), torch.zeros_like(truth)
    means[wanted], spreads[wanted] = sampler(truth[wanted], noise[wanted[1]], counts[wanted], rng)
    return Observations(points, counts, means, spreads)
