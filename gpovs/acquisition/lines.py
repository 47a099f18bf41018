"""The choices' next posterior means, as lines in the standardized outcome of one replication."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from gpovs.models.factored import MOST_STORED, Columns, Factored, Moments
from gpovs.numerics.envelope import log_expected_rise, log_rise_gradient
from gpovs.numerics.threads import map_tiles, scratch

# Slopes in one tile: enough for an efficient matrix product, few enough to stay in cache.
_TILE = 1_500_000
_MOST_ROWS = 1024


def slope_scales(variance: Tensor, noise: Tensor | float) -> Tensor:
    """1/√(λ + Σₓₓ), which turns covariances with θ(x) into slopes; 0 if nothing can be learnt."""
    total = variance + noise
    return torch.where(total > 0, total, torch.inf).rsqrt()


class Lines:
    """After a replication at x, choice i has the mean aᵢ + bᵢ(x)Z, with bᵢ(x) = Σᵢₓ/√(λ + Σₓₓ).

    Args:
        belief: Gives Σ.
        choices: The belief at k choices.
        means: `k`, the intercepts a.
        rows: The choices whose lines these are. By default, all.
    """

    def __init__(
        self, belief: Factored, choices: Moments, means: Tensor, rows: Tensor | None = None
    ) -> None:
        self.belief, self.choices, self.means = belief, choices, means
        self._rows = torch.arange(len(means)) if rows is None else rows
        self._copies = len(self) * choices.rank <= MOST_STORED
        width = len(self) if self._copies else len(means)
        self.tile = min(max(4, _TILE // width, min(64, 3 * _TILE // width)), _MOST_ROWS)

    def __len__(self) -> int:
        return len(self._rows)

    def only(self, rows: Tensor) -> Lines:
        """The lines of these choices alone."""
        return Lines(self.belief, self.choices, self.means, rows)

    @cached_property
    def order(self) -> Tensor:
        """The lines' choices, from the best mean to the worst."""
        return self._rows[self.means[self._rows].argsort(descending=True, stable=True)]

    @cached_property
    def intercepts(self) -> Tensor:
        return self.means[self.order]

    @cached_property
    def covariances(self) -> Callable[..., Tensor]:
        """Gives m candidates' covariances with the lines, in `order`, as `Columns` does."""
        if self._copies:
            return Columns(self.belief, self.choices[self.order].stored())
        unsorted, order = Columns(self.belief, self.choices), self.order
        return lambda rows, out=None: unsorted(rows)[:, order]

    def log_kg(self, candidates: Moments, scales: Tensor, rows: Tensor | None = None) -> Tensor:
        """log(E[maxᵢ aᵢ + bᵢ(x)Z] − max a) for m candidates, or some `rows` of them: `m`.

        `scales` are the candidates' `slope_scales`.
        """
        a, covariances = self.intercepts, self.covariances
        if torch.is_grad_enabled() and candidates.X.requires_grad:
            return log_sloped_rise(a, covariances(candidates) * scales[:, None])
        rows = torch.arange(len(scales)) if rows is None else rows
        values = scales.new_empty(len(rows))

        def fill(tile: slice) -> None:
            some = rows[tile]
            slopes = covariances(candidates[some], scratch(len(some), len(a)))
            values[tile] = log_rise(a, slopes, scales[some])

        map_tiles(fill, len(rows), self.tile, threads=self.belief.thread_safe)
        return values


def log_rise(intercepts: Tensor, slopes: Tensor, scales: Tensor) -> Tensor:
    """`log_expected_rise` on tensors."""
    arrays = (each.detach().contiguous().numpy() for each in (intercepts, slopes, scales))
    return torch.from_numpy(log_expected_rise(*arrays))


def log_sloped_rise(intercepts: Tensor, slopes: Tensor) -> Tensor:
    """`log_rise` for slopes that are already scaled, differentiable in the slopes."""
    return _LogRise.apply(intercepts, slopes)


class _LogRise(torch.autograd.Function):
    """The compiled scan, with its gradient in the slopes."""

    @staticmethod
    def forward(ctx: Any, intercepts: Tensor, slopes: Tensor) -> Tensor:
        values = log_rise(intercepts, slopes, slopes.new_ones(len(slopes)))
        ctx.save_for_backward(intercepts, slopes, values)
        return values

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[None, Tensor]:
        arrays = (each.detach().contiguous().numpy() for each in ctx.saved_tensors)
        return None, upstream[:, None] * torch.from_numpy(log_rise_gradient(*arrays))
