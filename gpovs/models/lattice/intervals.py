"""Intervals from a fitted GP, which allow for what its posterior takes as known."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import torch
from scipy.special import ndtri, stdtrit
from torch import Tensor

from gpovs.models.lattice import shape
from gpovs.numerics.linalg import cholesky, solve_lower

if TYPE_CHECKING:
    from gpovs.models.lattice.gp import LatticeGP

# The gain in log likelihood over a flat surface below which the data have not ruled one out.
_CLEAR_SIGNAL = 4.0

UNFINISHED = "The starting design is not complete, so the answer is little more than a guess."


def freedoms(model: LatticeGP) -> float:
    """The replications less the main fitted parameters, and at most the streams less one."""
    if not model.fitted_at:
        return math.inf
    errors, priors = model.likelihood, model.weak_priors()
    fitted = sum(each.parameter.numel() for each in priors if each.name.startswith("raw_"))
    shared, counts = errors.streams >= 0, errors.rows.counts
    streams = counts[~shared].sum().item() + len(errors.streams[shared].unique())
    return min(counts.sum().item() - fitted, streams - 1)


@torch.no_grad()
def estimates(model: LatticeGP, X: Tensor) -> tuple[Tensor, Tensor]:
    """θ's mean and variance at `q x d` points, with the error of a fitted constant mean.

    That adds (1 − 1ᵀK⁻¹k)²/(1ᵀK⁻¹1), which is all of the error where the surface is flat.
    """
    mean, variance = model.marginals(X)
    if not model.fitted_at:
        return mean, variance
    weights, observed = _weights(model.cholesky_factor()), model.likelihood.rows.X
    pulls = [weights @ model.covar_module.against(part)(observed) for part in X.split(10_000)]
    return mean, variance + (1 - torch.cat(pulls)) ** 2 / weights.sum()


@torch.no_grad()
def interval(model: LatticeGP, X: Tensor, level: float) -> tuple[Tensor, Tensor]:
    """A t interval on `estimates`, stretched to hold a flat surface's if that is still plausible.

    On a flat surface the best mean is the best by luck, which no single posterior admits. Outcomes
    of 0 or 1 show no noise where they all agree, so it then holds an interval for a rate too.
    """
    (mean, variance), nu = estimates(model, X), freedoms(model)
    if nu < 1:
        return mean - math.inf, mean + math.inf
    reach = t_reach(nu, level)
    low, high = mean - reach * variance.sqrt(), mean + reach * variance.sqrt()
    if flat := model.fitted_at and _flat_level(model):
        centre, deviation = flat[0] + model.mean_module.known(X), flat[1]
        low = low.clamp_max(centre - reach * deviation)
        high = high.clamp_min(centre + reach * deviation)
    if sign := model.fitted_at and shape.binary_sign(model):
        if _constant(model):
            low = high = mean
        lowest, highest = shape.binary_interval(model, X, mean, level)
        return low.minimum(lowest).clamp_min(min(sign, 0)), high.maximum(highest).clamp_max(
            max(sign, 0)
        )
    return low, high


def stretch(model: LatticeGP, x: Tensor, level: float) -> float:
    """By how much the posterior's deviations about the `1 x d` point fall short of its interval's.

    That is Student's t over the normal, or for outcomes of 0 or 1, what a rate's interval adds.
    """
    if (nu := freedoms(model)) < 1:
        return math.inf
    reach = t_reach(nu, level)
    if shape.binary_sign(model):
        (low, high), variance = interval(model, x, level), model.marginals(x)[1]
        reach = max(reach, float((high - low) / 2 / variance.clamp_min(1e-300).sqrt()))
    return reach / float(ndtri(0.5 + level / 2))


def t_reach(nu: float, level: float) -> float:
    """In standard errors. A fitted variance is too small by about one degree of freedom."""
    return float(stdtrit(nu, 0.5 + level / 2)) * math.sqrt(1 + 1 / nu)


def caveat(model: LatticeGP) -> str:
    if model.pilot_size:
        return UNFINISHED
    if _constant(model):
        return "Every replication gave the same value, so nothing tells the decisions apart."
    if shape.binary_sign(model):
        return "The interval is approximate. It is for outcomes of 0 or 1, as all have been."
    return "The interval is approximate: it rests on a fitted Gaussian process."


def _constant(model: LatticeGP) -> bool:
    seen = model.observations
    return bool(len(seen) and not seen.spreads.any() and (seen.means == seen.means[0]).all())


def _flat_level(model: LatticeGP) -> tuple[float, float] | None:
    """The mean of a flat surface and its standard error, unless the data rule one out."""
    errors, rows = model.likelihood, model.likelihood.rows
    factor = cholesky(errors.error_covariance())
    weights = _weights(factor)
    means = rows.means - model.mean_module.known(rows.X)
    centre = weights @ means / weights.sum()
    squares = solve_lower(factor, (means - centre)[:, None]).square().sum()
    # Without a signal, a fitted noise would be larger. Repeats pin it down.
    free = errors.known is None and rows.counts.sum() < 2 * len(rows)
    scale = max(1.0, float(squares) / len(rows)) if free else 1.0
    flat = (
        -0.5 * (squares / scale + len(rows) * math.log(2 * math.pi * scale))
        - factor.diagonal().log().sum()
    )
    if model.log_likelihood() - errors.spread_log_density() - flat > _CLEAR_SIGNAL:
        return None
    return float(centre), math.sqrt(scale / weights.sum())


def _weights(factor: Tensor) -> Tensor:
    """K⁻¹1, from K's Cholesky factor."""
    return torch.cholesky_solve(factor.new_ones(len(factor), 1), factor)[:, 0]
