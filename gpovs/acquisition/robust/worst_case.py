"""The value of a replication when an alternative is only as good as its worst scenario.

Throughout, high is good, so alternative i is worth Gᵢ = minⱼ θᵢⱼ. Means and noises are
`batch x M x K`, and covariances are `batch x M x K x K`.
"""

from __future__ import annotations

from functools import cache

import numpy as np
import torch
from scipy.optimize import nnls
from scipy.special import ndtri
from scipy.stats import qmc
from torch import Tensor

from gpovs.acquisition.finite import best_of_others
from gpovs.acquisition.lines import slope_scales
from gpovs.numerics.linalg import cholesky
from gpovs.numerics.robust.capped_envelope import expected_capped_change

DRAWS = 1024
_ROWS_AT_ONCE = 200


@cache
def _normals(width: int) -> Tensor:
    """Fixed quasi-random normals in opposite pairs, `width x DRAWS`."""
    half = torch.from_numpy(ndtri(qmc.Sobol(width, rng=0).random(DRAWS // 2))).T
    return torch.cat([half, -half], dim=1)


def draws(mean: Tensor, covariance: Tensor) -> Tensor:
    """Quasi-random draws of each row of θ, `... x K x DRAWS`."""
    return mean[..., None] + cholesky(covariance) @ _normals(mean.shape[-1])


def worst_case(mean: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor]:
    """E[G], `n`, and each scenario's chance of being the worst, `n x K`, for n rows of θ."""
    values, chances = [], []
    for rows in zip(mean.split(_ROWS_AT_ONCE), covariance.split(_ROWS_AT_ONCE), strict=True):
        worst, which = draws(*rows).min(dim=-2)
        values.append(worst.mean(dim=-1))
        # No chance is quite zero, so that every scenario is simulated sooner or later.
        tallies = torch.full_like(rows[0], 0.01).scatter_add(-1, which, torch.ones_like(worst))
        chances.append(tallies / tallies.sum(dim=-1, keepdim=True))
    return torch.cat(values), torch.cat(chances)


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
