"""The prior mean of a lattice GP."""

from __future__ import annotations

from collections.abc import Callable

import torch
from gpytorch.means import Mean
from numpy.typing import ArrayLike
from torch import Tensor

from gpovs import constants
from gpovs.errors import InputError
from gpovs.models.lattice.component import Component, Scale, WeakPrior
from gpovs.observations import as_float64

# From `n x d` points to the `n x L` values of L basis functions.
Basis = Callable[[Tensor], ArrayLike]


class BasisMean(Component, Mean):
    """μ₀(x) = β₀ + Σₗ βₗ fₗ(x), or the constant β₀ if there is no basis.

    The raw parameters are β for a standardized outcome and basis, so any units fit equally well.

    Args:
        basis: The functions fₗ.
        fitted: If False, μ₀ stays at the centre of the scale, since the kernel has a level.
    """

    offset: Tensor
    to_units: Tensor

    def __init__(self, basis: Basis | None = None, *, fitted: bool = True) -> None:
        super().__init__()
        self.basis, self.fitted = basis, fitted
        self.add_zeros("raw_coefficients", 0)

    def rescale(self, X: Tensor, scale: Scale) -> None:
        values = self._basis_values(X if len(X) else X.new_ones(1, X.shape[-1])).detach()
        deviations = values.std(dim=0, correction=0) if values.numel() else values.sum(dim=0)
        deviations = torch.where(deviations > 0, deviations, 1.0)
        # β = offset + to_units @ raw
        to_units = torch.block_diag(values.new_ones(1), (1 / deviations).diag())
        to_units[0, 1:] = -values.mean(dim=0) / deviations
        offset = torch.nn.functional.pad(scale.centre[..., None], (0, len(deviations)))
        self.register_buffer("to_units", scale.variance.sqrt()[..., None, None] * to_units)
        self.register_buffer("offset", offset)
        self.add_zeros("raw_coefficients", *offset.shape)
        self.raw_coefficients.requires_grad_(self.fitted)

    def weak_priors(self, scale: Scale) -> list[WeakPrior]:
        return [WeakPrior(self, "raw_coefficients", constants.COEFFICIENT_PRIOR)]

    @property
    def has_coefficients(self) -> bool:
        """Whether there are fitted coefficients to preserve when the scale changes."""
        return self.fitted and hasattr(self, "offset")

    def negate(self) -> None:
        """Become −μ₀, with the same raw parameters."""
        self.offset, self.to_units = -self.offset, -self.to_units

    @property
    def coefficients(self) -> Tensor:
        """β₀, ..., β_L in the user's units, `outputs x (1 + L)`."""
        return self.offset + (self.to_units @ self.raw_coefficients[..., None])[..., 0]

    @coefficients.setter
    def coefficients(self, value: ArrayLike) -> None:
        wanted = (as_float64("coefficients", value).detach() - self.offset)[..., None]
        with torch.no_grad():
            self.raw_coefficients.copy_(torch.linalg.solve(self.to_units, wanted)[..., 0])

    def forward(self, X: Tensor) -> Tensor:
        """From `n x d` points to `outputs x n` means. A batch goes before the outputs."""
        coefficients, values = self.coefficients, self._basis_values(X.reshape(-1, X.shape[-1]))
        values = values.reshape(*X.shape[:-1], values.shape[-1])
        return coefficients[..., :1] + (values * coefficients[..., None, 1:]).sum(dim=-1)

    def _basis_values(self, X: Tensor) -> Tensor:
        if self.basis is None:
            return X.new_zeros(len(X), 0)
        values = as_float64("basis(X)", self.basis(X))
        if values.ndim not in (1, 2) or len(values) != len(X):
            raise InputError(
                f"basis(X) returned shape {tuple(values.shape)} for {len(X)} points. "
                f"Return one row a point, and one column a function."
            )
        return values if values.ndim == 2 else values[:, None]
