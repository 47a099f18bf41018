"""The value of a replication when an alternative is only as good as its worst scenario.

Throughout, high is good, so alternative i is worth Gᵢ = minⱼ θᵢⱼ. Means and noises are
`batch x M x K`, and covariances are `batch x M x K x K`.
"""

from __future__ import annotations

import numpy as np
import torch
from scipy.optimize import nnls
from torch import Tensor

from gpovs.acquisition.finite import best_of_others
from gpovs.acquisition.lines import slope_scales
from gpovs.numerics.linalg import cholesky
from gpovs.numerics.robust.capped_envelope import expected_capped_change


def slopes(covariance: Tensor, noise: Tensor) -> Tensor:
    """b: entry (j, l) is how θᵢₗ's mean moves with a standardized replication of (i, j)."""
    return covariance * slope_scales(covariance.diagonal(dim1=-2, dim2=-1), noise)[..., None]


def naive_gradients(mean: Tensor, covariance: Tensor, noise: Tensor) -> Tensor:
    """E[maxᵢ minⱼ μᵢⱼ after one replication] − maxᵢ minⱼ μᵢⱼ, exactly. It can be negative."""
    rivals, width = best_of_others(mean.amin(dim=-1)), mean.shape[-1]
    b = slopes(covariance, noise).expand(*mean.shape, width)
    arrays = (-mean.reshape(-1, width), b.reshape(-1, width, width), -rivals.reshape(-1))
    changes = expected_capped_change(*(each.contiguous().numpy() for each in arrays))
    return -torch.from_numpy(changes).reshape(mean.shape)


def log_regression_weights(mean: Tensor, covariance: Tensor, rng: np.random.Generator) -> Tensor:
    """log w, `batch x M`, from fitting maxᵢ Gᵢ ≈ c + Σᵢ wᵢGᵢ with w ≥ 0 to 1,000 fresh draws."""
    rows, width = mean.shape[-2:]
    roots = cholesky(covariance).expand(*mean.shape, width).reshape(-1, rows, width, width).numpy()
    weights = []
    for centre, root in zip(mean.reshape(-1, rows, width).numpy(), roots, strict=True):
        worst = (centre[..., None] + root @ rng.standard_normal((rows, width, 1000))).min(axis=1)
        best = worst.max(axis=0)
        weights.append(nnls(worst.T - worst.mean(axis=1), best - best.mean())[0])
    return torch.from_numpy(np.array(weights)).log().reshape(mean.shape[:-1])
