"""Chick and Frazier's (2012) policy for a cost per replication."""

from __future__ import annotations

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from gpovs.acquisition.finite import best_of_others
from gpovs.errors import InputError, check_number
from gpovs.models import IndependentNormal
from gpovs.numerics.selection.free_boundary import stopping_boundary
from gpovs.policies.sequential import ScorePolicy
from gpovs.policies.situation import Situation


@dataclass(frozen=True, kw_only=True)
class EconomicStopping(ScorePolicy[IndependentNormal]):
    """Simulate the alternative deepest inside its continuation region; stop when none is inside.

    Each alternative is compared with the best other mean, Δ away, as if that were known. In units
    of u = (cost·λ)^⅓ its depth is b(v/u²) − |Δ|/u, where v is its posterior variance, λ its
    sampling variance, and b the optimal boundary of that simpler problem in continuous time.

    Args:
        cost: What one replication costs, in the outcome's units. It must be given.
    """

    cost: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cost is None:
            raise InputError("The policy 'pde' needs cost=, what one replication costs.")
        check_number("cost", self.cost, above=0)

    @property
    def stops(self) -> bool:
        return True

    def scores(self, situation: Situation[IndependentNormal]) -> Tensor:
        model = situation.model
        mean, variance = model.moments()
        distance = (mean - best_of_others(mean)).abs()
        unit = ((self.cost or 0) * model.noises()) ** (1 / 3)
        boundary = torch.from_numpy(stopping_boundary((variance / unit**2).numpy()))
        # With no noise one replication reveals the mean, so it is always made.
        depth = torch.where(unit > 0, boundary - distance / unit, math.inf)
        return depth.masked_fill((variance == 0) | distance.isinf(), -math.inf)

    def worthwhile(self, score: Tensor) -> Tensor:
        return score > 0
