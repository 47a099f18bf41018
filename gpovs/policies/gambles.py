"""Keeping a fitted GP's overshoot out of the final choice and its interval."""

from __future__ import annotations

from dataclasses import replace

import torch
from torch import Tensor

from gpovs.policies.policy import Conclusion, Situation

# The lead that an untried point needs, in standard deviations of that lead.
_NEEDED = 0.5
# How much further an interval reaches on its worse side.
_ALLOWANCE = 0.5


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


def allowing_for_luck(found: Conclusion) -> Conclusion:
    """The same conclusion, with intervals that reach further on the worse side.

    Choosing the best mean also picks out where the model errs in our favour. A right model would
    allow for that; on the race's problems, fitted ones flatter their answer by about one standard
    deviation, which is about half of an interval's reach.
    """
    return replace(found, low=found.low - _ALLOWANCE * (found.mean - found.low))
