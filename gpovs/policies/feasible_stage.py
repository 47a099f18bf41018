"""A stage of replications in a long list whose alternatives must meet some limits."""

from __future__ import annotations

import math

from torch import Tensor

from gpovs.models.goal import GoalBelief
from gpovs.models.ranking import Ranking
from gpovs.policies.long_lists import LARGE_BLOCK, Stage
from gpovs.policies.situation import Proposal, Situation


def feasible_stage(situation: Situation[GoalBelief], pilot: Tensor, assurance: float) -> Proposal:
    """Blocks for the present answer, and for the alternatives with the highest EI·P/n.

    EI is the expected improvement on the present answer, P the probability of meeting the limits,
    and n the replications so far. Dividing by n keeps a mean that lies on its limit, which no
    sample can settle, from taking the whole budget. The answer is always simulated, since among so
    many alternatives some appear feasible by luck.
    """
    ranking = Ranking(situation.model.solvable(), situation.points, assurance)
    counts = situation.planned
    scores = ranking.log_improvements() + ranking.log_chances - counts.log()
    scores[ranking.order[0]] = math.inf
    stage = Stage.after(counts, pilot, LARGE_BLOCK, situation.batch)
    return Proposal(situation.points, stage.filled(scores, scores > -math.inf, counts))
