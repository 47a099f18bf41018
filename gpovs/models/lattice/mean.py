"""The prior mean of a lattice GP."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import torch
from gpytorch.means import Mean
from torch import Tensor

from gpovs.errors import InputError
from gpovs.observations import as_float64

# From `n x d` points to the `n x L` values of L basis functions.
Basis = Callable[[Tensor], Any]


class BasisMean(Mean):
    """μ₀(x) = β₀ + Σₗ βₗ fₗ(x), or the constant β₀ if there is no basis.

    The raw parameters are β for a standardized outcome and basis, so any units fit equally well.

    Args:
        basis: The functions fₗ.
        X: `n x d` points over which to standardize them.
        centre: The outcome's typical value.
        scale: The outcome's typical deviation from that.
    """

    def __init__(self, basis: Basis | None, X: Tensor, centre: float, scale: float) -> None:
        super().__init__()
        self.basis = basis
        values = self._basis_values(X if len(X) else X.new_ones(1, X.shape[-1])).detach()
        deviations = values.std(dim=0, correction=0) if values.numel() else values.sum(dim=0)
        deviations = torch.where(deviations > 0, deviations, 1.0)
        # β = offset + to_units @ raw
        to_units = scale * torch.block_diag(values.new_ones(1), (1 / deviations).diag())
        to_units[0, 1:] = -scale * values.mean(dim=0) / deviations
        offset = values.new_zeros(len(to_units))
        offset[0] = centre
        self.register_buffer("to_units", to_units)
        self.register_buffer("offset", offset)
        self.register_parameter("raw_coefficients", torch.nn.Parameter(torch.zeros_like(offset)))

    @property
    def coefficients(self) -> Tensor:
        """β₀, ..., β_L in the user's units."""
        return self.offset + self.to_units @ self.raw_coefficients

    @coefficients.setter
    def coefficients(self, value: Any) -> None:
        wanted = as_float64("coefficients", value).detach()
        with torch.no_grad():
            self.raw_coefficients.copy_(torch.linalg.solve(self.to_units, wanted - self.offset))

    def forward(self, X: Tensor) -> Tensor:
        """From `batch x n x d` points to `batch x n` means."""
        coefficients = self.coefficients
        values = self._basis_values(X.reshape(-1, X.shape[-1]))
        return (coefficients[0] + values @ coefficients[1:]).reshape(X.shape[:-1])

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
