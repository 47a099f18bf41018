"""The replications that a step makes whatever KG says, so that the answer rests on its own runs.

KG learns the most beside the leader, and may never try the leader itself. Where the model is wrong
there, as between two basins or beside a cliff, only trying it would tell.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import torch
from scipy.special import ndtri
from torch import Tensor

from gpovs import constants
from gpovs.models.belief import Belief
from gpovs.models.ranking import Ranking
from gpovs.policies.gap import LEVEL
from gpovs.policies.leader import REPEATED, least_at_leader
from gpovs.policies.situation import Situation

_STILL_SAFE = (constants.ASSURANCE + constants.FALLBACK) / 2


class Check(NamedTuple):
    """A demand that this many of a step's picks go to the `1 x d` point."""

    x: Tensor
    picks: int = 1


def is_closing(situation: Situation) -> bool:
    """Whether only the budget's last share is left."""
    left = situation.remaining.item()
    # With items, even the last step of a short study is larger than that share.
    least = 1.5 * constants.PROGRAMMES * situation.model.has_items
    share = constants.CLOSING * (situation.made + left)
    return math.isfinite(left) and left <= max(least, share, situation.batch)


def of_leader(
    situation: Situation, leader: Tensor, picks: int, each: int, assurance: float | None
) -> list[Check]:
    """The leader's checks: a few as the study goes, and at its end enough to test its limits.

    Otherwise the search would leave a leader alone once luck had made it pass. Without limits, the
    end of the budget matters only if the lattice is searched in part.
    """
    count, closing = situation.planned_at(leader).item(), is_closing(situation)
    if closing and (assurance or situation.partial) and not (situation.deterministic and count):
        chance = situation.model.chances(leader).item()
        if assurance and assurance <= chance < constants.SURE:
            # Batches are planned ahead, so the last one's test may still be under way.
            awaited = situation.pending_at(leader).item() // each if situation.batch else 0
            return [Check(leader, max(0, picks - int(awaited)))]
        # The interval of a sum of items rests on the answer's own replications.
        last = situation.remaining.item() <= picks * each
        least = REPEATED * (2 if last and situation.model.items(leader) else 1)
        if count < least:
            return [Check(leader, min(picks, math.ceil((least - count) / each)))]
    if assurance and situation.model.has_items:
        # A programme's leader is new at every step, and must be fit to be the answer at once.
        owed = math.ceil(((1 if situation.deterministic else REPEATED) - count) / each)
        sure = situation.model.chances(leader) >= assurance
        return [Check(leader, owed)] if sure and owed > 0 else []
    turn = 0 if picks > 2 else situation.made // (picks * each)
    return [Check(leader)] * (
        count < least_at_leader(situation.made, turn, situation.deterministic)
    )


def of_contenders(
    situation: Situation, choices: Tensor, picks: int, each: int, assurance: float | None
) -> list[Check]:
    """In the last large batches, half of the picks go to the decisions that may yet be the answer.

    The answer must have been simulated, and the results still to come may change the leader with no
    step left to try the new one. The contenders have the most expected improvement, weighted by
    their chance of being feasible and against the replications that they already have.
    """
    is_last = situation.remaining.item() <= 2 * situation.batch or is_closing(situation)
    if not (is_last and situation.batch > constants.USES_OF_A_STREAM):
        return []
    ranking = Ranking(situation.model, choices, assurance)
    logs = ranking.log_improvements() + 2 * ranking.log_chances
    logs = (logs - situation.planned_at(choices).log1p()).nan_to_num(-math.inf, neginf=-math.inf)
    repeats = math.ceil(REPEATED / each)
    rows = logs.topk(min(picks // 2 // repeats, len(logs))).indices
    return [Check(x[None], repeats) for x in choices[rows[logs[rows] > -math.inf]]]


def of_fallbacks(situation: Situation, choices: Tensor, leader: Tensor, each: int) -> list[Check]:
    """The runs that let a surer plan be the answer if the leader fails its test.

    In a very large lattice, the tried plans were chosen for their information, and seldom meet
    every limit. A study with no budget may be read at any time, so it keeps a fallback throughout.
    """
    model, endless = situation.model, math.isinf(situation.remaining.item())
    if not ((situation.partial or model.has_items) and (endless or is_closing(situation))):
        return []
    x = choices[Ranking(model, choices, constants.FALLBACK).order[:1]]
    owed = math.ceil((REPEATED - situation.planned_at(x).item()) / each)
    if endless and owed > 0:
        # An earlier fallback will do, unless it trails this one by more than this one trails the
        # leader.
        tried = model.observations.X[model.observations.counts >= REPEATED]
        good = tried[model.promise(tried) >= 2 * model.promise(x) - model.promise(leader)]
        if model.chances(x) < constants.FALLBACK or (model.chances(good) >= _STILL_SAFE).any():
            return []
    return [Check(x, owed)] if owed > 0 else []


def of_users_plans(
    situation: Situation, leader: Tensor, picks: int, assurance: float
) -> list[Check]:
    """Checks of the baseline or a start plan that would be the answer if it were proved feasible.

    Of several such plans, the one with the best objective goes first. The model may know little of
    a plan unlike those that the search tries, so only the plan's own results can rule it out.
    """
    model, given = (
        situation.model,
        [x for x in (situation.baseline, situation.start) if x is not None],
    )
    if not given or situation.deterministic:
        return []
    plans = torch.from_numpy(situation.space.feasible(torch.cat(given).unique(dim=0).numpy()))
    if not len(plans):
        return []
    owed = constants.BASELINE_SHARE * situation.made - situation.planned_at(plans).sum().item()
    values, chances = model.promise(plans), model.chances(plans)
    beaten = (values <= model.promise(leader)) & (model.chances(leader) >= assurance)
    unproved = ~beaten & (chances < assurance) & (owed >= 1)
    for x in plans[unproved][values[unproved].argsort(descending=True, stable=True)].split(1):
        if len(x) and not _is_ruled_out(situation, model, x):
            return [Check(x, max(1, min(int(owed), picks // 2)))]
    return []


def _is_ruled_out(situation: Situation, model: Belief, x: Tensor) -> bool:
    """Whether the model is sure that a limit fails there, and the point's own average agrees."""
    sure = (model.scores(x)[:, 0] < ndtri(0.5 - LEVEL / 2)).tolist()
    if not any(sure) or situation.term_series is None:
        return False
    (series,) = situation.term_series(x)
    rows = zip(sure, model.limits, series, strict=False)
    return any(
        fails and len(y) and limit.sign * (y.mean() - limit.bound) < 0 for fails, limit, y in rows
    )
