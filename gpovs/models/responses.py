"""Beliefs about the means of several outputs at once, which limits and trade-offs read."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

from torch import Tensor


class Measured(NamedTuple):
    """n replications: `n x d` points, `n` shared streams or −1, and `L x n` values."""

    X: Tensor
    streams: Tensor
    values: Tensor


class Joint(NamedTuple):
    """Normal beliefs at m points about L outputs, each on a scale of its own.

    Attributes:
        mean: `L x m`.
        covariance: `L x m x m`.
        noise: `L x m`, a replication's variance.
    """

    mean: Tensor
    covariance: Tensor
    noise: Tensor


class Responses(ABC):
    """L outputs, taken as independent. Each mean is normal on a scale that rises with it.

    Learning returns a new belief.

    Attributes:
        bounds: `L`, the limit on each output, or NaN.
    """

    bounds: Tensor

    @abstractmethod
    def update(self, new: Measured) -> Self:
        """The belief after some results, with any fitting that is due."""

    @abstractmethod
    def refitted(self) -> Self:
        """The belief fitted to everything that it has seen."""

    @abstractmethod
    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and variance at `q x d` points, on the outputs' own scales: both `L x q`."""

    @abstractmethod
    def joint(self, X: Tensor) -> Joint:
        """The belief at `m x d` points."""

    @abstractmethod
    def scores(self, X: Tensor, signs: Tensor) -> Tensor:
        """Φ⁻¹ of the chance that sign·(mean − bound) ≥ 0, `L x q`, as a result states it."""

    @abstractmethod
    def estimates(self, X: Tensor, level: float) -> Tensor:
        """The mean and the ends of its interval, in the user's units: `3 x L x q`."""

    @property
    def edges(self) -> Tensor:
        """The bounds on the outputs' own scales, `L x 1`."""
        return self.bounds[:, None]

    def in_units(self, values: Tensor) -> Tensor:
        """`... x L x q` values on the outputs' own scales, in the user's units."""
        return values

    def on_stream(self, X: Tensor, x: Tensor, stream: int) -> tuple[Tensor, Tensor] | None:
        """Of a replication at the `1 x d` point on a shared stream, if streams are modelled.

        Returns:
            Its covariances with the means at `m x d` points, `L x m`, and its variance, `L`.
        """
        return None

    def restricted(self, kept: Tensor) -> Self:
        """The belief once only the alternatives in this mask can be chosen."""
        return self
