"""How replications at some points, on some streams, will move a belief's means."""

from __future__ import annotations

import copy
from typing import Self

import torch
from torch import Tensor

from gpovs.acquisition.lines import slope_scales
from gpovs.models.factored import Columns, Factored, Moments, Remembered
from gpovs.models.noise import NoiseFunction
from gpovs.numerics.linalg import cholesky, solve_lower
from gpovs.observations import Observations

OWN_STREAM = -1
# Up to this many choices, computing all their covariances is cheaper than a search that skips some.
FEW = 160


class Preposterior:
    """How replications would move the means at k choices. Several outputs add a first dimension.

    Candidates are given as `c` rows of the choices or as `c x d` points, each with a shared stream
    or `OWN_STREAM`.

    Args:
        belief: Gives the covariances.
        choices: `k x d`.
        noise: A replication's variance, in place of the belief's own.
        replications: How many a candidate gets.

    Attributes:
        choices: The belief at the choices. Its covariance is already reduced by any pending
            replications, but its means are not changed, since their results are unknown.
    """

    def __init__(
        self, belief: Factored, choices: Tensor, noise: NoiseFunction | None, replications: int
    ) -> None:
        belief = Remembered(belief, choices) if len(choices) <= FEW else belief
        self.belief, self._noise, self._replications = belief, noise, replications
        self._before = self.choices = belief.at(choices)
        self._pending: tuple[Columns, Tensor, tuple[Tensor, ...]] | None = None
        self._columns: Columns | None = None

    @torch.no_grad()
    def expecting(self, X: Tensor, streams: Tensor) -> Self:
        """A copy with one replication pending at each of `p x d` points, and no others."""
        other = copy.copy(self)
        other.choices, other._pending, other._columns = self._before, None, None
        if not len(X):
            return other
        pooled = Observations.of(torch.column_stack([X, streams]), X[:, 0]).pooled()
        at, streams = self.belief.at(pooled.X[:, :-1].contiguous()), pooled.X[:, -1]
        noise = self._noise_at(at) / pooled.counts
        seen, errors = (
            self.belief.outcomes(at, noise, streams),
            (at.X, at.deviations(noise), streams),
        )
        columns = Columns(self.belief, seen)
        among = columns(seen) + self.belief.shared_errors(errors, errors)
        among.diagonal(dim1=-2, dim2=-1).copy_(seen.variance)
        scale = (seen.variance + seen.explained.square().sum(-1)).amax(-1)[..., None, None]
        other._pending = columns, cholesky(among, scale), errors
        other.choices = other._after(self._before, None)
        return other

    def _after(self, before: Moments, errors: tuple[Tensor, ...] | None) -> Moments:
        if self._pending is None:
            return before
        columns, factor, theirs = self._pending
        across = columns(before) + (self.belief.shared_errors(errors, theirs) if errors else 0.0)
        extra = solve_lower(factor, across.mT).mT
        variance = (before.variance - extra.square().sum(dim=-1)).clamp_min(0)
        explained = torch.cat([before.explained, extra], dim=-1)
        return Moments(before.X, before.mean, variance, explained, before.scale)

    def _noise_at(self, at: Moments) -> Tensor:
        return self.belief.noise_at(at) if self._noise is None else self._noise(at.X)

    def _at(self, candidates: Tensor) -> Moments:
        return self._before[candidates] if candidates.ndim == 1 else self.belief.at(candidates)

    def noises(self) -> Tensor:
        """One replication's variance at each choice, `k`."""
        return self._noise_at(self._before)

    def error_variances(self) -> Tensor:
        """The error variance of the replications at each choice, on their own streams: `k`."""
        own = torch.full((len(self.choices),), OWN_STREAM)
        return self.belief.error_variances(self._before, self.noises() / self._replications, own)

    def outcomes(self, candidates: Tensor, streams: Tensor) -> Moments:
        """The predictive distribution of the candidates' results, with noise in its variance."""
        return self._outcomes(self._at(candidates), streams)

    def _outcomes(self, at: Moments, streams: Tensor) -> Moments:
        noise = self._noise_at(at) / self._replications
        errors = at.X, at.deviations(noise), streams
        return self._after(self.belief.outcomes(at, noise, streams), errors)

    def slopes(self, candidates: Tensor, streams: Tensor) -> Tensor:
        """How a result one standard deviation high at each candidate moves each mean, `c x k`."""
        return self._slopes(self.outcomes(candidates, streams))

    def _slopes(self, outcomes: Moments) -> Tensor:
        self._columns = self._columns or Columns(self.belief, self.choices)
        return self._columns(outcomes) * slope_scales(outcomes.variance, 0.0)[..., None]

    def summed_slopes(self, candidates: Tensor, streams: Tensor, leader: int) -> Tensor:
        """`slopes` for the sum of the outputs, if there are several.

        The sum's means then move by Σⱼ bⱼZⱼ. These are the slopes of seeing only u·Z, along the
        direction u in which the candidate's lead over the `leader` moves. They give a lower bound.
        """
        at = self._at(candidates)
        slopes = self._slopes(outcomes := self._outcomes(at, streams))
        if slopes.ndim == 2:
            return slopes
        at = self._after(at, None)
        own = at.variance + (at.explained * (at.explained - outcomes.explained)).sum(dim=-1)
        own = own * slope_scales(outcomes.variance, 0.0)
        leads = own - slopes[..., leader]
        leads = leads.where(leads.norm(dim=0) > 1e-6 * own.norm(dim=0), own)
        return (torch.nn.functional.normalize(leads, 2, 0, 1e-150)[..., None] * slopes).sum(dim=0)

    def lead_variances(self, leader: int) -> Tensor:
        """The variance of each choice's lead over one of them, summed over any outputs: `k`."""
        return self.leads_by_part(leader).reshape(-1, len(self.choices)).sum(dim=0).clamp_min(0)

    def leads_by_part(self, leader: int) -> Tensor:
        """The variance of each choice's lead over the `leader`, for each output: `outputs x k`."""
        at = self.choices
        across = Columns(self.belief, at)(at[[leader]])[..., 0, :]
        variances = at.variance + at.variance[..., [leader]] - 2 * across
        variances[..., leader] = 0
        return variances
