"""A `LatticeGP` in factored form."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from gpovs.models.factored import Factored, Moments, PriorBlocks
from gpovs.numerics.linalg import solve_lower
from gpovs.numerics.threads import map_tiles

if TYPE_CHECKING:
    from gpovs.models.lattice.gp import LatticeGP

_TILE = 2**19


class Kriging(Factored):
    """With K + E = LLᵀ for the observed rows, `explained` is V = L⁻¹k(rows, x)."""

    def __init__(self, model: LatticeGP) -> None:
        self._model, self._factor = model, model.cholesky_factor()
        self._kernel, self._observed = model.covar_module, model.likelihood.rows.X
        with torch.no_grad():
            self._whitened = model.whitened(self._factor)[:, 0]

    def at(self, X: Tensor) -> Moments:
        if torch.is_grad_enabled() and X.requires_grad:
            return self._at(X)
        n = len(self._factor)
        # numpy asks for huge pages, which makes filling a large array much faster.
        explained = torch.from_numpy(np.empty((len(X), n)))
        whole = Moments(X, X.new_empty(len(X)), X.new_empty(len(X)), explained)

        def fill(tile: slice) -> None:
            part = self._at(X[tile])
            whole.mean[tile], whole.variance[tile] = part.mean, part.variance
            whole.explained[tile] = part.explained

        map_tiles(fill, len(X), max(1000, _TILE // max(n, 1)))
        return whole

    def replications(self, X: Tensor, streams: Tensor) -> Moments:
        """The outcomes at `m x d` points on `m` shared streams, so with noise in the variance."""
        errors = self._model.likelihood
        noise = self.noise_at(X) + errors.shared_floor * (streams >= 0).double()
        return self._at(X, errors.shared_covariance(X, streams).T, noise)

    def _at(self, X: Tensor, shared: Tensor | None = None, noise: Tensor | float = 0.0) -> Moments:
        cross = self._kernel.against(X)(self._observed)
        explained = solve_lower(self._factor, cross if shared is None else cross + shared).T
        mean = self._model.mean_module(X) + explained @ self._whitened
        variance = self._kernel.outputscale + noise - torch.einsum("ij,ij->i", explained, explained)
        return Moments(X, mean, variance.clamp_min(0), explained)

    def prior_against(self, X: Tensor) -> PriorBlocks:
        return self._kernel.against(X)

    def noise_at(self, X: Tensor) -> Tensor:
        return self._model.noise_at(X)
