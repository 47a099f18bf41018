"""Cholesky factors that do not depend on the outcome's scale, and that can grow."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor


def cholesky(matrix: Tensor, scale: Tensor | float | None = None) -> Tensor:
    """The lower factor of a `batch x n x n` covariance that rounding may have left indefinite.

    Only then is the diagonal raised, by a share of `scale` (by default, of its largest entry).
    """
    factor, failed = torch.linalg.cholesky_ex(matrix)
    if not failed.any():
        return factor
    if scale is None:
        scale = matrix.detach().diagonal(dim1=-2, dim2=-1).amax(dim=-1)[..., None, None]
    unit = (scale + 1e-290) * torch.eye(matrix.shape[-1], dtype=matrix.dtype)
    for share in (1e-13, 1e-11, 1e-9, 1e-7):
        factor, failed = torch.linalg.cholesky_ex(matrix + share * unit)
        if not failed.any():
            return factor
    return torch.linalg.cholesky(matrix + 1e-5 * unit)


def solve_lower(factor: Tensor, right: Tensor) -> Tensor:
    """L⁻¹B for a `batch x n x n` lower factor and `batch x n x m` columns."""
    return torch.linalg.solve_triangular(factor, right, upper=False)


def extend_cholesky(leading: Tensor, rows: Tensor) -> Tensor:
    """The factor of [[A, Bᵀ], [B, C]], in O(n²m) from A's.

    Args:
        leading: `batch x n x n`, the lower factor of A.
        rows: `batch x m x (n + m)`, the new rows [B, C].
    """
    n, m = leading.shape[-1], rows.shape[-2]
    corner = rows[..., n:]
    border = solve_lower(leading, rows[..., :n].mT).mT
    scale = corner.detach().amax(dim=(-2, -1), keepdim=True) if m else None
    bottom = torch.cat([border, cholesky(corner - border @ border.mT, scale)], dim=-1)
    top = torch.nn.functional.pad(leading, (0, m)).expand(*bottom.shape[:-2], n, n + m)
    return torch.cat([top, bottom], dim=-2)


def normal_log_density(covariance: Tensor, values: Tensor) -> Tensor:
    """log N(y; 0, K), summed over `batch x n x n` covariances K and `batch x n` values y.

    Its gradient in K is ½(ααᵀ − K⁻¹) with α = K⁻¹y, a third of the work of autograd's.
    """
    return _NormalLogDensity.apply(covariance, values)


class _NormalLogDensity(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, covariance: Tensor, values: Tensor) -> Tensor:
        factor = cholesky(covariance)
        white = solve_lower(factor, values[..., None])
        ctx.save_for_backward(factor, white)
        log_root = factor.diagonal(dim1=-2, dim2=-1).log().sum()
        return -(white.square().sum() + white.numel() * math.log(2 * math.pi)) / 2 - log_root

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, Tensor]:
        factor, white = ctx.saved_tensors
        weights = torch.linalg.solve_triangular(factor.mT, white, upper=True)
        slopes = torch.cholesky_inverse(factor).mT.addcmul_(weights, weights.mT, value=-1)
        return slopes.mul_(-upstream / 2), -upstream * weights[..., 0]


def correlations(covariance: Tensor) -> Tensor:
    """The correlations of a `batch x k x k` covariance, with 0 where there is no variance."""
    scales = covariance.diagonal(dim1=-2, dim2=-1).clamp_min(1e-300).rsqrt()
    return (covariance * scales[..., None] * scales[..., None, :]).nan_to_num(0.0).clamp(-1, 1)


def draw_normal(mean: Tensor, covariance: Tensor, rng: np.random.Generator) -> Tensor:
    """One draw for each `batch x k` mean, from a covariance that may be singular."""
    values, vectors = torch.linalg.eigh(covariance)
    normals = torch.from_numpy(rng.standard_normal(mean.shape)) * values.clamp_min(0).sqrt()
    return mean + torch.einsum("...ij,...j->...i", vectors, normals)
