"""The kernel and mean of outputs that each follow a few inputs of their own."""

from __future__ import annotations

import math
from dataclasses import dataclass

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from gpovs import constants
from gpovs.models.lattice.component import Component, Scale, WeakPrior
from gpovs.models.lattice.item_inputs import ItemInputs
from gpovs.models.lattice.kernel import Covariance, powered
from gpovs.models.lattice.mean import BasisMean

# The most terms held in memory at once. There is one for each output, input and pair of points.
_TILE = 2**21


@dataclass(frozen=True)
class Sites:
    """m places for each of L outputs: their `L x m x K` inputs, and which of them are in use."""

    inputs: Tensor
    used: Tensor

    def __len__(self) -> int:
        return self.used.shape[-1]


class ItemKernel(Covariance, Component, Kernel):
    """For each output, a plane and a power-exponential product over its own K inputs z.

    k = c + Σᵢ aᵢuᵢvᵢ + α₀·exp(−Σᵢ(|uᵢ − vᵢ|/ℓᵢ)^p), where uᵢ = asinh((zᵢ − centreᵢ)/widthᵢ).

    The centre is where the search has lately been. u is linear there and compresses distant values,
    since an output is flat once an hour has far too many agents or far too few.
    """

    name, includes_mean = "items", True
    log_lengths, log_variances = ("log_length",), ("log_product",)
    warp = None

    centres: Tensor
    spans: Tensor
    level: Tensor

    def __init__(self, inputs: ItemInputs) -> None:
        count, width = inputs.columns.shape
        super().__init__(batch_shape=torch.Size([count]))
        self.inputs = inputs
        for name in ("log_product", "logit_power"):
            self.add_zeros(name, count, 1)
        for name in ("log_plane", "log_length", "log_width"):
            self.add_zeros(name, count, width)

    def rescale(self, X: Tensor, scale: Scale) -> None:
        z = self.inputs(X if len(X) else self.inputs.ends)
        spans = self.inputs.spans
        self.register_buffer("centres", z[:, -max(1, z.shape[1] // 3) :].median(dim=1).values)
        self.register_buffer("spans", spans.where(spans > 0, 1.0))
        self.register_buffer("level", scale.variance[:, None])

    def weak_priors(self, scale: Scale) -> list[WeakPrior]:
        variance, weaker = scale.variance.log()[:, None], constants.BORROWED * self.inputs.borrowed
        return [
            WeakPrior(self, "log_product", constants.INTERACTION_PRIOR, variance),
            WeakPrior(self, "logit_power", constants.POWER_PRIOR),
            WeakPrior(self, "log_plane", constants.ITEM_PLANE_PRIOR, variance - 2 * weaker),
            WeakPrior(self, "log_length", constants.ITEM_LENGTH_PRIOR, weaker),
            WeakPrior(self, "log_width", constants.ITEM_WIDTH_PRIOR),
        ]

    def placed(self, z: Tensor) -> Tensor:
        """u, from `... x L x n x K` inputs. A label keeps its index, and lies on no plane."""
        u = ((z - self.centres[:, None]) / (self.spans * self.log_width.exp())[:, None]).asinh()
        return u.where(self.inputs.ordered[:, None], z) if self.inputs.has_labels else u

    def forward(
        self, x1: Tensor | Sites, x2: Tensor, diag: bool = False, **params: object
    ) -> Tensor:
        """From `n x d` and `m x d` points to `L x n x m`. A batch goes before the outputs."""
        if diag:
            return self.variances(x2)
        first = self.placed(x1.inputs if isinstance(x1, Sites) else self.inputs(x1))
        second = first if x2 is x1 else self.placed(self.inputs(x2))
        tiles = second.split(max(1, _TILE // max(1, first.numel())), dim=-2)
        covariance = torch.cat([self.between_placed(first, each) for each in tiles], dim=-1)
        return covariance * x1.used[..., None] if isinstance(x1, Sites) else covariance

    def between_placed(self, u: Tensor, v: Tensor) -> Tensor:
        """From `L x n x K` and `L x m x K` values of u to `L x n x m`."""
        gaps = (u.mT[..., None] - v.mT[..., None, :]).abs()
        plane = (u * self._plane[:, None]) @ v.mT
        if self.inputs.has_labels:
            gaps = gaps.where(self.inputs.ordered[..., None, None], gaps.sign())
            plane = plane + (self._offsets[..., None, None] * (1 - gaps.detach())).sum(dim=-3)
        power = 1 + self.logit_power.sigmoid()[..., None, None]
        apart = powered(gaps, self.log_length[..., None, None], power).sum(dim=-3)
        return (self.log_product[..., None] - apart).exp() + plane + self.level[..., None]

    @property
    def _plane(self) -> Tensor:
        return self.log_plane.exp() * self.inputs.ordered

    @property
    def _offsets(self) -> Tensor:
        """The variance of a separate level for each label, which replaces a label input's slope."""
        return self.log_plane.exp() * ~self.inputs.ordered

    def variances(self, X: Tensor) -> Tensor:
        plane = (self.placed(self.inputs(X)).square() * self._plane[:, None]).sum(dim=-1)
        return self.log_product.exp() + plane + self._offsets.sum(dim=1, keepdim=True) + self.level

    def work(self, d: int) -> float:
        return self.inputs.columns.numel()


class ItemMean(BasisMean):
    """Each output's level, and a slope along each input that they all have in common.

    The kernel's plane is then an output's own departure from those slopes.
    """

    def __init__(self, kernel: ItemKernel) -> None:
        super().__init__(fitted=False)
        # In a tuple, or torch would count the kernel's parameters as the mean's too.
        self._kernel = (kernel,)
        # Every output adds to the slopes' gradient. Scaling the stored slopes by this keeps the fit
        # well conditioned.
        self._size = 2 * math.sqrt(len(kernel.inputs.columns))
        self.add_zeros("slopes", kernel.inputs.columns.shape[1])

    def weak_priors(self, scale: Scale) -> list[WeakPrior]:
        law = constants.SLOPE_PRIOR._replace(deviation=constants.SLOPE_PRIOR.deviation * self._size)
        return [*super().weak_priors(scale), WeakPrior(self, "slopes", law)]

    @property
    def has_coefficients(self) -> bool:
        return hasattr(self, "offset")

    def forward(self, X: Tensor) -> Tensor:
        (kernel,) = self._kernel
        u = kernel.placed(kernel.inputs(X)) * kernel.inputs.ordered[:, None]
        return self.offset + kernel.level.sqrt() * (u @ self.slopes) / self._size
