"""Beliefs about the means of several outputs at once, which limits and trade-offs read."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import torch
from torch import Tensor

from gpovs.models.factored import Factored, Unfactored
from gpovs.models.snapshots import Restorable
from gpovs.observations import Replications

if TYPE_CHECKING:
    from gpovs.models.lattice.gp import LatticeGP

# The score of a limit that is known to be met.
CERTAIN = 30.0


def normal_scores(t: Tensor, freedoms: Tensor | float) -> Tensor:
    """Wallace's approximation to Φ⁻¹ of Student's distribution function."""
    t = t.nan_to_num(0.0)
    return (t.sign() * ((freedoms - 0.5) * (t**2 / freedoms).log1p()).sqrt()).clamp(
        -CERTAIN, CERTAIN
    )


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


class Responses(torch.nn.Module, Restorable):
    """L outputs, taken as independent. Each mean is normal on a scale that rises with it.

    Learning returns a new belief.

    Attributes:
        bounds: `L`, the limit on each output, or NaN.
    """

    bounds: Tensor

    @abstractmethod
    def update(self, new: Replications) -> Self:
        """The belief after some results with `L x n` means, and any fitting that is due."""

    @abstractmethod
    def refitted(self) -> Self:
        """The belief fitted to everything that it has seen."""

    @abstractmethod
    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and variance at `q x d` points, on the outputs' own scales: both `L x q`."""

    def means(self, X: Tensor) -> Tensor:
        """The means from `marginals`, which a subclass may compute more cheaply."""
        return self.marginals(X)[0]

    @abstractmethod
    def joint(self, X: Tensor) -> Joint:
        """The belief at `m x d` points."""

    @abstractmethod
    def factored(self) -> Factored:
        """The belief on the outputs' own scales, in the form that KG reads."""

    def unfactored(self) -> Factored:
        """A `Factored` built from `joint`, which suits few points, each on its own stream."""
        return Unfactored(
            self.marginals, lambda X: self.joint(X).covariance, lambda X: self.joint(X).noise
        )

    @property
    def batches(self) -> Sequence[Responses]:
        """The batches that make up this belief, which hold its outputs in order."""
        return [self]

    @property
    def gps(self) -> list[LatticeGP]:
        return []

    @abstractmethod
    def scores(self, X: Tensor, signs: Tensor) -> Tensor:
        """Φ⁻¹ of the chance that sign·(mean − bound) ≥ 0, `L x q`, as a result states it."""

    @abstractmethod
    def estimates(self, X: Tensor, level: float) -> Tensor:
        """The mean and the ends of its interval, in the user's units: `3 x L x q`."""

    def stated(self, X: Tensor, level: float) -> Tensor:
        """The `estimates` as shown to a user, which a subclass may refine at extra cost."""
        return self.estimates(X, level)

    def stated_scores(self, X: Tensor, signs: Tensor) -> Tensor:
        """The `scores` as shown to a user. At a point that was simulated, the two are equal."""
        return self.scores(X, signs)

    def edges(self, signs: Tensor) -> Tensor:
        """The bounds on the outputs' own scales, `L x 1`."""
        return self.bounds[:, None]

    def in_units(self, values: Tensor) -> Tensor:
        """`... x L x q` values on the outputs' own scales, in the user's units."""
        return values

    @property
    def work(self) -> float:
        """The relative cost of evaluating one point, as in `Belief.work`."""
        return sum(gp.work for gp in self.gps)

    @property
    def pilot_size(self) -> int:
        """The replications that a lattice's starting design still needs."""
        return max((gp.pilot_size for gp in self.gps), default=0)

    def shifted(self, changes: Tensor) -> Self:
        """The same fitted belief, with `changes` added to the `L` bounds."""
        other = copy.copy(self)
        other.bounds = self.bounds + changes
        return other

    def restricted(self, kept: Tensor) -> Self:
        """The belief once only the alternatives in this mask can be chosen."""
        return self
