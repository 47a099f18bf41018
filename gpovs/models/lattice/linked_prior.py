"""The prior and the noise of a batch of GPs, each on its output's own scale."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from gpovs.models.lattice.box import Box
from gpovs.models.lattice.input_warp import bent
from gpovs.models.lattice.kernel import matern
from gpovs.models.lattice.part import Part, WeakPrior
from gpovs.models.lattice.training_data import extents
from gpovs.spaces.space import Space

# No stream is trusted to cancel all of the noise.
_MOST_SHARED = 0.98


class Features:
    """Points in the unit box about 0. A label is a corner, half a width from every other.

    Attributes:
        axis_of: Which axis each feature belongs to.
    """

    def __init__(self, space: Space) -> None:
        self._axes, self._box = space.axes, Box(*extents(torch.zeros(0), space), space.axes)
        sizes = torch.tensor([1 if axis.ordered else len(axis) for axis in space.axes])
        self.axis_of, self.d = torch.arange(len(sizes)).repeat_interleave(sizes), len(sizes)

    def __call__(self, X: Tensor) -> Tensor:
        """From `n x d` to `n x features`."""
        shares = self._box.offsets(X) / self._box.spans - 0.5
        columns = [
            shares[:, [i]] if axis.ordered else (X[:, [i]] == torch.arange(len(axis))) / 8**0.5
            for i, axis in enumerate(self._axes)
        ]
        return torch.cat(columns, dim=1)


class LinkedPrior(Part):
    """For L standardized outputs: a plane, plus a Matérn surface, over axes that may be bent.

    A limited output is centred on its bound, and the plane's level and slopes share one variance.
    So where noise hides the surface, the belief stays near the bound, and does not pass every point
    once their average passes.

    A replication's variance is φ·Dᵖ⁻², times a slow trend along the axes, where D = dμ/df. In the
    user's units that is φ·Dᵖ, as in a generalized linear model.
    """

    def __init__(self, features: Features, size: int) -> None:
        super().__init__()
        self._axis_of, d = features.axis_of, features.d
        self._plane = 6 / d
        # Each parameter's size, and its prior's centre and deviation.
        self._priors = {
            "log_lengths": (d, math.log(0.4 * d**0.5), 0.6),
            "bends": (len(self._axis_of), 0.0, 1.5),
            "log_amplitude": (1, -0.7, 1.2),
            "log_plane": (1, -0.5, 1.5),
            "log_noise": (1, -3.0, 2.5),
            "noise_power": (1, 1.2, 0.5),
            "noise_trend": (len(self._axis_of), 0.0, 0.8),
            "stream_odds": (2, 0.0, 1.5),
        }
        for name, (width, centre, _) in self._priors.items():
            values = torch.full((size, width), centre, dtype=torch.float64)
            self.register_parameter(name, torch.nn.Parameter(values))

    def priors(self) -> list[WeakPrior]:
        return [WeakPrior(self, name, *prior) for name, (_, *prior) in self._priors.items()]

    def start_from(self, other: LinkedPrior, outputs: Tensor) -> None:
        """Take another's values, for the outputs in this mask."""
        for mine, theirs in zip(self.parameters(), other.parameters(), strict=True):
            mine.data[outputs] = theirs.data[outputs]

    def covariance(self, U: Tensor, V: Tensor) -> Tensor:
        """Between `n x features` and `m x features`: `L x n x m`."""
        U, V = self._bent(U), self._bent(V)
        scales = 5**0.5 * (-self.log_lengths[:, None, self._axis_of]).exp()
        a, b = U * scales, V * scales
        norms = a.square().sum(dim=-1)[..., None] + b.square().sum(dim=-1)[:, None]
        surface = matern(torch.baddbmm(norms, a, b.mT, alpha=-2).clamp_min(0))
        flat = self.log_plane.exp()[..., None] * (1 + self._plane * U @ V.mT)
        return torch.addcmul(flat, self.log_amplitude.exp()[..., None], surface)

    def _bent(self, U: Tensor) -> Tensor:
        """Each output's own view of the axes, `L x n x features`."""
        return bent(U + 0.5, self.bends[:, None]) - 0.5

    def variance(self, U: Tensor) -> Tensor:
        """`L x n`."""
        flat = self.log_plane.exp() * (1 + self._plane * self._bent(U).square().sum(dim=-1))
        return flat + self.log_amplitude.exp()

    def noise(self, U: Tensor, log_slopes: Tensor) -> Tensor:
        """A replication's variance, from log D less its typical value: both `L x n`."""
        power = self.noise_power.clamp(0, 2.5)
        return (self.log_noise + (power - 2) * log_slopes + self.noise_trend @ U.T).exp() + 1e-9

    def correlation(self, distances: Tensor) -> Tensor:
        """Between errors on one stream, at `p` distances: `L x p`. Only one share fades."""
        shares = torch.nn.functional.pad(self.stream_odds, (0, 1)).softmax(dim=1)
        return _MOST_SHARED * (shares[:, :1] + shares[:, 1:2] * (-distances / 0.2).exp())
