"""How far from the best an answer may be, where only a part of the lattice was looked at."""

from __future__ import annotations

import math

import numpy as np
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.policies.gap import LEVEL, Gap, gap_of, within_range
from gpovs.policies.lattice.combinations import Combinations
from gpovs.policies.situation import Situation

# Each draw takes an integer programme.
_DRAWS = 60


def searched_gap(situation: Situation, model: Belief, answer: Tensor) -> Gap:
    """No set of candidates holds the best, so moves from the answer are drawn and combined too."""
    found = gap_of(model, situation.points, answer)
    if not situation.partial or math.isinf(found.bound):
        return found
    if len(model.observations) < 2:
        return Gap(math.inf, math.inf)
    stretch, bounds = model.claims.stretch(answer, LEVEL), [found]
    for objective in model.claims.variants:
        moves = Combinations(
            situation.space,
            model.with_objective(objective),
            answer[0].numpy(),
            np.random.default_rng(0),
        )
        gains = moves.gains(_DRAWS, stretch)
        bounds.append(Gap(float(np.quantile(gains, LEVEL)), float(gains.mean())))
    return within_range(max(bounds), model, answer)
