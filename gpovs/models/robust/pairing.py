"""From decisions to the pairs of decision and scenario that a model knows."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from gpovs.observations import Observations
from gpovs.spaces.space import Space


class Pairing(NamedTuple):
    """A pair's coordinate at `place`, after the decision's own, is one of `width` scenarios."""

    place: int
    width: int

    @classmethod
    def of(cls, space: Space) -> Pairing:
        return cls(len(space.decisions.names), space.width)

    def under(self, X: Tensor, scenarios: Tensor | int) -> Tensor:
        """`... x d` decisions under `...` scenarios. A longer point has its scenario replaced."""
        column = torch.as_tensor(scenarios).to(X).expand(X.shape[:-1])[..., None]
        return torch.cat([X[..., : self.place], column, X[..., self.place + 1 :]], dim=-1)

    def under_each(self, X: Tensor) -> Tensor:
        """Each of `m x d` decisions under each scenario, `m x K x (d + 1)`."""
        return self.under(X[:, None].expand(-1, self.width, -1), torch.arange(self.width))

    def pairs_of(self, X: Tensor) -> Tensor:
        """The pairs from `under_each` as one list, `m·K x (d + 1)`, grouped by decision."""
        return self.under_each(X).flatten(0, 1)

    def by_decision(self, seen: Observations) -> Observations:
        """Pooled over the scenarios, to tell which decisions were tried and how often."""
        seen = replace(seen, X=seen.X[:, : self.place]).rows(seen.counts > 0)
        return seen.pooled() if len(seen) else seen
