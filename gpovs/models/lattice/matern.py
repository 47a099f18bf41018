"""The Matérn covariance of a study's default model."""

from __future__ import annotations

import torch
from torch import Tensor

from gpovs.models.lattice.kernel import AxisKernel


class Matern(AxisKernel):
    """k(x, z) = α₀(1 + r + r²/3)e^(−r), with r² = 5·Σᵢ((xᵢ − zᵢ)/lengthscaleᵢ)².

    Its surfaces are twice differentiable, so they have a floor rather than a cusp at the optimum,
    yet they tolerate kinks. Unlike GPyTorch's, it takes labels and reads its rows from tables.
    """

    def axis_terms(self, differences: Tensor) -> Tensor:
        return 5 * (self.gaps(differences) / self.lengthscale.to(differences).mT[..., None]) ** 2

    def correlation(self, total: Tensor) -> Tensor:
        # The root's gradient is infinite at 0, where the kernel's own is 0.
        r = (total + 1e-30).sqrt()
        return torch.add(r, total, alpha=1 / 3).add_(1) * r.neg().exp()
