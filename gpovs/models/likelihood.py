"""The likelihood of replications that are pooled by point."""

from __future__ import annotations

import math
from typing import Any

import torch
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import _GaussianLikelihoodBase
from gpytorch.mlls import AddedLossTerm
from linear_operator.operators import DiagLinearOperator
from torch import Tensor

from gpovs.errors import InputError
from gpovs.models.kernel import log_scale, set_constrained
from gpovs.models.noise import NoiseFunction
from gpovs.observations import Observations


class PooledLikelihood(_GaussianLikelihoodBase):
    """A mean of n replications at x is N(θ(x), λ(x)/n), and their spread is λ(x)·χ²ₙ₋₁.

    Args:
        known: λ(x). If None, λ is one fitted number, `noise`.
        floor: The least variance of a mean, which keeps a noiseless model's algebra stable.
    """

    observations: Observations

    def __init__(self, known: NoiseFunction | None, floor: float) -> None:
        super().__init__(noise_covar=None)
        self.known = known
        self.floor = floor
        if known is None:
            raw = torch.zeros(1, dtype=torch.float64)
            self.register_parameter("raw_noise", torch.nn.Parameter(raw))
            self.register_constraint("raw_noise", log_scale())

    @property
    def noise(self) -> Tensor:
        """λ: the one fitted number, or its known value at each observed point."""
        if self.known is not None:
            return self.known(self.observations.X)
        return self.raw_noise_constraint.transform(self.raw_noise)

    @noise.setter
    def noise(self, value: Tensor | float) -> None:
        if self.known is not None:
            raise InputError("This model's noise was given, not fitted. Build a new model instead.")
        set_constrained(self, "noise", value)

    def noise_at(self, X: Tensor) -> Tensor:
        """λ(x), from `batch x n x d` to `batch x n`."""
        return self.noise.expand(X.shape[:-1]) if self.known is None else self.known(X)

    def variance_of_means(self) -> Tensor:
        """λ(x)/n at each observed point, `batch x n`."""
        seen = self.observations
        return (self.noise_at(seen.X) / seen.counts).clamp_min(self.floor)

    def spread_log_density(self) -> Tensor:
        """log p(replications) − log p(their means): what pooling would otherwise lose.

        With known noise this does not depend on any parameter, and is left out.
        """
        seen = self.observations
        if self.known is not None:
            return seen.counts.new_zeros(())
        noise = self.noise_at(seen.X).clamp_min(self.floor)
        freedoms = (seen.counts - 1).clamp_min(0)
        terms = freedoms * torch.log(2 * math.pi * noise) + seen.spreads / noise + seen.counts.log()
        return -0.5 * terms.sum(dim=-1)

    def _shaped_noise_covar(self, base_shape: torch.Size, *params: Any, **kwargs: Any) -> Any:
        """The observed means' noise for the training points, and one replication's for others."""
        X = params[0] if params else None
        X = X[0] if isinstance(X, list | tuple) else X
        seen = self.observations
        if X is None:
            training = self.training and base_shape[-1] == len(seen)
            typical = self.noise.mean().expand(base_shape)
            return DiagLinearOperator(self.variance_of_means() if training else typical)
        training = X.shape == seen.X.shape and torch.equal(X, seen.X)
        return DiagLinearOperator(self.variance_of_means() if training else self.noise_at(X))

    def get_fantasy_likelihood(self, **kwargs: Any) -> MultivariateNormal:
        raise InputError("Use the model's condition_on_observations or fantasize instead.")


class SpreadTerm(AddedLossTerm):
    """Adds the spreads to GPyTorch's marginal likelihood of the means."""

    def __init__(self, likelihood: PooledLikelihood) -> None:
        self._likelihood = likelihood

    def loss(self, *params: Any) -> Tensor:
        return self._likelihood.spread_log_density()
