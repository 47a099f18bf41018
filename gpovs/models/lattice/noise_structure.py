"""Fitted structure in the noise: how its size varies, and how a shared stream correlates it."""

from __future__ import annotations

import math
from collections.abc import Callable

import torch
from torch import Tensor

from gpovs.models.lattice.box import Box
from gpovs.models.lattice.part import Part, Scale, WeakPrior


def _zeros(*shape: int) -> torch.nn.Parameter:
    return torch.nn.Parameter(torch.zeros(shape, dtype=torch.float64))


class NoiseProfile(Part):
    """exp(Σᵢ wᵢ₁cos(πuᵢ) + wᵢ₂cos(2πuᵢ)/2), where u runs from 0 to 1 along each axis.

    Two slow waves an axis are a smoothed log variance that single replications can inform.
    """

    def __init__(self, box: Box) -> None:
        super().__init__()
        self._box = box
        self.register_parameter("noise_profile", _zeros(2 * len(box.spans)))

    def weak_priors(self, scale: Scale) -> list[WeakPrior]:
        return [WeakPrior(self, "noise_profile", 0.0, 0.4)]

    def forward(self, X: Tensor) -> Tensor:
        angles = self._box.offsets(X) * (math.pi / self._box.spans)
        waves = torch.cat([angles.cos(), (2 * angles).cos() / 2], dim=-1)
        return (waves @ self.noise_profile).exp()


class StreamCorrelation(Part):
    """η + ζ·exp(−r/ℓ), between the errors at two points that are r apart and share a stream.

    A share η of the noise shifts the whole surface, a share ζ bends it, and the rest is each
    point's own. The log odds of η and ζ against that rest are sinh(`stream_odds`), so that a normal
    prior makes it cheap for the rest to vanish. `stream_reach` holds log ℓ.

    Args:
        distance: r, from two `... x d` tensors of points to `...`.
    """

    def __init__(self, distance: Callable[[Tensor, Tensor], Tensor]) -> None:
        super().__init__()
        self._distance = distance
        self.register_parameter("stream_odds", _zeros(2))
        self.register_parameter("stream_reach", _zeros(1))

    def weak_priors(self, scale: Scale) -> list[WeakPrior]:
        odds = WeakPrior(self, "stream_odds", 0.0, 1.2)
        return [odds, WeakPrior(self, "stream_reach", -0.5, 0.5)]

    @property
    def shares(self) -> Tensor:
        """η and ζ."""
        return torch.softmax(torch.nn.functional.pad(self.stream_odds.sinh(), (0, 1)), 0)[:2]

    def forward(self, X: Tensor, Z: Tensor) -> Tensor:
        shift, bend = self.shares
        return shift + bend * torch.exp(-self._distance(X, Z) / self.stream_reach.exp())
