"""How a belief stands against thresholds. Each function answers for all k decisions at once."""

from __future__ import annotations

import numpy as np
import torch
from scipy.special import betaincc, ndtr, ndtri, stdtr
from torch import Tensor

from gpovs.models import BetaBernoulli, IndependentNormal, NormalGamma
from gpovs.models.belief import Belief
from gpovs.numerics.standard.gittins_bernoulli import log_bernoulli_gains, log_bernoulli_indices
from gpovs.numerics.standard.gittins_normal import Array, log_gain
from gpovs.numerics.standard.gittins_table import log_normal_indices
from gpovs.policies.policy import Situation


def probabilities_above(situation: Situation, thresholds: Tensor) -> Tensor:
    """P(θ > threshold), `batch x k`."""
    if isinstance(situation.model, BetaBernoulli):
        return torch.from_numpy(betaincc(*_tallies(situation.model), thresholds.numpy()))
    return torch.from_numpy(ndtr(_standing(situation, thresholds)[0]))


def log_indices(situation: Situation, thresholds: Tensor, discount: float) -> Tensor:
    """The logs of the Gittins indices, `batch x k`."""
    if isinstance(situation.model, BetaBernoulli):
        a, b = _tallies(situation.model)
        return torch.from_numpy(log_bernoulli_indices(a, b, thresholds.numpy(), discount))
    lead, strength = _standing(situation, thresholds)
    return torch.from_numpy(log_normal_indices(np.abs(lead), strength, discount))


def log_gains(situation: Situation, thresholds: Tensor) -> Tensor:
    """The logs of what one replication adds to the chance of a right answer there, `batch x k`."""
    if isinstance(situation.model, BetaBernoulli):
        return torch.from_numpy(log_bernoulli_gains(*_tallies(situation.model), thresholds.numpy()))
    lead, strength = _standing(situation, thresholds)
    return torch.from_numpy(log_gain(np.abs(lead), strength))


def may_be_binary(model: Belief, thresholds: Tensor) -> bool:
    """Whether nothing stated or seen so far rules out outcomes of 0 or 1.

    That takes the flat prior with unknown variances, thresholds between 0 and 1, and results with
    a whole sum and Σy² = Σy, which is to say a spread of n·ȳ(1 − ȳ).
    """
    if not isinstance(model, NormalGamma) or not ((thresholds > 0) & (thresholds < 1)).all():
        return False
    seen = model.observations
    sums = seen.counts * seen.means
    errors = (sums - sums.round()).abs() + (seen.spreads - sums * (1 - seen.means)).abs()
    flat = not (model.strength.any() or model.rate.any())
    return flat and bool((errors <= 1e-12 * seen.counts**2).all())


def as_binary(situation: Situation) -> BetaBernoulli:
    """The same results, under a uniform prior on each probability of success."""
    prior = BetaBernoulli(situation.space)
    return prior._replace(observations=situation.model.observations)


def is_solved(model: Belief) -> bool:
    """Whether the Gittins index was derived for this very belief."""
    known_noise = isinstance(model, IndependentNormal) and model.noise is not None
    return known_noise or isinstance(model, BetaBernoulli)


def _tallies(model: BetaBernoulli) -> tuple[Array, Array]:
    a, b = model.tallies()
    return a.numpy(), b.numpy()


def _standing(situation: Situation, thresholds: Tensor) -> tuple[Array, Array]:
    """The lead (μ − d)/√v and the strength λ/v, both `batch x k`.

    A t belief gets the lead of the normal with the same chance of error, so that a few
    replications which happen to agree do not settle an alternative.
    """
    model = situation.model
    if isinstance(model, NormalGamma):
        mean, strength, freedoms, scale = model.hyperparameters()
        t = _lead(mean - thresholds, scale / strength)
        lead = np.copysign(ndtri(stdtr(freedoms.clamp_min(1).numpy(), -np.abs(t))), t)
    else:
        mean, variance = model.marginals(situation.points)
        lead = _lead(mean - thresholds, variance)
        strength = (model.noise_at(situation.points) / variance).nan_to_num(1.0)
    return lead, strength.clamp(1e-12, 1e100).numpy()


def _lead(excess: Tensor, variance: Tensor) -> Array:
    # A mean that is known to equal its threshold is not above it.
    return (excess / variance.sqrt()).nan_to_num(-torch.inf, torch.inf, -torch.inf).numpy()
