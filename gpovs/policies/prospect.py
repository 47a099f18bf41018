"""How many more replications are worth running, and what they can be expected to gain."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.special import log_ndtr

from gpovs import constants
from gpovs.models.belief import Belief
from gpovs.numerics.linalg import draw_normal

# How many of the most uncertain rivals and limits are kept, and how many outcomes are simulated.
_RIVALS, _LIMITS, _FUTURES = 40, 12, 500
_COUNTS = [first * 10**power for power in range(1, 7) for first in (1, 2, 5)]


class Prospect(NamedTuple):
    """A number of further `replications`, and the `gain` that they are expected to bring."""

    replications: int
    gain: float


def rough_prospect(gap: float, so_far: int) -> Prospect:
    """A rough prospect: three times as many more replications halve each error, and so the gap."""
    return Prospect(max(_COUNTS[0], int(float(f"{3 * so_far:.2g}"))), gap / 2)


@torch.no_grad()
def prospect_of(
    belief: Belief, goal: Belief, X: Tensor, stakes: Tensor, stretch: float
) -> Prospect | None:
    """The fewest further replications, in round numbers, that give half the possible gain.

    They are shared among the answer and its rivals, on streams of their own. The gain is the lead
    of the best plan that is then sure to be feasible, averaged over draws of how the means move.

    Args:
        belief: The belief about the objective.
        goal: The belief about any limits.
        X: `m x d` points, the answer first.
        stakes: Each point's expected gain over the answer from being the best, `m`.
        stretch: The factor by which the objective's errors are widened.
    """
    rows = stakes.topk(min(_RIVALS, int((stakes > 0).sum()))).indices
    if not len(rows):
        return None
    X, shares = torch.cat([X[:1], X[rows]]), stakes[rows].sqrt()
    # Comparisons are most precise if the answer's share is the root sum of squares of its rivals'.
    shares = torch.cat([shares.norm()[None] * (not belief.exact), shares])
    (mean, covariance), limits = belief.joint(X), goal.margins(X)
    errors = limits.covariance.diagonal(0, 1, 2).clamp_min(1e-280).sqrt()
    scores = limits.mean / errors
    nearest = log_ndtr(scores).clamp_min(-5).sum(dim=1).argsort()[:_LIMITS]
    means = torch.cat([mean[None], limits.mean[nearest]])
    covariances = torch.cat([stretch**2 * covariance.to_dense()[None], limits.covariance[nearest]])
    noises = torch.cat([belief.noise_at(X)[None], limits.noise[nearest]])
    if not all(each.isfinite().all() for each in (means, covariances, noises)):
        return None

    def gain(count: float) -> float:
        counts = (count * shares / shares.sum()).cumsum(dim=0).round().diff(prepend=X.new_zeros(1))
        return _expected_gain(means, covariances, counts / noises.clamp_min(1e-280))

    most, so_far = gain(_COUNTS[-1]), goal.observations.counts.sum().item()
    for count in _COUNTS:
        # Stop at three times the study's length, since the belief says little beyond that.
        if (found := gain(count)) >= most / 2 or count >= 3 * so_far:
            break
    return Prospect(count, found)


def _expected_gain(means: Tensor, covariances: Tensor, precisions: Tensor) -> float:
    """The expected gain from observing the `(1 + L) x m` means with these precisions.

    The first row is the objective, and the rest are L limits' margins. The means move with
    covariance ΣW(I + WΣW)⁻¹WΣ, where W² holds the precisions.
    """
    variances = covariances.diagonal(0, 1, 2).clamp_min(1e-280)
    roots = precisions.minimum(1e6 / variances).sqrt()
    pulled = roots[..., None] * covariances
    inner = pulled * roots[:, None] + torch.eye(means.shape[1])
    moves = pulled.mT @ torch.linalg.solve(inner, pulled)
    left = (variances - moves.diagonal(0, 1, 2)).clamp_min(1e-9 * variances).sqrt()
    after = draw_normal(means.expand(_FUTURES, -1, -1), moves, np.random.default_rng(0))
    sure = log_ndtr(after[:, 1:] / left[1:]).sum(dim=1) >= math.log(constants.ASSURANCE)
    return ((after[:, 0] - after[:, 0, :1]) * sure).amax(dim=1).mean().item()
