"""The final choice on a lattice, and under limits in a list."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from gpovs import constants
from gpovs.models.ranking import Ranking, in_order
from gpovs.policies.leader import REPEATED, clear_leader, is_late
from gpovs.policies.policy import RUNNERS_UP
from gpovs.policies.situation import Situation

# An objective with fewer distinct values may only be coarse, and have noise all the same.
_VARIED = 5


def final_order(situation: Situation, ranking: Ranking, *, cautious: bool = True) -> Tensor:
    """Rows of the points: the answer, and then the best of the rest.

    If `cautious`, the answer is the best point that was simulated enough to rely on. Beside a kink
    a GP overshoots, so the best mean can be at an untried point that stands to gain little and can
    lose much. Once the search checks its leaders, which it does sooner under limits, the answer
    needs more than one replication.
    """
    model, points, space, order = situation.model, situation.points, situation.space, ranking.order
    # Where the simulator can fail, choose what has been seen to work.
    worked = torch.from_numpy(space.dependable(points.numpy()))
    order = order[worked[order]] if worked.any() and space.spatial else order
    assured, limited = ranking.assured, len(ranking.scores) > 0
    others = (order[assured[order]] if assured[order[0]] else order)[:RUNNERS_UP]
    others = others if space.spatial else order
    # After an edit of the goal, the search has had no chance to try what it favours.
    if not cautious or (situation.edited and space.spatial and assured[order[0]]):
        return others
    counts = model.observations.counts_at(points)
    count = min(situation.made, model.observations.counts.sum().item())
    late = count >= constants.FIRST_CHECK if limited else is_late(count)
    least = REPEATED if late and not situation.deterministic else 1
    tiers = (counts >= least) & assured, (counts > 0) & assured, counts >= least, counts > 0
    first = next((order[tier[order]] for tier in tiers if tier[order].any()), order)[:1]
    if limited and assured[first]:
        first = _likeliest_of_equals(
            situation, ranking, first, counts >= counts[first].clamp_max(least)
        )
    if not limited and (situation.partial or counts[first] < REPEATED or least < REPEATED):
        # Among very many untried points some look good by chance, so then only tried ones may lead.
        rivals = order[counts[order] > 0][:RUNNERS_UP] if situation.partial else others
        first = clear_leader(rivals, first, lambda rows: model.joint(points[rows]))
    return in_order(first, others)[: len(others)]


def _likeliest_of_equals(
    situation: Situation, ranking: Ranking, first: Tensor, eligible: Tensor
) -> Tensor:
    """Of the `eligible` rows with the same results as `first`, the likeliest to meet the limits.

    This is for a simulated objective that shows no noise, where a GP would break a tie at random.
    """
    seen, points = situation.model.observations, situation.points
    if situation.model.exact or seen.spreads.any() or len(seen.means.unique()) < _VARIED:
        return first
    own = (points[first] == seen.X).all(dim=-1)
    equals = eligible & (seen.rows(torch.isin(seen.means, seen.means[own])).counts_at(points) > 0)
    equals[first] = True
    return ranking.log_chances.masked_fill(~equals, -math.inf).argmax()[None]
