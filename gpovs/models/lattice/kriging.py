"""A `LatticeGP` in factored form."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from gpovs.models.factored import MOST_STORED, Factored, Moments, PriorBlocks
from gpovs.numerics.linalg import solve_lower
from gpovs.numerics.threads import map_tiles, scratch

if TYPE_CHECKING:
    from gpovs.models.lattice.gp import LatticeGP

_TILE = 2**17

# From places among some points to k(rows, x) there, `n x places`, valid until the next call.
Cross = Callable[[Tensor], Tensor]
# From points and f there to a quantity, and its slope in f unless that is 1.
Units = Callable[[Tensor, Tensor], tuple[Tensor, Tensor | None]]


class Kriging(Factored):
    """With K + E = LLᵀ for the observed rows, `explained` is V = L⁻¹k(rows, x).

    It describes f, or with `units`, the quantity that those give, along its tangent.
    """

    def __init__(self, model: LatticeGP, units: Units | None = None) -> None:
        self._model, self._units, self.factor = model, units, model.cholesky_factor()
        self._kernel, self._errors = model.kernel, model.likelihood
        self.observed, self.thread_safe = model.observed, not model.has_own_kernel
        self.exact = units is None or model.likelihood.link is None
        with torch.no_grad():
            self._whitened = model.whitened(self.factor)
        self._tile = max(1000 // model.num_outputs, _TILE // max(self._whitened.numel(), 1), 50)

    def at(self, X: Tensor) -> Moments:
        if torch.is_grad_enabled() and X.requires_grad:
            return self._in_units(self._given(X, self._kernel.forward(self.observed, X)))
        cross, places = self._cross(X), torch.arange(len(X))
        if len(X) * len(self.observed) <= MOST_STORED or self._errors.link or self._model.outputs:
            return self._in_units(self.in_tiles(X, cross, places, keep=True))
        found = self._in_units(self.in_tiles(X, cross, places, keep=False))
        return _Unstored(found, self, cross, places)

    def means(self, X: Tensor) -> Tensor:
        """f's posterior mean at `m x d` points, `outputs x m`, without gradients."""
        weights = self._model.pulls(self.factor).mT
        cross, places = self._cross(X), torch.arange(len(X))
        parts = map_tiles(
            lambda tile: weights @ cross(places[tile]), len(X), self._tile, threads=False
        )
        return self._model.mean_module(X) + torch.cat(parts, dim=-1)[..., 0, :]

    def _cross(self, X: Tensor) -> Cross:
        fill = self._kernel.between(self.observed, X)
        return lambda places: fill(places, scratch(len(self.observed), len(places), spare=True))

    def in_tiles(self, X: Tensor, cross: Cross, places: Tensor, *, keep: bool) -> Moments:
        """f's moments at points X, which have these `places` in `cross`. V is empty unless kept."""
        n, shape = len(self.observed) * keep, (*self._model.outputs, len(X))
        # numpy asks for huge pages, which makes filling a large array much faster.
        (mean, variance), explained = (
            X.new_empty(2, *shape),
            torch.from_numpy(np.empty((*shape, n))),
        )

        def fill(tile: slice) -> None:
            part = self._given(X[tile], cross(places[tile]))
            mean[..., tile], variance[..., tile] = part.mean, part.variance
            explained[..., tile, :] = part.explained[..., :n]

        map_tiles(fill, len(X), self._tile, threads=self.thread_safe)
        return Moments(X, mean, variance, explained)

    def _given(self, X: Tensor, cross: Tensor) -> Moments:
        # Solve from the right, which suits the memory layout of both matrices.
        explained = torch.linalg.solve_triangular(self.factor.mT, cross.mT, upper=True, left=False)
        variance = self._kernel.variances(X) - explained.square().sum(dim=-1)
        return Moments(X, self._latent(X, explained), variance.clamp_min(0), explained)

    def _latent(self, X: Tensor, explained: Tensor) -> Tensor:
        return self._model.mean_module(X) + (explained @ self._whitened)[..., 0]

    def _in_units(self, f: Moments) -> Moments:
        if self._units is None:
            return f
        mean, slope = self._units(f.X, f.mean)
        if slope is None:
            return replace(f, mean=mean)
        slope = slope.where(slope != 0, 1e-150)
        return Moments(f.X, mean, f.variance * slope**2, f.explained * slope[..., None], slope)

    def _levels(self, at: Moments) -> tuple[Tensor, Tensor | float]:
        """f's mean at some moments, and the factor that converts f's variances to their units."""
        if at.scale is None:
            return self._latent(at.X, at.explained), 1.0
        return self._latent(at.X, at.explained / at.scale[..., None]), at.scale**2

    def prior_against(self, X: Tensor) -> PriorBlocks:
        return self._kernel.against(X)

    def noise_at(self, at: Moments) -> Tensor:
        if (link := self._errors.link) is None:
            return self._errors.noise_at(at.X)
        f, squares = self._levels(at)
        slope = link.mean_and_slope(f, at.variance / squares)[1]
        return squares * self._errors.noise_at(at.X, slope)

    def error_variances(self, at: Moments, noise: Tensor, streams: Tensor) -> Tensor:
        errors = self._errors
        more = errors.shared_floor * (streams >= 0)
        if errors.link is None:
            return noise + more
        f, squares = self._levels(at)
        return noise + squares * (more + errors.misfit(f))

    def outcomes(self, at: Moments, noise: Tensor, streams: Tensor) -> Moments:
        """The predictive moments, given also the errors of observed rows on the same streams."""
        errors, alone = self._errors, super().outcomes(at, noise, streams)
        (rows,) = (torch.isin(errors.streams, streams) & (errors.streams >= 0)).nonzero().T
        if not len(rows):
            return alone
        # Only a few rows share a stream with these, so only those columns of L⁻¹ are needed.
        columns = solve_lower(self.factor, torch.eye(len(self.observed)).to(self.factor)[:, rows])
        theirs = self.observed[rows], self._row_deviations[..., rows], errors.streams[rows]
        among = errors.shared_errors((at.X, at.deviations(noise), streams), theirs)
        extra = among @ columns.mT
        variance = alone.variance - (extra * extra.add(at.explained, alpha=2)).sum(dim=-1)
        return Moments(at.X, at.mean, variance.clamp_min(0), at.explained + extra, at.scale)

    @cached_property
    def _row_deviations(self) -> Tensor:
        return self._errors.row_noise().sqrt()

    def shared_errors(
        self, first: tuple[Tensor, ...], second: tuple[Tensor, ...]
    ) -> Tensor | float:
        return (
            0.0 if self._errors.correlation is None else self._errors.shared_errors(first, second)
        )


class _Unstored(Moments):
    """Moments at so many points that V is recomputed when needed, from the kernel's tables."""

    def __init__(self, found: Moments, belief: Kriging, cross: Cross, places: Tensor) -> None:
        self.X, self.mean, self.variance = found.X, found.mean, found.variance
        self._found, self._belief, self._cross, self._places = found, belief, cross, places

    def __getitem__(self, rows: Tensor | slice | list[int]) -> Moments:
        return _Unstored(self._found[rows], self._belief, self._cross, self._places[rows])

    @cached_property
    def explained(self) -> Tensor:  # type: ignore[override]
        return self.stored().explained

    @property
    def rank(self) -> int:
        return len(self._belief.factor)

    def stored(self) -> Moments:
        found = self._belief.in_tiles(self.X, self._cross, self._places, keep=True)
        return replace(found, mean=self.mean)

    def subtract_explained(self, block: Tensor, rows: Moments) -> Tensor:
        factor, size = self._belief.factor, max(1000, _TILE // self.rank)
        weights = torch.linalg.solve_triangular(factor, rows.explained, upper=False, left=False)
        for some, places in zip(block.split(size, dim=1), self._places.split(size), strict=True):
            some.addmm_(weights, self._cross(places), alpha=-1)
        return block
