"""Pooling an output's many rows onto a few of them, so that its cost is linear in the rows.

With few inputs, f at a few dozen *anchor* rows fixes f at all the others: f ≈ P·f(anchors), by the
kernel's own interpolation. Weighted least squares then turns n targets into one observation at each
anchor. What interpolation leaves out counts as noise, as in Snelson and Ghahramani (2006). Where an
output has had no more distinct inputs than there are anchors, this is plain pooling, and exact.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from gpovs import constants
from gpovs.numerics.linalg import cholesky

# A leftover variance below this share of the prior's is only rounding error.
_ROUNDING = 1e-9


class Pooled(NamedTuple):
    """Observations at the anchors, `L x m`, and the covariance of their errors, `L x m x m`.

    `log_density` is the log density of all the targets, less that of the pooled observations.
    """

    values: Tensor
    covariance: Tensor
    log_density: Tensor


class Anchors(NamedTuple):
    """The m anchor rows of each of L outputs, chosen among n rows.

    Attributes:
        rows: `L x m`. An output that needs fewer has −1 for the rest.
        weights: P, `L x n x m`.
        leftover: The prior variance at each row that P leaves out, `L x n`.
    """

    rows: Tensor
    weights: Tensor
    leftover: Tensor

    def pool(self, values: Tensor, variances: Tensor) -> Pooled:
        """Pool `L x n` values onto the anchors. The error `variances` include the `leftover`."""
        weighted = (self.weights / variances[..., None]).mT
        root = cholesky(weighted @ self.weights + (self.rows < 0).double().diag_embed())
        covariance = torch.cholesky_inverse(root)
        pooled = covariance @ (weighted @ values[..., None])
        misses = values - (self.weights @ pooled)[..., 0]
        terms = (misses.square() / variances + (2 * math.pi * variances).log()).sum()
        volumes = (root.diagonal(dim1=-2, dim2=-1) / math.sqrt(2 * math.pi)).log().sum()
        return Pooled(pooled[..., 0], covariance, -terms / 2 - volumes)


def choose_anchors(
    covariances: Callable[[Tensor], Tensor],
    variances: Tensor,
    precisions: Tensor,
    given: Tensor | None = None,
) -> Anchors:
    """Choose anchors by pivoted Cholesky, on leftover variance times precision.

    Args:
        covariances: Maps one row of each output, `L`, to its prior covariances with all rows, `L x
            n`.
        variances: The prior variances, `L x n`.
        precisions: The total precision of all results with each row's inputs, `L x n`.
        given: `Anchors.rows` to reuse, instead of choosing new ones.
    """
    (count, n), left, chosen = variances.shape, variances.clone(), list[Tensor]()
    most = min(n, constants.MOST_ANCHORS) if given is None else given.shape[1]
    factor, outputs = variances.new_zeros(count, most, n), torch.arange(count)
    for place in range(most):
        worth, rows = (left * precisions * (left > _ROUNDING * variances)).max(dim=1)
        rows = rows.where(worth > constants.ANCHOR_WORTH, -1) if given is None else given[:, place]
        if place and (rows < 0).all():
            break
        earlier = factor[:, :place]
        column = covariances(rows) - (earlier[outputs, :, rows][:, None] @ earlier)[:, 0]
        scales = left[outputs, rows].rsqrt().where(rows >= 0, 0.0)
        factor[:, place] = column * scales[:, None]
        left = (left - factor[:, place].square()).clamp_min(0)
        chosen.append(rows)
    rows, factor = torch.stack(chosen, dim=1), factor[:, : len(chosen)]
    upper = factor.gather(2, rows.clamp_min(0)[:, None].expand(-1, len(chosen), -1))
    upper = upper * (rows >= 0)[:, None] + (rows < 0).double().diag_embed()
    return Anchors(rows, torch.linalg.solve_triangular(upper, factor, upper=True).mT, left)


def summed_over_equals(inputs: Tensor, values: Tensor) -> Tensor:
    """For each of `L x n x K` rows, the sum of the `L x n` values at the rows with its inputs."""
    keys = (inputs * torch.arange(2, 2 + inputs.shape[-1]).double().log().sqrt()).sum(dim=-1)
    groups = torch.searchsorted(keys.sort(dim=1).values.contiguous(), keys.contiguous())
    return torch.zeros_like(values).scatter_add(1, groups, values).gather(1, groups)
