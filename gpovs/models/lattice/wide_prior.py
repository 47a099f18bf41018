"""The prior of a batch of GPs over many axes, where only structure makes up for few points."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from gpovs.models.lattice.kernel import matern
from gpovs.models.lattice.linked_prior import BatchPrior, Features, squared_distances


class WidePrior(BatchPrior):
    """For L standardized outputs: a plane, a curve along each axis, and a Matérn surface.

    Each axis has a share sᵢ of all three. The shares' prior has a floor and a long upper tail, so a
    few axes can take nearly all, while noise alone does not switch one off. The surface may also
    vary fast along one fitted direction, such as the agents on duty in an hour. One slope and one
    curvature that all axes have in common are learnt from all of them at once.
    """

    def __init__(self, features: Features, size: int) -> None:
        width = len(features.axis_of)
        priors = {
            "relevance": (features.d, 0.0, 1.0),
            "log_plane": (1, -0.5, 1.5),
            "log_curves": (1, -1.0, 1.5),
            "log_common": (1, -1.0, 1.5),
            "log_amplitude": (1, -1.5, 1.5),
            "log_length": (1, math.log(0.5), 0.5),
            "kinship": (1, 0.0, 2.0),
            "ridge": (width, 0.0, 3.0),
            "noise_trend": (width, 0.0, 1.5),
            "log_stream_reach": (1, math.log(0.3), 1.0),
        }
        super().__init__(features, size, priors)
        self._held: tuple[Tensor, Tensor] | None = None

    @property
    def shares(self) -> Tensor:
        """s for each feature, `L x features`."""
        weights = 1 + (2 * self.relevance - 1).exp()
        return (weights / weights.sum(dim=1, keepdim=True))[:, self._axis_of]

    @torch.no_grad()
    def start_at(self, U: Tensor, h: Tensor) -> None:
        """A ridge at 0 has no gradient, so one that has faded starts again along the plane's."""
        U, roots = U - U.mean(dim=0), self.shares.sqrt()
        slopes = torch.linalg.solve(U.T @ U + 0.05 * torch.eye(U.shape[1]), U.T @ h.T).T / roots
        slopes = 3 * slopes / slopes.norm(dim=1, keepdim=True).clamp_min(1e-100)
        self.ridge.copy_(self.ridge.where(self.ridge.norm(dim=1, keepdim=True) > 1, slopes))

    def covariance(self, U: Tensor, V: Tensor) -> Tensor:
        shares = self.shares
        curves = (shares * self.log_curves.exp()) @ self._splines(U, V).flatten(1)
        trends = torch.baddbmm(curves.view(-1, len(U), len(V)), self._trends(U), self._trends(V).mT)
        scale = 5**0.5 * (-self.log_length).exp()
        squares = squared_distances(self._placed(U, scale), self._placed(V, scale))
        return torch.addcmul(trends, self.log_amplitude.exp()[..., None], matern(squares))

    def variance(self, U: Tensor) -> Tensor:
        curves = self.log_curves.exp() * (self.shares @ _spline(U, U).T)
        return curves + self._trends(U).square().sum(dim=-1) + self.log_amplitude.exp()

    def _trends(self, U: Tensor) -> Tensor:
        """Features whose weights are standard normal, `L x n x (features + 3)`."""
        roots = self.shares.sqrt()[:, None]
        plane = torch.nn.functional.pad(6**0.5 * roots * U, (0, 1), value=1.0)
        common = (torch.stack([3 * U, 12 * U**2 - 1], dim=1) * roots[:, None]).sum(dim=-1)
        sizes = (self.log_plane / 2).exp()[..., None], (self.log_common / 2).exp()[..., None]
        return torch.cat([sizes[0] * plane, sizes[1] * common], dim=-1)

    def _placed(self, U: Tensor, scale: Tensor | float) -> Tensor:
        """Where the surface sees each point, `L x n x (features + 1)`."""
        roots = self.shares.sqrt()
        along = (self.ridge * roots) @ U.T
        # The Cholesky factor of ρ^|i − j|.
        rho, places = self.kinship.sigmoid()[..., None], torch.arange(U.shape[1])
        lags = places[:, None] - places
        factor = rho ** lags.clamp_min(0) * (lags >= 0) * (1 - rho**2 * (places > 0)).sqrt()
        return torch.cat([U @ ((scale * roots)[..., None] * factor), along[..., None]], dim=-1)

    def _splines(self, U: Tensor, V: Tensor) -> Tensor:
        """`features x n x m`. A fit asks for the same ones many times."""
        if U is not V or not torch.is_grad_enabled():
            self._held = None
            return _spline(U.T[:, :, None], V.T[:, None])
        if self._held is None or self._held[0] is not U:
            self._held = U, _spline(U.T[:, :, None], U.T[:, None])
        return self._held[1]

    def _noise_trend(self, U: Tensor) -> Tensor:
        return (self.noise_trend * self.shares.sqrt()) @ U.T

    def _fading(self, differences: Tensor) -> Tensor:
        """By the axes that matter: an item's error is the same until its own stock changes."""
        distances = (self.shares @ differences.square().T + 1e-12).sqrt()
        return (-distances / self.log_stream_reach.exp()).exp()


def _spline(u: Tensor, v: Tensor) -> Tensor:
    """The cubic smoothing spline's kernel on [−½, ½] (Wahba, 1990), with a mean variance of 1.

    It is 90·B₂(u)B₂(v) − 15·B₄(|u − v|), in Bernoulli polynomials, and needs no lengthscale.
    """
    gaps = (u - v).abs_()
    quartic = gaps.addcmul_(gaps, gaps, value=-1).square_().mul_(-15).add_(0.5)
    return quartic.addcmul_(u**2 - 1 / 12, v**2 - 1 / 12, value=90)
