"""How much better than the answer another decision could be, by the model's own belief."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.special import log_ndtr

from gpovs import constants
from gpovs.models.belief import Belief
from gpovs.models.selection.independent import IndependentBelief
from gpovs.policies.prospect import Prospect, prospect_of

LEVEL = 0.95


class Gap(NamedTuple):
    """The 95% quantile and the mean of max θ − θ(answer), over the feasible decisions.

    `prospect` is the expected gain from more replications, if the close rivals are known.
    """

    bound: float
    mean: float
    prospect: Prospect | None = None


def gap_of(model: Belief, points: Tensor, answer: Tensor) -> Gap:
    """The gap of the `1 x d` answer, from joint draws at the likeliest of `k x d` points."""
    if model.pilot_size or math.isinf(stretch := model.claims.stretch(answer, LEVEL)):
        return Gap(math.inf, math.inf)
    # The bound must hold under every variant, but the prospect comes from the best fit alone.
    best_fit, *others = model.claims.variants
    own = _gap(best_fit, model, points, answer, stretch, with_prospect=True)
    gaps = [own, *(_gap(each, model, points, answer, stretch) for each in others)]
    widest = max(gaps, key=lambda gap: gap.bound)
    return within_range(widest._replace(prospect=own.prospect), model, answer)


def within_range(gap: Gap, model: Belief, answer: Tensor) -> Gap:
    """The gap, capped by the distance from the answer to the best possible outcome."""
    if math.isinf(end := model.claims.best_possible):
        return gap
    low, mean = model.claims.chosen_interval(answer, LEVEL).low, model.marginals(answer)[0]
    most, usual = (max(0.0, end - each.item()) for each in (low, mean))
    prospect = gap.prospect and gap.prospect._replace(gain=min(gap.prospect.gain, usual))
    return Gap(min(gap.bound, most), min(gap.mean, usual), prospect)


def _gap(
    belief: Belief,
    goal: Belief,
    points: Tensor,
    answer: Tensor,
    stretch: float,
    *,
    with_prospect: bool = False,
) -> Gap:
    """The gap under one variant: the objective is drawn from `belief`, the limits from `goal`."""
    rng = np.random.default_rng(0)
    (mean, variance), (own, own_variance) = belief.marginals(points), belief.marginals(answer)
    if not (variance.isfinite().all() and mean.isfinite().all()):
        return Gap(math.inf, math.inf)
    logs = log_ndtr((mean - own) / (stretch * (variance + own_variance).sqrt() + 1e-300) - 1e-9)
    logs = logs.where((variance + own_variance > 0) | (mean > own), -math.inf)
    logs = logs + goal.log_chances(points)
    # Gumbel top-k sampling by the chance of being best, so that distant points are sometimes kept.
    keys = logs / 2 + torch.from_numpy(rng.gumbel(size=len(logs)))
    most = 10 * constants.RIVALS if isinstance(belief, IndependentBelief) else constants.RIVALS
    # Each of several outputs has its own draws, whose cost is the cube of the points.
    most = most // 4 if goal.work > constants.COSTLY else most
    keys[logs.topk(min(constants.RIVALS // 4, most // 2, len(logs))).indices] = math.inf
    rows = keys.topk(min(most, len(keys))).indices
    X = torch.cat([answer, points[rows][(points[rows] != answer).any(dim=1)]])
    draws = belief.draws(X, constants.DRAWS, stretch, rng)
    leads = (draws - draws[:, :1]) * goal.feasible_draws(X, constants.DRAWS, rng)
    gaps, winners = leads.max(dim=1)
    if not gaps.isfinite().all():
        return Gap(math.inf, math.inf)
    stakes = winners.bincount(gaps, len(X))
    prospect = prospect_of(belief, goal, X, stakes, stretch) if with_prospect else None
    return Gap(gaps.quantile(LEVEL, interpolation="higher").item(), gaps.mean().item(), prospect)
