"""A fitted warp of the axes, so that a surface may be steep at one end and flat at the other."""

from __future__ import annotations

from torch import Tensor

from gpovs import constants
from gpovs.models.lattice.box import Box
from gpovs.models.lattice.component import Component, Scale, WeakPrior


class InputWarp(Component):
    """x ↦ width·(e^(wu) − 1)/(e^w − 1), where u runs from 0 to 1 along each axis.

    An axis keeps its width, and its lengthscale is e^w times as short at its top as at its bottom.
    Each axis has its own w, in `input_warp`.
    """

    def __init__(self, box: Box) -> None:
        super().__init__()
        self.box = box
        self.add_zeros("input_warp", len(box.spans))

    def weak_priors(self, scale: Scale) -> list[WeakPrior]:
        return [WeakPrior(self, "input_warp", constants.WARP_PRIOR)]

    def forward(self, X: Tensor) -> Tensor:
        """From `... x d` to `... x d`."""
        u = self.box.offsets(X) / self.box.spans
        # At w = 0 the ratio is 0/0. A tiny offset keeps its value and its gradient.
        w = self.input_warp + 2e-7 * (self.input_warp.abs() < 1e-7)
        # Far outside the lattice the exponential would overflow.
        return (w * u).clamp_max(100).expm1() * (self.box.spans / w.expm1())
