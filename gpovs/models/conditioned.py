"""Any belief's normal posterior, conditioned on further observations for BoTorch's fantasies."""

from __future__ import annotations

from typing import Self

import torch
from torch import Tensor

from gpovs.errors import InputError
from gpovs.models.belief import Belief, checked_outcomes
from gpovs.models.noise import as_variances
from gpovs.numerics.linalg import cholesky, solve_lower
from gpovs.observations import Observations, as_float64, concatenate
from gpovs.spaces.space import Space


class Conditioned(Belief):
    """A `base` belief conditioned as a plain normal, for outcomes that are not linear in one GP."""

    likelihood = None

    def __init__(self, base: Belief) -> None:
        super().__init__()
        self.base, self.observations, self._several = base, base.observations, base.num_outputs > 1
        self._X = base.observations.X[:0]
        # Both `batch x outputs x p`.
        self._values = self._noise = self._X.new_zeros(0)

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: object
    ) -> Self:
        X = self.checked_points("X", X)
        given = None if noise is None else as_variances("noise", self._outcomes("noise", noise, X))
        return self._with(
            X, self._outcomes("Y", Y, X), self.noise_at(X) if given is None else given
        )

    def _outcomes(self, name: str, Y: Tensor, X: Tensor) -> Tensor:
        if not self._several:
            return checked_outcomes(name, Y, X)
        values, shape = as_float64(name, Y), (X.shape[-2], self.num_outputs)
        if values.shape[-2:] != shape:
            raise InputError(f"{name} has shape {tuple(values.shape)}. Give it the shape {shape}.")
        return values.mT

    def condition(self, observations: Observations) -> Self:
        seen = observations
        return self._with(seen.X, seen.means, self.noise_at(seen.X) / seen.counts)

    def _with(self, X: Tensor, values: Tensor, noise: Tensor) -> Self:
        return self._replace(
            _X=concatenate(self._X, X, dim=-2),
            _values=concatenate(self._values, values, dim=-1),
            _noise=concatenate(self._noise, noise, dim=-1),
        )

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor]:
        p, (mean, covariance) = self._X.shape[-2], self.base.joint(concatenate(self._X, X, dim=-2))
        covariance = covariance.to_dense()
        factor = cholesky(covariance[..., :p, :p] + self._noise.diag_embed())
        explained = solve_lower(factor, covariance[..., :p, p:])
        surprise = solve_lower(factor, (self._values - mean[..., :p])[..., None])
        mean = mean[..., p:] + (surprise.mT @ explained)[..., 0, :]
        return mean, covariance[..., p:, p:] - explained.mT @ explained

    def noise_at(self, X: Tensor) -> Tensor:
        return self.base.noise_at(X)

    @property
    def num_outputs(self) -> int:
        return self.base.num_outputs

    @property
    def batch_shape(self) -> torch.Size:
        return torch.broadcast_shapes(self._X.shape[:-2], self._values.shape[: -1 - self._several])

    def negated(self) -> Self:
        return self._replace(base=self.base.negated(), _values=-self._values)

    def check_space(self, space: Space) -> None:
        raise InputError(
            "This model was conditioned by BoTorch. Give a study the results as data=."
        )
