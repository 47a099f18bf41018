"""How well a fitted GP predicts the points that it has seen."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from gpovs.errors import InputError
from gpovs.models.lattice.gp import LatticeGP


@dataclass(frozen=True)
class LeaveOneOut:
    """Each of the n rows of `model.observations`, predicted from the others.

    Attributes:
        observed: The `n` sample means.
        predicted: The posterior mean at each point, without any replication there.
        deviation: The standard deviation of `observed − predicted`, noise included.
    """

    observed: Tensor
    predicted: Tensor
    deviation: Tensor

    @property
    def standardized(self) -> Tensor:
        """The errors in deviations: each is standard normal if the model is right."""
        return (self.observed - self.predicted) / self.deviation


@torch.no_grad()
def leave_one_out(model: LatticeGP) -> LeaveOneOut:
    """Leave out each distinct point in turn, with the hyperparameters held.

    With P the inverse covariance of the pooled rows ȳ, the errors of the rows B at one point are
    (P_BB)⁻¹[P(ȳ − μ₀)]_B, with the covariance (P_BB)⁻¹. A point has a row for each shared stream.
    """
    seen, rows = model.observations, model.likelihood.rows
    if not len(seen) or model.batch_shape or model.outputs:
        raise InputError("Leaving one out needs a model with data and no batch. Give it train_X.")
    precision = torch.cholesky_inverse(model.cholesky_factor())
    pulls = precision @ (model.likelihood.targets - model.mean_module(rows.X))
    slopes = model.likelihood.tangent.slope if model.likelihood.tangent else 1 + 0 * rows.counts
    errors, variances = torch.empty(2, len(seen), dtype=torch.float64)
    for i, point in enumerate(seen.X):
        own = (point == rows.X).all(dim=-1).nonzero()[:, 0]
        shares = slopes[own] * rows.counts[own] / seen.counts[i]
        spread = torch.linalg.solve(precision[own[:, None], own], shares)
        errors[i], variances[i] = spread @ pulls[own], spread @ shares
    return LeaveOneOut(seen.means, seen.means - errors, variances.sqrt())


def row_errors(model: LatticeGP, *, left_out: bool = False) -> Tensor:
    """`LatticeGP.residuals` in the outcome's units."""
    tangent = model.likelihood.tangent
    return model.residuals(left_out=left_out) * (tangent.slope if tangent else 1.0)


def dependence(residuals: Tensor) -> Tensor:
    """The variance of a sum over the sum of its parts', and at least 1, from `... x parts x n`."""
    apart = residuals.square().sum(dim=(-2, -1)).clamp_min(1e-300)
    return (residuals.sum(dim=-2).square().sum(dim=-1) / apart).clamp_min(1)


@torch.no_grad()
def aic(model: LatticeGP) -> float:
    """Akaike's criterion, 2·parameters − 2·log likelihood."""
    return 2 * sum(each.numel() for each in model.parameters()) - 2 * model.log_likelihood().item()
