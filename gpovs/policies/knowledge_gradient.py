"""The knowledge-gradient policies."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import chain
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from gpovs.acquisition.finite import log_knowledge_gradients
from gpovs.errors import check_number
from gpovs.models import LatticeGP
from gpovs.models.finite import FiniteBelief
from gpovs.policies.lattice import leader
from gpovs.policies.lattice.step import (
    OWN_STREAM,
    best_step,
    growing_step,
    members,
    with_shared_streams,
)
from gpovs.policies.policy import Conclusion, Proposal, Situation
from gpovs.policies.sequential import ScorePolicy


@dataclass(frozen=True, kw_only=True)
class KnowledgeGradient(ScorePolicy):
    """Simulate where one more replication is expected to improve the final choice the most.

    On independent normal beliefs this is Gupta and Miescke's (R1, ..., R1), and on `NormalGamma`
    it is Chick, Branke and Schmidt's LL1.

    Args:
        cost: What one replication costs, in the outcome's units. The policy stops once no
            replication is worth that.
        effort: On a lattice, how many slopes a step may compute to prove its point the best. A
            million take a few milliseconds; infinity always proves it.
        cautious: With a fitted GP, whether to spend a few replications on the point with the best
            mean, and to prefer a tried answer. If False, every step and the answer are plain KG's.
    """

    searches: ClassVar = True
    shares_streams: ClassVar = True
    looks_ahead: ClassVar[bool] = False

    cost: float | None = None
    effort: float = 3e6
    cautious: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.effort != math.inf:
            check_number("effort", self.effort, above=-1)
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
        size = self.step or growing_step(situation)
        steps, unproved, excess = _searches(situation)
        # After a proof has failed, the next is likely to, so it is tried only now and then.
        effort = self.effort if not excess or steps % 16 == 0 or self.effort == math.inf else 0
        sizes = self.horizons(situation) if self.looks_ahead else [size]
        least = leader.least_at_leader(situation.made, size) if self._doubts(situation) else 0
        options = (best_step(situation, n, effort, least) for n in sizes)
        best = max(options, key=attrgetter("log_rate"))
        repeated = "repeated" in situation.memory or (
            least == leader.MOST_CHECKS and best.leader_count >= leader.REPEATED
        )
        # One replication may be worth less than its cost, while each of several is worth more.
        for step in chain([best], (best_step(situation, size * n, 0) for n in (4, 16, 64))):
            if self.worthwhile(torch.tensor(step.log_rate)):
                tally = [steps + 1, unproved + (step.log_excess > 0), step.log_excess]
                stream, new = step.stream if size == 1 else OWN_STREAM, step.X.new_tensor
                memory = {"searches": new([steps, unproved, excess] if step.checks else tally)}
                memory |= {"repeated": new([1])} if repeated else {}
                return Proposal(step.X, new([size]), memory, new([stream]))
        return Proposal(best.X, best.X.new_zeros(1), situation.memory)

    def _starting_design(self, situation: Situation) -> Proposal | None:
        design = super()._starting_design(situation)
        return design and with_shared_streams(situation, design)

    def ranking(self, situation: Situation) -> Tensor:
        order = super().ranking(situation)
        if not self._doubts(situation):
            return order
        return leader.without_gambles(situation, order, repeated="repeated" in situation.memory)

    def _doubts(self, situation: Situation) -> bool:
        return self.cautious and _is_fitted(situation)

    def conclude(self, situation: Situation) -> Conclusion:
        found = super().conclude(situation)
        steps, unproved, excess = _searches(situation)
        if _is_fitted(situation):
            found = leader.allowing_for_luck(found)
        if found.mean[0] < found.mean.max():
            doubt = "Another point has a better estimate, but was tried too little to rely on that."
            found = replace(found, notes=(*found.notes, doubt))
        if not unproved or situation.partial:
            return found
        note = f"In {unproved:,.0f} of {steps:,.0f} steps, KG's maximum was sought but not proved"
        if 0 < excess < math.log(10):
            note += f"; in the last, none was over {math.exp(excess):.2f} times as large"
        return replace(found, notes=(*found.notes, f"{note}."))


def _is_fitted(situation: Situation) -> bool:
    model = members(situation.model)[0]
    return isinstance(model, LatticeGP) and model.fitted_at > 0


def _searches(situation: Situation) -> list[float]:
    """The steps on a lattice so far, how many were not proved, and the last one's `log_excess`."""
    return situation.memory.get("searches", torch.zeros(3)).tolist()


@dataclass(frozen=True, kw_only=True)
class KnowledgeGradientStar(KnowledgeGradient):
    """KG(*): value a decision by its best gain per replication, over any number of replications.

    With much noise one replication seldom changes the choice, so KG undervalues it (Frazier and
    Powell, 2010). The best number is sought on a geometric grid, within the remaining budget.
    """

    looks_ahead: ClassVar = True

    def horizons(self, situation: Situation) -> list[int]:
        # On a lattice each one costs a search, and the gain per replication is flat near its peak.
        ratio = 1.4 if isinstance(situation.model, FiniteBelief) else 4.0
        furthest = max(1.0, min(situation.remaining.max().item(), _FURTHEST))
        count = math.ceil(math.log(furthest, ratio)) + 1
        return np.unique(np.geomspace(1, furthest, count).round().astype(int)).tolist()


_FURTHEST = 1024
