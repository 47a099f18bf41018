"""A Gaussian belief in a form that yields any block of its covariance, and never all of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

# Entries of `explained` beyond which it, or a copy, would take too much memory.
MOST_STORED = 2e7


class PriorBlocks(Protocol):
    def __call__(self, rows: Tensor, out: Tensor | None = None) -> Tensor:
        """The `m x k` prior covariances of `m x d` points with k fixed ones, new or in `out`."""


@dataclass(eq=False)
class Moments:
    """A belief at m points, where Cov(θ(x), θ(z)) = prior(x, z) − explained(x)·explained(z).

    Several independent outputs add a first dimension to all but `X`.

    Attributes:
        X: `m x d`.
        mean: `m`.
        variance: `m`.
        explained: `m x r`.
        scale: `m`, if the prior is to be multiplied by scale(x)·scale(z), as under a link.
    """

    X: Tensor
    mean: Tensor
    variance: Tensor
    explained: Tensor
    scale: Tensor | None = None

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: Tensor | slice | list[int]) -> Moments:
        mean, variance = self.mean[..., rows], self.variance[..., rows]
        scale = None if self.scale is None else self.scale[..., rows]
        return Moments(self.X[rows], mean, variance, self.explained[..., rows, :], scale)

    def deviations(self, noise: Tensor) -> Tensor:
        """The noise standard deviations, signed by the direction in which errors move the means."""
        return noise.sqrt() if self.scale is None else noise.sqrt().copysign(self.scale)

    @property
    def rank(self) -> int:
        """The number of columns of `explained`, r."""
        return self.explained.shape[-1]

    def stored(self) -> Moments:
        """These moments with `explained` held in memory, which is quickest to read many times."""
        return self

    def subtract_explained(self, block: Tensor, rows: Moments) -> Tensor:
        """Turn some `rows`' `block` of the prior against these points into the posterior's."""
        if self.scale is not None and rows.scale is not None:
            block = block * rows.scale[..., None] * self.scale[..., None, :]
        if block.ndim > 2:
            return torch.baddbmm(block, rows.explained, self.explained.mT, alpha=-1)
        return block.addmm_(rows.explained, self.explained.T, alpha=-1)


class Factored(ABC):
    """The covariance of a Gaussian belief as a prior less a product of thin matrices."""

    thread_safe = True
    # Whether this is the belief itself, and not a normal approximation to it.
    exact = True

    @abstractmethod
    def at(self, X: Tensor) -> Moments:
        """The belief at `m x d` points."""

    @abstractmethod
    def prior_against(self, X: Tensor) -> PriorBlocks:
        """The prior covariances with the `k x d` points `X`, prepared for many calls."""

    @abstractmethod
    def noise_at(self, at: Moments) -> Tensor:
        """The variance of one replication at m points: `m`."""

    def outcomes(self, at: Moments, noise: Tensor, streams: Tensor) -> Moments:
        """The predictive moments of replications with this noise, on `m` streams (−1: own)."""
        variance = at.variance + self.error_variances(at, noise, streams)
        return Moments(at.X, at.mean, variance, at.explained, at.scale)

    def error_variances(self, at: Moments, noise: Tensor, streams: Tensor) -> Tensor:
        """The error variance of such replications: their noise, plus any allowance for misfit."""
        return noise

    def shared_errors(
        self, first: tuple[Tensor, ...], second: tuple[Tensor, ...]
    ) -> Tensor | float:
        """The covariances of some replications' errors with others', from streams that they share.

        Each side gives its points, its errors' `deviations`, and its streams.
        """
        return 0.0


class Columns:
    """The posterior covariances with k fixed points, prepared for many calls."""

    def __init__(self, belief: Factored, points: Moments) -> None:
        self._prior, self._points = belief.prior_against(points.X), points

    def __call__(self, rows: Moments, out: Tensor | None = None) -> Tensor:
        """`m x k` for m `rows`. The result may be written into `out`."""
        return self._points.subtract_explained(self._prior(rows.X, out), rows)


class Remembered(Factored):
    """Another belief, with its moments at a few points cached, since a step asks many times."""

    def __init__(self, base: Factored, X: Tensor) -> None:
        self._base, self.thread_safe, self.exact = base, base.thread_safe, base.exact
        self._rows = {point: row for row, point in enumerate(map(bytes, X.contiguous().numpy()))}
        self._moments, self._prior = base.at(X), base.prior_against(X)(X)

    def _find(self, X: Tensor) -> Tensor | None:
        if X.requires_grad:
            return None
        rows = [self._rows.get(point, -1) for point in map(bytes, X.contiguous().numpy())]
        return None if -1 in rows else torch.tensor(rows, dtype=torch.long)

    def at(self, X: Tensor) -> Moments:
        return self._base.at(X) if (rows := self._find(X)) is None else self._moments[rows]

    def prior_against(self, X: Tensor) -> PriorBlocks:
        if (columns := self._find(X)) is None:
            return self._base.prior_against(X)
        kept = self._prior[..., columns]

        def block(rows: Tensor, out: Tensor | None = None) -> Tensor:
            found = self._find(rows)
            return self._base.prior_against(X)(rows, out) if found is None else kept[..., found, :]

        return block

    def noise_at(self, at: Moments) -> Tensor:
        return self._base.noise_at(at)

    def outcomes(self, at: Moments, noise: Tensor, streams: Tensor) -> Moments:
        return self._base.outcomes(at, noise, streams)

    def error_variances(self, at: Moments, noise: Tensor, streams: Tensor) -> Tensor:
        return self._base.error_variances(at, noise, streams)

    def shared_errors(
        self, first: tuple[Tensor, ...], second: tuple[Tensor, ...]
    ) -> Tensor | float:
        return self._base.shared_errors(first, second)


class Unfactored(Factored):
    """A belief over few points, read through its marginals, its joint and its noise."""

    thread_safe = exact = False

    def __init__(
        self,
        marginals: Callable[[Tensor], tuple[Tensor, Tensor]],
        covariance: Callable[[Tensor], Tensor],
        noise: Callable[[Tensor], Tensor],
    ) -> None:
        self._marginals, self._covariance, self._noise = marginals, covariance, noise

    def at(self, X: Tensor) -> Moments:
        mean, variance = self._marginals(X)
        return Moments(X, mean, variance, mean.new_zeros(*mean.shape, 0))

    def prior_against(self, X: Tensor) -> PriorBlocks:
        def block(rows: Tensor, out: Tensor | None = None) -> Tensor:
            return self._covariance(torch.cat([rows, X]))[..., : len(rows), len(rows) :].clone()

        return block

    def noise_at(self, at: Moments) -> Tensor:
        return self._noise(at.X)
