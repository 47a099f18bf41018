"""The knowledge-gradient policies."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from gpovs.acquisition import LogDiscreteKnowledgeGradient
from gpovs.acquisition.finite import log_knowledge_gradients
from gpovs.errors import check_number
from gpovs.models.finite import FiniteBelief
from gpovs.policies.policy import Proposal, Situation
from gpovs.policies.sequential import ScorePolicy


@dataclass(frozen=True, kw_only=True)
class KnowledgeGradient(ScorePolicy):
    """Simulate where one more replication is expected to improve the final choice the most.

    On independent normal beliefs this is Gupta and Miescke's (R1, ..., R1), and on `NormalGamma`
    it is Chick, Branke and Schmidt's LL1.

    Args:
        cost: What one replication costs, in the outcome's units. The policy stops once no
            replication is worth that.
    """

    searches: ClassVar = True

    cost: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cost is not None:
            check_number("cost", self.cost, above=0)

    @property
    def stops(self) -> bool:
        return self.cost is not None

    def check(self, model: Any) -> None:
        if isinstance(model, FiniteBelief):
            log_knowledge_gradients(model)

    def horizons(self, situation: Situation) -> list[int]:
        """The numbers of replications whose value per replication is considered."""
        return [self.step or 1]

    def scores(self, situation: Situation) -> Tensor:
        values = [
            log_knowledge_gradients(situation.model, n) - math.log(n)
            for n in self.horizons(situation)
        ]
        return torch.stack(values).amax(dim=0)

    def worthwhile(self, score: Tensor) -> Tensor:
        return super().worthwhile(score) if self.cost is None else score > math.log(self.cost)

    def allocate(self, situation: Situation) -> Proposal:
        if isinstance(situation.model, FiniteBelief):
            return super().allocate(situation)
        found = [self._best_on_lattice(situation, n) for n in self.horizons(situation)]
        score, X = max(found, key=lambda pair: pair[0].item())
        return Proposal(X, self.worthwhile(score) * self.steps(torch.zeros(1).double()))

    def _best_on_lattice(self, situation: Situation, replications: int) -> tuple[Tensor, Tensor]:
        model, points = situation.model.expecting(situation.pending), situation.points
        kg = LogDiscreteKnowledgeGradient(model, points, lambda X: model.noise_at(X) / replications)
        found = kg.search(2e6)
        row, value = found.index, found.log_value
        return torch.tensor([value - math.log(replications)]), points[[row]]


@dataclass(frozen=True, kw_only=True)
class KnowledgeGradientStar(KnowledgeGradient):
    """KG(*): value a decision by its best gain per replication, over any number of replications.

    With much noise one replication seldom changes the choice, so KG undervalues it (Frazier and
    Powell, 2010). The best number is sought on a geometric grid, within the remaining budget.
    """

    def horizons(self, situation: Situation) -> list[int]:
        # On a lattice each one costs a search, and the gain per replication is flat near its peak.
        ratio = 1.4 if isinstance(situation.model, FiniteBelief) else 4.0
        furthest = max(1.0, min(situation.remaining.max().item(), _FURTHEST))
        count = math.ceil(math.log(furthest, ratio)) + 1
        return np.unique(np.geomspace(1, furthest, count).round().astype(int)).tolist()


_FURTHEST = 1024
