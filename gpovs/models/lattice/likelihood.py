"""The likelihood of replications that are pooled by point and stream."""

from __future__ import annotations

import math
from typing import Any

import torch
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import _GaussianLikelihoodBase
from gpytorch.mlls import AddedLossTerm
from linear_operator import to_linear_operator
from linear_operator.operators import DiagLinearOperator, LinearOperator
from torch import Tensor

from gpovs.errors import InputError
from gpovs.models.lattice.noise_structure import NoiseProfile, StreamCorrelation
from gpovs.models.lattice.part import Part, Scale, WeakPrior, log_scale, set_constrained
from gpovs.models.lattice.training_data import NOISE_FLOOR
from gpovs.models.noise import NoiseFunction
from gpovs.observations import Observations


class PooledLikelihood(Part, _GaussianLikelihoodBase, AddedLossTerm):
    """A mean of n replications at x is N(θ(x), λ(x)/n), and their spread is λ(x)·χ²ₙ₋₁.

    Args:
        known: λ(x). If None, λ is fitted: the number `noise`, times `profile` if there is one.
        profile: How λ varies.

    Attributes:
        correlation: How the errors of replications on one stream are related, if they are.
        floor: The least variance of a mean, which keeps a noiseless model's algebra stable.
        rows: The replications, pooled by point and stream.
        streams: Each row's shared stream, or −1 if it has streams of its own.
        shared_floor: A variance that is added to each replication on a shared stream.
    """

    rows: Observations
    streams: Tensor

    def __init__(self, known: NoiseFunction | None, profile: NoiseProfile | None = None) -> None:
        super().__init__(noise_covar=None)
        self.known, self.profile = known, profile
        self.correlation: StreamCorrelation | None = None
        if known is None:
            raw = torch.zeros(1, dtype=torch.float64)
            self.register_parameter("raw_noise", torch.nn.Parameter(raw))
            self.register_constraint("raw_noise", log_scale())

    def rescale(self, seen: Observations, scale: Scale) -> None:
        """No common stream is trusted to cancel the last 1% of the variance among repeats.

        Most errors can be wholly shared while a few are not, and a fit would take those few for
        signal. A share of the fitted noise would not do, since it would drag that noise down.
        """
        repeats = (seen.counts - 1).clamp_min(0).sum().clamp_min(1)
        self.shared_floor = 0.01 * float(seen.spreads.sum() / repeats) + 1e-7 * scale.variance
        self.floor = NOISE_FLOOR * scale.variance

    def weak_priors(self, scale: Scale) -> list[WeakPrior]:
        centre = math.log(scale.variance) - 3
        return [WeakPrior(self, "raw_noise", centre, 2.5)] if self.known is None else []

    @property
    def noise(self) -> Tensor:
        """λ: the fitted number, or its known value at each observed point."""
        if self.known is not None:
            return self.known(self.rows.X)
        return self.raw_noise_constraint.transform(self.raw_noise)

    @noise.setter
    def noise(self, value: Tensor | float) -> None:
        if self.known is not None:
            raise InputError("This model's noise was given, not fitted. Build a new model instead.")
        set_constrained(self, "noise", value)

    def noise_at(self, X: Tensor) -> Tensor:
        """λ(x), from `batch x n x d` to `batch x n`."""
        if self.known is not None:
            return self.known(X)
        if self.profile is None:
            return self.noise.expand(X.shape[:-1])
        return self.noise * self.profile(X)

    def error_covariance(self, start: int = 0) -> Tensor:
        """Rows from `start` on of the covariance of the pooled means' errors, `batch x m x n`."""
        rows = self.rows
        own = (self.noise_at(rows.X) / rows.counts).clamp_min(self.floor)[..., start:]
        covariance = torch.nn.functional.pad(own.diag_embed(), (start, 0))
        if self.correlation is None:
            return covariance
        shared = self.shared_covariance(rows.X[..., start:, :], self.streams[start:])
        floors = self.shared_floor * (self.streams >= 0).double()
        return torch.where(covariance > 0, covariance + floors, shared)

    def shared_covariance(self, X: Tensor, streams: Tensor) -> Tensor:
        """Between the errors of m replications on `streams` and the rows': `batch x m x n`."""
        assert self.correlation is not None
        # Few pairs share a stream, so only those are computed.
        new, old = ((streams[:, None] == self.streams) & (self.streams >= 0)).nonzero().T
        theirs = self.rows.X
        scales = (self.noise_at(X)[..., new] * self.noise_at(theirs)[..., old]).clamp_min(1e-300)
        values = scales.sqrt() * self.correlation(X[..., new, :], theirs[..., old, :])
        covariance = values.new_zeros(*values.shape[:-1], len(streams), len(self.streams))
        covariance[..., new, old] = values
        return covariance

    def spread_log_density(self) -> Tensor:
        """log p(replications) − log p(their means): what pooling would otherwise lose.

        With known noise this does not depend on any parameter, and is left out.
        """
        rows = self.rows
        if self.known is not None or (rows.counts == 1).all():
            return rows.counts.new_zeros(())
        noise = self.noise_at(rows.X).clamp_min(self.floor)
        freedoms = (rows.counts - 1).clamp_min(0)
        terms = freedoms * torch.log(2 * math.pi * noise) + rows.spreads / noise + rows.counts.log()
        return -0.5 * terms.sum(dim=-1)

    def _shaped_noise_covar(
        self, base_shape: torch.Size, *params: Any, **kwargs: object
    ) -> LinearOperator:
        """The observed means' errors for the training points, and one replication's for others."""
        X = params[0] if params else None
        X = X[0] if isinstance(X, list | tuple) else X
        if X is None:
            training = self.training and base_shape[-1] == len(self.rows)
        else:
            training = X.shape == self.rows.X.shape and torch.equal(X, self.rows.X)
        if training:
            return to_linear_operator(self.error_covariance())
        return DiagLinearOperator(
            self.noise.mean().expand(base_shape) if X is None else self.noise_at(X)
        )

    def get_fantasy_likelihood(self, **kwargs: object) -> MultivariateNormal:
        raise InputError("Use the model's condition_on_observations or fantasize instead.")

    def loss(self, *params: object) -> Tensor:
        """What GPyTorch is to add to its marginal likelihood of the means."""
        return self.spread_log_density()
