"""The likelihood of replications that are pooled by point and stream, and seen through a link."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import _GaussianLikelihoodBase
from gpytorch.mlls import AddedLossTerm
from linear_operator import to_linear_operator
from linear_operator.operators import DiagLinearOperator, LinearOperator
from torch import Tensor

from gpovs import constants
from gpovs.errors import InputError
from gpovs.models.lattice import training_data
from gpovs.models.lattice.component import Component, Scale, WeakPrior, log_scale, set_constrained
from gpovs.models.lattice.link import Link
from gpovs.models.lattice.noise_structure import NoiseProfile, StreamCorrelation
from gpovs.models.noise import NoiseFunction
from gpovs.observations import Observations


class Tangent(NamedTuple):
    """A link's tangent at each row, all `outputs x n`.

    Attributes:
        mode: The f at which it touches.
        slope: D = dμ/df there.
        targets: f + (ȳ − μ)/D, the working observation that stands for the sample mean ȳ.
    """

    mode: Tensor
    slope: Tensor
    targets: Tensor

    def negated(self) -> Tangent:
        return Tangent(-self.mode, self.slope, -self.targets)


class PooledLikelihood(Component, _GaussianLikelihoodBase, AddedLossTerm):
    """A mean of n replications at x is N(μ(x), λ(x)/n), and their spread is λ(x)·χ²ₙ₋₁.

    Under a link, the rows count as normal observations of f along the link's `tangent`, as in
    Breslow and Clayton's penalized quasi-likelihood. λ then grows as a fitted power of the slope D,
    or for outcomes of 0 or 1 is μ(1 − μ). Variances here are those of f, and so λ/D².

    Args:
        known: λ(x). If None, λ is fitted: the number `noise`, times `profile` if there is one.
        profile: How λ varies.
        outputs: The batch shape.
        linked: Whether there will be a link.
        local: Whether the link comes with a `misfit` term, which keeps the fit local.

    Attributes:
        correlation: How the errors of replications on one stream are related, if they are.
        floor: The least variance of a mean, which keeps a noiseless model's algebra stable.
        rows: The replications, pooled by point and stream, less any known trend.
        streams: Each row's shared stream, or −1 if it has streams of its own.
        shared_floor: A variance that is added to each replication on a shared stream.
        bounds: Each output's limit or NaN, `outputs x 1`.
        by_item: Whether the outputs have inputs of their own. Most of an item's rows may then be
            zeros, so λ is made to nearly vanish at 0, or they would understate its noise near a
            limit.
        swamped: For each row from a swamped system, its error's standard deviation on the link's
            scale, and 0 for other rows: `outputs x n`.
    """

    rows: Observations
    streams: Tensor
    by_item = False
    swamped: Tensor | None = None

    def __init__(
        self,
        known: NoiseFunction | None,
        profile: NoiseProfile | None,
        outputs: torch.Size,
        *,
        linked: bool,
        local: bool,
    ) -> None:
        super().__init__(noise_covar=None)
        self.known, self.profile, self._linked = known, profile, linked
        self.correlation: StreamCorrelation | None = None
        self.link: Link | None = None
        self.tangent: Tangent | None = None
        self.bounds = torch.full((*outputs, 1), math.nan, dtype=torch.float64)
        if known is None:
            self.add_zeros("raw_noise", *outputs, 1)
            self.register_constraint("raw_noise", log_scale())
        self.local = linked and local
        for name in ["noise_power"] * linked + ["log_misfit"] * self.local:
            self.add_zeros(name, *outputs, 1)

    def summary(self) -> tuple[Observations, Tensor, Tensor]:
        """The rows by point on the link's scale, and each output's level and variance there."""
        seen, link = training_data.pooled(self.rows), self.link
        if link is None:
            return seen, *training_data.location_and_variance(seen)
        f = link.first_guess(seen.counts, seen.means)
        seen = replace(seen, means=f, spreads=seen.spreads / link.mean_and_slope(f)[1] ** 2)
        level = link.centre.where(link.curved | self.bounds.isfinite(), f.mean(-1, keepdim=True))
        centre, variance = training_data.location_and_variance(seen, level[..., 0])
        of_a_rate = (constants.LOGIT_SPREAD * link.unit[..., 0]) ** 2
        if self.by_item:
            # Cap the variance, or one swamped result would set an item's scale.
            variance = variance.minimum(of_a_rate.where(link.curved[..., 0], math.inf))
        return seen, centre, of_a_rate.where(link.binary[..., 0], variance)

    def set_floors(self, seen: Observations, scale: Scale) -> None:
        """Set the variance floors, from rows pooled by point with spreads on the link's scale.

        Most errors on a stream can be perfectly correlated while a few are not, and a fit would
        take those few for signal. The floor is a share of the observed variance, because a share of
        the fitted noise would bias that noise downwards.
        """
        repeats, variance = (seen.counts - 1).clamp_min(0).sum().clamp_min(1), scale.variance
        among = seen.spreads.sum(dim=-1) / repeats
        self.shared_floor = (constants.UNSHARED * among + 1e-7 * variance)[..., None]
        self.floor = constants.NOISE_FLOOR * variance[..., None]

    def weak_priors(self, scale: Scale) -> list[WeakPrior]:
        noise = WeakPrior(self, "raw_noise", constants.NOISE_PRIOR, scale.variance.log()[..., None])
        law = constants.ITEM_NOISE_POWER_PRIOR if self.by_item else constants.NOISE_POWER_PRIOR
        power = WeakPrior(self, "noise_power", law)
        misfit = WeakPrior(self, "log_misfit", constants.MISFIT_PRIOR)
        return [noise] * (self.known is None) + [power] * self._linked + [misfit] * self.local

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

    @property
    def targets(self) -> Tensor:
        """What the GP observes at the rows, `outputs x n`."""
        return self.rows.means if self.tangent is None else self.tangent.targets

    def touch(self, mode: Tensor, variance: Tensor | None = None) -> None:
        """Take the link's tangent at these values of f, which have this posterior variance."""
        assert self.link
        if self.swamped is not None:
            mode = mode.where(self.swamped == 0, self.link.latent(self.rows.means))
        mean, slope = self.link.mean_and_slope(mode, variance)
        self.tangent = Tangent(mode, slope, mode + (self.rows.means - mean) / slope)

    def noise_at(self, X: Tensor, slope: Tensor | None = None) -> Tensor:
        """One replication's variance at `n x d` points, where a link has this slope."""
        if self.known is not None:
            noise = self.known(X)
        else:
            noise = self.noise * (
                X.new_ones(X.shape[:-1]) if self.profile is None else self.profile(X)
            )
        if slope is None or self.link is None:
            return noise
        if self.known is not None:
            return noise / slope**2
        width = (self.link.high - self.link.low).nan_to_num(0, 0, 0)
        power = self.noise_power.clamp(0, 2.0 if self.by_item else 2.5)
        fitted = noise * slope ** (power - 2)
        if self.by_item:
            least = self.link.least_slope
            near = (slope - least).clamp_min(0) + constants.VANISHING * least
            fitted = noise * (near / (1 - least)) ** power / slope**2
        return torch.where(self.link.binary, width * self.link.unit / slope, fitted)

    def row_noise(self) -> Tensor:
        """`noise_at` the rows, plus a floor at the range's ends, where equal results hide noise."""
        if self.tangent is None or (link := self.link) is None:
            return self.noise_at(self.rows.X)
        top = (link.high - link.ceiling).where(self.rows.means == link.ceiling, 0.0)
        least = (link.floor - link.low).where(self.rows.means == link.floor, top)
        return self.noise_at(self.rows.X, self.tangent.slope) + (least / self.tangent.slope) ** 2

    def information(self) -> Tensor:
        """The sum of the rows' precisions, `outputs`."""
        return (self.row_noise() / self.rows.counts).clamp_min(self.floor).reciprocal().sum(dim=-1)

    def misfit(self, f: Tensor) -> Tensor | float:
        """The variance of the kernel's own error at some values of f.

        Without warped axes, no kernel suits the whole box. Each value is therefore allowed an error
        in proportion to its distance from a limit's bound, or else from the latest rows' values.
        That keeps the fit local.
        """
        if self.tangent is None or self.link is None or not self.local:
            return 0.0
        latest = self.tangent.mode[..., -max(1, len(self.rows) // 3) :]
        usual = self.link.centre.where(self.bounds.isfinite(), latest.median(-1, True).values)
        return self.log_misfit.exp() * (f - usual).square()

    def own_errors(self, noise: Tensor | None = None) -> Tensor:
        """The variances of the targets' errors, `outputs x n`. `noise` is the `row_noise`."""
        noise = self.row_noise() if noise is None else noise
        own = (noise / self.rows.counts).clamp_min(self.floor)
        own = own + (self.misfit(self.tangent.mode) if self.tangent else 0.0)
        own = own if self.swamped is None else own.where(self.swamped == 0, self.swamped**2)
        return own + self.shared_floor * (self.streams >= 0)

    def error_covariance(self, start: int = 0) -> Tensor:
        """Rows from `start` on of the covariance of the targets' errors, `outputs x m x n`."""
        rows, noise = self.rows, self.row_noise()
        own = self.own_errors(noise)
        diagonal = torch.nn.functional.pad(own[..., start:].diag_embed(), (start, 0))
        if self.correlation is None:
            return diagonal
        deviations = noise.clamp_min(1e-300).sqrt()
        shared = self.shared_errors(
            (rows.X[..., start:, :], deviations[..., start:], self.streams[start:]),
            (rows.X, deviations, self.streams),
        )
        return torch.where(diagonal > 0, diagonal, shared)

    def shared_errors(self, first: tuple[Tensor, ...], second: tuple[Tensor, ...]) -> Tensor:
        """The covariances of m replications' errors with p others', `outputs x m x p`.

        Each side gives its points, its errors' standard deviations, and its streams.
        """
        assert self.correlation is not None
        (X, deviations, streams), (Z, others, theirs) = first, second
        # Few pairs share a stream, so only those are computed.
        i, j = ((streams[:, None] == theirs) & (theirs >= 0)).nonzero().T
        values = deviations[..., i] * others[..., j] * self.correlation(X[..., i, :], Z[..., j, :])
        if self.link is not None:
            most = constants.MOST_SHARED_LOCALLY if self.local else constants.MOST_SHARED
            values = values * torch.where(self.link.binary, constants.MOST_SHARED_BY_RATES, most)
        covariance = values.new_zeros(*values.shape[:-1], len(streams), len(theirs))
        covariance[..., i, j] = values
        return covariance

    def spread_log_density(self) -> Tensor:
        """log p(replications) − log p(their means): what pooling would otherwise lose.

        With known noise this does not depend on any parameter, and is left out.
        """
        rows = self.rows
        if self.known is not None or (rows.counts == 1).all():
            return rows.counts.new_zeros(())
        noise = self.row_noise().clamp_min(self.floor)
        spreads = rows.spreads / self.tangent.slope**2 if self.tangent else rows.spreads
        freedoms = (rows.counts - 1).clamp_min(0)
        terms = freedoms * torch.log(2 * math.pi * noise) + spreads / noise + rows.counts.log()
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
