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

# The rivals and the limits that are in most doubt, and the futures that are drawn for them.
_RIVALS, _LIMITS, _FUTURES = 40, 12, 500
_COUNTS = [first * 10**power for power in range(1, 7) for first in (1, 2, 5)]


class Prospect(NamedTuple):
    """So many more `replications` are expected to improve the answer by the `gain`."""

    replications: int
    gain: float


def halving(gap: float, made: int) -> Prospect:
    """Where every replication informs every decision, four times as many halve each error."""
    return Prospect(max(_COUNTS[0], int(float(f"{3 * made:.2g}"))), gap / 2)


@torch.no_grad()
def prospect_of(
    belief: Belief, goal: Belief, X: Tensor, stakes: Tensor, stretch: float
) -> Prospect | None:
    """The least round number that gains half of what endless replications would.

    They are shared among the answer and its rivals, on streams of their own. The gain is the lead
    of the best plan that is then sure to be feasible, averaged over draws of how the means move.

    Args:
        belief: About the objective.
        goal: About any limits.
        X: `m x d` points, the answer first.
        stakes: What each is expected to gain on the answer by being the best, `m`.
        stretch: What the objective's errors are multiplied by.
    """
    rows = stakes.topk(min(_RIVALS, int((stakes > 0).sum()))).indices
    if not len(rows):
        return None
    X, shares = torch.cat([X[:1], X[rows]]), stakes[rows].sqrt()
    # A comparison is sharpest if the answer has the root of the sum of its rivals' squares.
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

    most, made = gain(_COUNTS[-1]), goal.observations.counts.sum().item()
    for count in _COUNTS:
        # A belief says little of a study that is many times as long.
        if (found := gain(count)) >= most / 2 or count >= 3 * made:
            break
    return Prospect(count, found)


def _expected_gain(means: Tensor, covariances: Tensor, precisions: Tensor) -> float:
    """The objective and then L limits' margins, `(1 + L) x m`, each seen with these precisions.

    Their means move with covariance ΣW(I + WΣW)⁻¹WΣ, where W² holds the precisions.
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
