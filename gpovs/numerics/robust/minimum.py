"""The least of K jointly normal numbers, by quasi-random draws."""

from __future__ import annotations

from functools import cache

import torch
from scipy.special import ndtri
from scipy.stats import qmc
from torch import Tensor

from gpovs.numerics.linalg import cholesky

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
    """E[min θ], `n`, and each scenario's chance of being the worst, `n x K`, for n rows of θ."""
    values, chances = [], []
    for rows in zip(mean.split(_ROWS_AT_ONCE), covariance.split(_ROWS_AT_ONCE), strict=True):
        worst, which = draws(*rows).min(dim=-2)
        values.append(worst.mean(dim=-1))
        # No chance is quite zero, so that every scenario is simulated sooner or later.
        tallies = torch.full_like(rows[0], 0.01).scatter_add(-1, which, torch.ones_like(worst))
        chances.append(tallies / tallies.sum(dim=-1, keepdim=True))
    return torch.cat(values), torch.cat(chances)
