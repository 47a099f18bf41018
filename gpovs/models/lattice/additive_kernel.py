"""The power-exponential product with simpler terms beside it, for surfaces seen at few points."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from gpovs import constants
from gpovs.models.lattice.box import Box
from gpovs.models.lattice.component import Component, Scale, WeakPrior
from gpovs.models.lattice.input_warp import InputWarp
from gpovs.models.lattice.kernel import Covariance, by_axis, checked_power, gaps, powered

# The most terms held in memory at once. There are two for each axis and pair of points.
_TILE = 2**20


class AdditiveKernel(Covariance, Component, Kernel):
    """A plane, a curve along each axis, and a power-exponential product with a ridge.

    With u the point in the unit box about 0, and Δᵢ = |uᵢ − vᵢ|, it is the sum of

    - the plane, a·(1 + 6·Σᵢ sᵢuᵢvᵢ);
    - one slope and one curvature that all axes have in common, and so learn together;
    - the curves, c·Σᵢ sᵢ/(1 + (Δᵢ/b)^p). Each is a mixture of power-exponentials of all lengths,
      and so can follow both a long rise and a sharp bend;
    - the product, α₀·exp(−Σᵢ sᵢ(Δᵢ/ℓ)^p − (Σᵢ sᵢrᵢ(uᵢ − vᵢ))²). Its ridge r is one direction in
      which the surface may change fast, such as the agents on duty in an hour.

    Each term's variance is fitted, so a term that the data do not support shrinks to zero. The
    axes' shares s sum to 1. Their prior has a floor and a long upper tail, so a few axes can take
    nearly all, while noise alone does not switch one off. The outputs of a batch share only p, b
    and the warp, so that Δᵢ^p is built once for all of them.

    Args:
        box: The axes' extents.
        outputs: The batch shape.
        categorical_dims: Columns of unordered labels. Two are half a width apart, and on no plane.
        warp: Moves each coordinate along its own axis, before any difference.
        power: A fixed p in [1, 2]. By default it is fitted.
    """

    name, includes_mean = "additive", True
    log_lengths, log_variances = ("log_length", "log_curve_length"), ("log_product", "log_curves")

    def __init__(
        self,
        box: Box,
        outputs: torch.Size,
        categorical_dims: Sequence[int],
        warp: InputWarp | None,
        power: float | None,
    ) -> None:
        super().__init__(batch_shape=outputs)
        self.box, self.warp, self.categorical_dims = box, warp, list(categorical_dims)
        self._ordered = torch.ones_like(box.spans)
        self._ordered[self.categorical_dims] = 0
        self.fixed_power = None if power is None else checked_power(power)
        self.add_zeros("logit_power")
        self.add_zeros("log_curve_length")
        self.logit_power.requires_grad_(power is None)
        for name in ("log_plane", "log_common", "log_curves", "log_product", "log_length"):
            self.add_zeros(name, *outputs, 1)
        for name in ("relevance", "ridge"):
            self.add_zeros(name, *outputs, len(box.spans))

    def weak_priors(self, scale: Scale) -> list[WeakPrior]:
        variance = scale.variance.log()[..., None]
        return [
            WeakPrior(self, "logit_power", constants.POWER_PRIOR),
            WeakPrior(self, "log_curve_length", constants.CURVE_LENGTH_PRIOR),
            WeakPrior(self, "log_plane", constants.PLANE_PRIOR, variance),
            WeakPrior(self, "log_common", constants.CURVE_PRIOR, variance),
            WeakPrior(self, "log_curves", constants.CURVE_PRIOR, variance),
            WeakPrior(self, "log_product", constants.INTERACTION_PRIOR, variance),
            WeakPrior(self, "log_length", constants.OVERALL_LENGTH_PRIOR),
            WeakPrior(self, "relevance", constants.RELEVANCE_PRIOR),
            WeakPrior(self, "ridge", constants.RIDGE_PRIOR),
        ]

    @property
    def power(self) -> Tensor:
        """The power p, between 1 and 2."""
        if self.fixed_power is not None:
            return self.logit_power.new_tensor(self.fixed_power)
        return 1 + self.logit_power.sigmoid()

    @property
    def shares(self) -> Tensor:
        """The axes' shares s, `outputs x d`."""
        weights = 1 + (2 * self.relevance - 1).exp()
        return weights / weights.sum(dim=-1, keepdim=True)

    @property
    def outputscale(self) -> Tensor:
        """The product's α₀, `outputs`."""
        return self.log_product.exp()[..., 0]

    @property
    def lengthscale(self) -> Tensor:
        """The product's lengthscales, in each axis's own units: `outputs x 1 x d`."""
        widths = self.box.spans.where(self._ordered > 0, 2.0)
        return (widths * self.log_length.exp() * self.shares ** (-1 / self.power))[..., None, :]

    @property
    def alpha(self) -> Tensor:
        """The product's α₁, ..., α_d, `outputs x d`."""
        return self.lengthscale[..., 0, :] ** -self.power

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: object) -> Tensor:
        """From `n x d` and `m x d` points to `outputs x n x m`. A batch goes before the outputs."""
        if not diag and not torch.is_grad_enabled():
            width = max(1, _TILE // (2 * max(1, x1.numel())))
            if x2.shape[-2] > width:
                return torch.cat([self.forward(x1, each) for each in x2.split(width, -2)], dim=-1)
        shares, power, u1 = self.shares, self.power, self.placed(x1)
        u2 = u1 if x2 is x1 else self.placed(x2)
        terms = by_axis(self._terms, x1, u1, u2, diag=diag)
        apart = _weighted(shares * (-power * self.log_length).exp(), terms[..., 0, :, :, :])
        curves = _weighted(shares * self.log_curves.exp(), terms[..., 1, :, :, :])
        first, along = self.features(u1, shares)
        second, across = (first, along) if x2 is x1 else self.features(u2, shares)
        if diag:
            trend, ridge = (first * second).sum(dim=-1, keepdim=True), along - across
        else:
            trend, ridge = first @ second.mT, along - across.mT
        exponent = torch.addcmul(self.log_product[..., None] - apart, ridge, ridge, value=-1)
        covariance = trend + curves + exponent.exp()
        return covariance[..., 0] if diag else covariance

    def variances(self, X: Tensor) -> Tensor:
        trends = self.features(self.placed(X), self.shares)[0].square().sum(dim=-1)
        return trends + self.log_curves.exp() + self.log_product.exp()

    def placed(self, X: Tensor) -> Tensor:
        """The points as u: warped, and scaled to the unit box about 0."""
        return (self.box.offsets(X) if self.warp is None else self.warp(X)) / self.box.spans - 0.5

    def _terms(self, differences: Tensor) -> Tensor:
        """Δᵢ^p and each axis's curve, `batch x 2 x d x n x m`."""
        apart = powered(gaps(differences, self.categorical_dims, 0.5), 0.0, self.power)
        curves = 1 / (1 + apart * (-self.power * self.log_curve_length).exp())
        return torch.stack([apart, curves], dim=-4)

    def features(self, u: Tensor, shares: Tensor) -> tuple[Tensor, Tensor]:
        """The trends' features, `outputs x n x (d + 3)`, and the place along the ridge."""
        u, roots = u * self._ordered, (shares.sqrt() * self._ordered)[..., None]
        plane = torch.nn.functional.pad(math.sqrt(6) * u * roots.mT, (0, 1), value=1.0)
        # These polynomials are orthogonal over a uniform axis, with variances near 1.
        common = torch.cat([3 * u @ roots, (12 * u**2 - 1) @ roots], dim=-1)
        sizes = (self.log_plane / 2).exp()[..., None], (self.log_common / 2).exp()[..., None]
        # Weight by the shares, not their roots, or over many equal axes the ridge would fit noise.
        along = u @ (self.ridge * shares)[..., None]
        return torch.cat([sizes[0] * plane, sizes[1] * common], dim=-1), along

    def distance(self, x1: Tensor, x2: Tensor) -> Tensor:
        """The distance between points, with each axis weighted by its share s."""
        differences = (self.placed(x1) - self.placed(x2)).mT[..., None]
        squares = _weighted(self.shares, gaps(differences, self.categorical_dims, 0.5) ** 2)
        return (squares[..., 0] + 1e-12).sqrt() / math.exp(constants.OVERALL_LENGTH_PRIOR.mean)

    def work(self, d: int) -> float:
        return d + 4 * self.batch_shape.numel()

    def occam_cost(self, information: Callable[[], Tensor]) -> Tensor:
        """An Occam penalty, ½·Σᵢ log(1 + information·A·wᵢ), for a ridge of variance A.

        The weights are wᵢ = sᵢ²/Σs².

        A gentle ridge is a plane whose d slopes are fitted and then taken as known, so over many
        axes it would explain any noise. This is what integrating those slopes out would cost.
        """
        shares = self.shares
        variance = self.log_product.exp() * (self.ridge * shares).square().sum(-1, keepdim=True) / 6
        weights = shares**2 / shares.square().sum(dim=-1, keepdim=True)
        return (information()[..., None] * variance * weights).log1p().sum() / 2

    @torch.no_grad()
    def prepare(self, X: Tensor, values: Tensor) -> None:
        """Restart any ridge near 0, where it has no gradient, along the least-squares slopes."""
        u = self.placed(X) * self._ordered
        u = u - u.mean(dim=0)
        slopes = values @ u @ torch.linalg.inv(u.T @ u + 0.05 * torch.eye(u.shape[1]))
        slopes = constants.RIDGE_PRIOR.deviation * torch.nn.functional.normalize(slopes, dim=-1)
        self.ridge.copy_(self.ridge.where(self.ridge.norm(dim=-1, keepdim=True) > 1, slopes))


def _weighted(weights: Tensor, terms: Tensor) -> Tensor:
    """Σᵢ over `outputs x d` weights and `batch x d x n x m` terms, as one matrix product."""
    if terms.ndim == 3:
        return (weights @ terms.flatten(1)).unflatten(-1, terms.shape[1:])
    return torch.einsum("...i,...inm->...nm", weights, terms)
