"""Keeping a fitted GP's overshoot out of the final choice."""

from __future__ import annotations

import torch
from torch import Tensor

from gpovs.policies.policy import Situation

# The lead that an untried point needs, in standard deviations of that lead.
_NEEDED = 0.5


def without_gambles(situation: Situation, order: Tensor) -> Tensor:
    """Rows of the points from the best mean down, with the first that is no gamble put in front.

    Beside a kink a GP overshoots, so the best mean can be at an untried point that leads the best
    tried one by a sliver of its uncertainty. It stands to gain little and can lose much.
    """
    model, points = situation.model, situation.points
    tried = torch.from_numpy(situation.space.feasible(model.observations.X.numpy()))
    if not len(tried):
        return order
    reference = (points == tried[model.marginals(tried)[0].argmax()]).all(dim=1).nonzero()[:1, 0]
    rows = torch.cat([order, reference])
    mean, covariance = model.joint(points[rows])
    variance = covariance.diagonal() + covariance[-1, -1] - 2 * covariance[-1]
    safe = (mean - mean[-1] >= _NEEDED * variance.clamp_min(0).sqrt()) | (rows == reference)
    first = rows[safe][:1]
    return torch.cat([first, order[order != first]])[: len(order)]
