"""How far from the best an answer may be, where only a part of the lattice was looked at."""

from __future__ import annotations

import math

import numpy as np
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.policies.gap import LEVEL, Gap, gap_of, within_range
from gpovs.policies.lattice.candidates import combiners
from gpovs.policies.lattice.programme import Programme
from gpovs.policies.situation import Situation


def searched_gap(situation: Situation, model: Belief, answer: Tensor) -> Gap:
    """The answer's gap. Candidates may miss the best point, so combined moves are drawn too."""
    # A programme's draws already cover everything that draws at the candidates would.
    whole = situation.partial and not model.pilot_size and combiners(model) == [Programme]
    found = Gap(0.0, 0.0) if whole else gap_of(model, situation.points, answer)
    if not situation.partial or math.isinf(found.bound):
        return found
    if len(model.observations) < 2:
        return Gap(math.inf, math.inf)
    stretch, bounds = model.claims.stretch(answer, LEVEL), [found]
    if math.isinf(stretch):
        return Gap(math.inf, math.inf)
    for objective in model.claims.variants:
        variant = model.with_objective(objective)
        for kind in combiners(variant):
            moves = kind(situation.space, variant, answer[0].numpy(), np.random.default_rng(0))
            bounds.append(moves.gap(stretch))
    return within_range(max(bounds, key=lambda gap: (gap.bound, gap.mean)), model, answer)
