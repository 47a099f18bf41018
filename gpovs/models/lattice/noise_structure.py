"""Fitted structure in the noise: how its size varies, and how a shared stream correlates it."""

from __future__ import annotations

import math
from collections.abc import Callable

import torch
from torch import Tensor

from gpovs import constants
from gpovs.models.lattice.box import Box
from gpovs.models.lattice.component import Component, Scale, WeakPrior


class NoiseProfile(Component):
    """exp(Σᵢ wᵢ₁cos(πuᵢ) + wᵢ₂cos(2πuᵢ)/2), where u runs from 0 to 1 along each axis.

    Two slow cosines for each axis keep the log variance smooth enough to be estimated from single
    replications.
    """

    def __init__(self, box: Box, outputs: torch.Size) -> None:
        super().__init__()
        self._box = box
        self.add_zeros("noise_profile", *outputs, 2 * len(box.spans))

    def weak_priors(self, scale: Scale) -> list[WeakPrior]:
        return [WeakPrior(self, "noise_profile", constants.NOISE_PROFILE_PRIOR)]

    def forward(self, X: Tensor) -> Tensor:
        """From `n x d` points to `outputs x n`."""
        angles = self._box.offsets(X) * (math.pi / self._box.spans)
        waves = torch.cat([angles.cos(), (2 * angles).cos() / 2], dim=-1)
        return torch.einsum("...nw,...w->...n", waves, self.noise_profile).exp()


class StreamCorrelation(Component):
    """η + ζ·exp(−(r/ℓ)^q), between the errors at two points that are r apart and share a stream.

    A share η of the noise shifts the whole surface, a share ζ bends it, and the rest is each
    point's own. The log odds of η and ζ against that rest are sinh(`stream_odds`), so that a normal
    prior makes it cheap for the rest to vanish. `stream_reach` holds log ℓ.

    Args:
        distance: r, from two `p x d` tensors of points to `outputs x p`.
        outputs: The batch shape.
        smooth: Whether q is fitted between 1 and 2, as logit(q − 1). Otherwise it is 1.
    """

    def __init__(
        self, distance: Callable[[Tensor, Tensor], Tensor], outputs: torch.Size, *, smooth: bool
    ) -> None:
        super().__init__()
        self.distance, self._smooth = distance, smooth
        self.add_zeros("stream_odds", *outputs, 2)
        for name in ["stream_reach", *["stream_smoothness"] * smooth]:
            self.add_zeros(name, *outputs, 1)

    def weak_priors(self, scale: Scale) -> list[WeakPrior]:
        return [
            WeakPrior(self, "stream_odds", constants.STREAM_ODDS_PRIOR),
            WeakPrior(self, "stream_reach", constants.STREAM_REACH_PRIOR),
            *[WeakPrior(self, "stream_smoothness", constants.STREAM_SMOOTHNESS_PRIOR)]
            * self._smooth,
        ]

    @property
    def shares(self) -> Tensor:
        """η and ζ, `outputs x 2`."""
        return torch.nn.functional.pad(self.stream_odds.sinh(), (0, 1)).softmax(dim=-1)[..., :2]

    def forward(self, X: Tensor, Z: Tensor) -> Tensor:
        shift, bend = self.shares.split(1, dim=-1)
        apart = self.distance(X, Z) / self.stream_reach.exp()
        apart = apart ** (1 + self.stream_smoothness.sigmoid()) if self._smooth else apart
        return shift + bend * torch.exp(-apart)
