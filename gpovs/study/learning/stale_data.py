"""Whether a study's own results disagree with the runs from before it."""

from __future__ import annotations

import math
from dataclasses import replace

import torch
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.models.goal import GoalBelief
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.selection.empirical_bayes import EmpiricalBayes
from gpovs.observations import Replications
from gpovs.policies.long_lists import LONG_LIST
from gpovs.study.setup.setup import Setup

DISAGREES = (
    "The runs in data= disagree with this study's own, so they were left out, and the answer rests "
    "on the new runs alone. If the simulator or its inputs have changed, leave data= out."
)
# The score from which they disagree. It is high, as a study looks often and at several outputs.
_DISAGREEING = 4.0
# A difference that the first so many results do not show is too small to matter beside them.
MOST_COMPARED = 200
# The leaders of a long list lie far out in the prior's tail, where its shape is a guess. So their
# estimates are allowed a common bias, whose standard deviation is this share of each one's own.
_LEADERS_BIAS = 0.5


def can_be_stale(setup: Setup) -> bool:
    """Whether the study began from earlier runs, as its salt shows, and could do without them."""
    separable = setup.past or isinstance(setup.prior, EmpiricalBayes | LatticeGP)
    return bool(setup.salt and separable) and not setup.policy.waits


def without_data(setup: Setup) -> Setup:
    prior = setup.prior
    if isinstance(prior, EmpiricalBayes):
        prior = EmpiricalBayes(setup.space, noise=prior.noise)
    elif len(prior.observations):
        prior = prior.without(prior.observations.X)
    return replace(setup, prior=prior, past=None)


@torch.no_grad()
def disagree(before: Belief, seen: Replications) -> bool:
    """From the belief that the earlier runs alone give, and results in its sign.

    It is a test of one shift in all the results, for the objective and for each term.
    """
    if before.pilot_size or len(seen) < 3:
        return False
    listed = isinstance(before, EmpiricalBayes)
    listed |= isinstance(before, GoalBelief) and not before.space.spatial
    scores, bias = [], _LEADERS_BIAS * (listed and len(before.observations) > LONG_LIST)
    if not before.exact:
        mean, covariance = before.joint(seen.X)
        misses, noise = (seen.means - mean)[None], before.noise_at(seen.X)[None]
        scores.append(_shifts(misses, covariance.to_dense()[None], noise, seen.streams, bias))
    if isinstance(before, GoalBelief) and before.reader:
        values = torch.from_numpy(before.reader.measure(seen.X.numpy(), seen.outputs))
        mean, covariance, noise = before.responses.joint(seen.X)
        step, in_units = 1e-3 * noise.sqrt(), before.responses.in_units
        slopes = (in_units(mean + step) - in_units(mean - step)) / (2 * step)
        # Where a link is flat, as among zeros, one event would count as a huge shift.
        misses = ((values - in_units(mean)) / slopes).nan_to_num(0.0, 0.0, 0.0)
        scores.append(_shifts(misses, covariance, noise, seen.streams, bias))
    # The largest of L squared scores is about 2·log L more than one alone.
    squares = torch.cat(scores).square()
    return bool(squares.max() > _DISAGREEING**2 + 2 * math.log(len(squares)))


def _shifts(
    misses: Tensor, covariance: Tensor, noise: Tensor, streams: Tensor, bias: float
) -> Tensor:
    """For each of L outputs, the mean of its n standardized `misses` over that mean's deviation.

    Results on one stream are taken to share all of their noise. Each miss is cut off at three
    deviations, so that one bad day shows nothing.
    """
    deviations = (covariance.diagonal(0, 1, 2) + noise).sqrt()
    known = deviations.isfinite() & (deviations > 0) & misses.isfinite()
    weights = deviations.reciprocal().where(known, 0.0)
    shared = ((streams[:, None] == streams) & (streams >= 0)) | torch.eye(len(streams)).bool()
    errors = noise.sqrt().where(known, 0.0)
    whole = covariance.nan_to_num(0.0, 0.0, 0.0) + shared * errors[..., None] * errors[:, None]
    variances = torch.einsum("li,lij,lj->l", weights, whole, weights)
    variances += (bias * (weights * covariance.diagonal(0, 1, 2).sqrt()).nansum(dim=1)) ** 2
    totals = (misses.where(known, 0.0) * weights).clamp(-3, 3).sum(dim=1)
    return (totals / variances.sqrt()).nan_to_num(0.0)
