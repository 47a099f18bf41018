"""A fitted bending of the axes, so that a surface may be steep at one end and flat at the other."""

from __future__ import annotations

import torch
from torch import Tensor

from gpovs.models.lattice.box import Box
from gpovs.models.lattice.part import Part, Scale, WeakPrior


class InputWarp(Part):
    """x ↦ width·(e^(wu) − 1)/(e^w − 1), where u runs from 0 to 1 along each axis.

    An axis keeps its width, and its lengthscale is e^w times as short at its top as at its bottom.
    Each axis has its own w, in `input_warp`.
    """

    def __init__(self, box: Box) -> None:
        super().__init__()
        self.box, self._spans = box, box.spans
        self.register_parameter("input_warp", torch.nn.Parameter(torch.zeros_like(box.spans)))

    def weak_priors(self, scale: Scale) -> list[WeakPrior]:
        return [WeakPrior(self, "input_warp", 0.0, 1.5)]

    def forward(self, X: Tensor) -> Tensor:
        """From `... x d` to `... x d`."""
        return bent(self.box.offsets(X) / self._spans, self.input_warp, self._spans)


def bent(u: Tensor, w: Tensor, width: Tensor | float = 1.0) -> Tensor:
    """width·(e^(wu) − 1)/(e^w − 1)."""
    # At w = 0 the ratio is 0/0. A step aside keeps its value and its gradient.
    w = w + 2e-7 * (w.abs() < 1e-7)
    # Far outside the lattice the exponential would overflow.
    return (w * u).clamp_max(100).expm1() * (width / w.expm1())
