"""A replication's variance as a function of the point."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from torch import Tensor

from gpovs.errors import InputError
from gpovs.observations import as_float64

# From `... x d` points to `...` variances, in the outcome's units squared.
NoiseFunction = Callable[[Tensor], Tensor]
NoiseSpec = float | Sequence[float] | Tensor | Callable[[Tensor], ArrayLike]


def as_variances(name: str, values: object, *, infinite: bool = False) -> Tensor:
    """`values` as a float64 tensor, refused if any is negative."""
    variances = as_float64(name, values, infinite=infinite)
    if (variances < 0).any():
        raise InputError(f"{name} is a variance, so it cannot be negative.")
    return variances


@dataclass(frozen=True)
class KnownNoise:
    """A user's statement of the noise: one number, or a function of `n x d` points."""

    spec: NoiseSpec

    def __post_init__(self) -> None:
        if not callable(self.spec) and as_variances("noise", self.spec).numel() != 1:
            raise InputError("noise must be one variance. To vary it, pass a function of X.")

    def __call__(self, X: Tensor) -> Tensor:
        rows = X.reshape(-1, X.shape[-1])
        values = as_variances("noise", self.spec(rows) if callable(self.spec) else self.spec)
        if values.numel() not in (1, len(rows)):
            raise InputError(
                f"noise(X) returned shape {tuple(values.shape)} for {len(rows)} points. "
                f"Return one variance a point."
            )
        return values.reshape(-1).expand(len(rows)).reshape(X.shape[:-1])


class NearestNoise:
    """Noise that is known at some points, and taken from the nearest of them elsewhere."""

    def __init__(self, X: Tensor, variances: Tensor, spans: Tensor) -> None:
        self.X, self.variances, self._spans = X, variances, spans
        self._tree = KDTree((X / spans).detach().numpy())

    def __call__(self, X: Tensor) -> Tensor:
        _, nearest = self._tree.query((X / self._spans).detach().numpy())
        return self.variances[torch.as_tensor(nearest)]
