"""Estimates of the noise and the prior over alternatives and scenarios.

Arguments are `batch x M x K`: the counts, means and spreads of the replications of each pair.
"""

from __future__ import annotations

import torch
from torch import Tensor

_TABLE = (-2, -1)
# Each variance is shrunk towards the wider pool's, which counts as this many degrees of freedom.
_BORROWED = 3.0
_STEPS = 40


def _centre_and_variance(counts: Tensor, means: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of the observed pairs' means, `batch x 1 x 1`; never quite 0."""
    weights = (counts > 0) / (counts > 0).double().sum(_TABLE, keepdim=True).clamp_min(1)
    centre = (weights * means).sum(_TABLE, keepdim=True)
    variance = (weights * (means - centre) ** 2).sum(_TABLE, keepdim=True)
    return centre, variance + 1e-24 * centre**2 + 1e-100


def estimate_noise(counts: Tensor, means: Tensor, spreads: Tensor) -> Tensor:
    """Each pair's sample variance, shrunk to its alternative's, and that to the overall one."""
    freedoms = (counts - 1).clamp_min(0)
    total, variance = freedoms.sum(_TABLE, keepdim=True), _centre_and_variance(counts, means)[1]
    overall = torch.where(total > 0, spreads.sum(_TABLE, keepdim=True) / total, variance)
    by_row = (spreads.sum(-1, keepdim=True) + _BORROWED * overall) / (
        freedoms.sum(-1, keepdim=True) + _BORROWED
    )
    return ((spreads + _BORROWED * by_row) / (freedoms + _BORROWED)).maximum(1e-10 * variance)


def estimate_prior(counts: Tensor, means: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """Fit θᵢⱼ = βⱼ + uᵢ + eᵢⱼ by expectation-maximization, with uᵢ and eᵢⱼ independent normals.

    One imaginary alternative, as variable as the data, keeps both variances away from zero.

    Returns:
        The prior means, `batch x M x K`, and covariances, `batch x M x K x K`.
    """
    rows, width = counts.shape[-2:]
    centre, variance = _centre_and_variance(counts, means)
    sampling = noise / counts.clamp_min(1e-300)
    variance = variance + sampling.amin(_TABLE, keepdim=True).nan_to_num(posinf=0.0)
    effects, shared, own = centre, variance / 2, variance / 2
    for _ in range(_STEPS):
        precision = (counts > 0) / (own + sampling)
        residual = means - effects
        u_variance = 1 / (1 / shared + precision.sum(-1, keepdim=True))
        u = u_variance * (precision * residual).sum(-1, keepdim=True)
        gain = own * precision
        e = gain * (residual - u)
        e_variance = own * (1 - gain) + gain**2 * u_variance
        shared = ((u**2 + u_variance).sum(_TABLE, keepdim=True) + variance / 2) / (rows + 1)
        own = ((e**2 + e_variance).sum(_TABLE, keepdim=True) + variance / 2) / (rows * width + 1)
        effects = ((precision * (means - u)).sum(-2, keepdim=True) + 2 * centre / variance) / (
            precision.sum(-2, keepdim=True) + 2 / variance
        )
    blocks = shared[..., None] + own[..., None] * torch.eye(width)
    return effects.expand(counts.shape), blocks.expand(*counts.shape, width)
