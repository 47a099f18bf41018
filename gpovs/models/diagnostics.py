"""How well a fitted GP predicts the points that it has seen."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from gpovs.errors import InputError
from gpovs.models.lattice_gp import LatticeGP
from gpovs.numerics.linalg import cholesky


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

    With P the inverse covariance of the means ȳ, the error at point i is [P(ȳ − μ₀)]ᵢ / Pᵢᵢ,
    and its variance is 1 / Pᵢᵢ.
    """
    seen = model.observations
    if not len(seen) or model.batch_shape:
        raise InputError("Leaving one out needs a model with data and no batch. Give it train_X.")
    prior = model.forward(seen.X)
    covariance = prior.covariance_matrix + model.likelihood.variance_of_means().diag_embed()
    precision = torch.cholesky_inverse(cholesky(covariance))
    errors = precision @ (seen.means - prior.mean) / precision.diagonal()
    return LeaveOneOut(seen.means, seen.means - errors, precision.diagonal().rsqrt())
