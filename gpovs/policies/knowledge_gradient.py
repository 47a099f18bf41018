"""The knowledge-gradient policies."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from gpovs.acquisition.finite import log_knowledge_gradients
from gpovs.errors import check_number
from gpovs.models import LatticeGP, MixtureGP
from gpovs.models.belief import Belief
from gpovs.models.finite import FiniteBelief
from gpovs.models.lattice.default import searched_gp
from gpovs.models.lattice.parts import SumOfParts
from gpovs.models.ranking import Ranking
from gpovs.policies.conclusion import Conclusion
from gpovs.policies.gap import Gap
from gpovs.policies.lattice.candidates import candidates
from gpovs.policies.lattice.choice import final_order
from gpovs.policies.lattice.gap import searched_gap
from gpovs.policies.lattice.search import Search, SearchTally
from gpovs.policies.lattice.step import with_shared_streams
from gpovs.policies.leader import PASSED_OVER
from gpovs.policies.long_lists import LARGE_BLOCK
from gpovs.policies.policy import PARTLY_SEARCHED, Variance
from gpovs.policies.sequential import ScorePolicy
from gpovs.policies.situation import Proposal, Situation
from gpovs.spaces import Lattice
from gpovs.spaces.space import Space

Read = FiniteBelief | LatticeGP | MixtureGP | SumOfParts
_FURTHEST = 1024


@dataclass(frozen=True, kw_only=True)
class KnowledgeGradient(ScorePolicy[Read]):
    """Simulate where one more replication is expected to improve the final choice the most.

    On independent normal beliefs this is Gupta and Miescke's (R1, ..., R1), and on `NormalGamma`
    it is Chick, Branke and Schmidt's LL1.

    Args:
        cost: What one replication costs, in the outcome's units. The policy stops once no
            replication is worth that.
        effort: On a lattice, a limit on the work of finding KG's exact maximum, counted in pairs
            of points compared. A million take a few milliseconds. If the limit is reached, the
            step takes the best point so far. With infinity the maximum is always exact.
        cautious: With a fitted GP, whether to spend a few replications on the point with the best
            mean, and to prefer an answer that has been simulated. If False, it is plain KG.
    """

    searches: ClassVar[bool] = True
    shares_streams: ClassVar[bool] = True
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

    def default_model(self, space: Space, variance: Variance | None) -> Belief:
        if isinstance(space, Lattice):
            return searched_gp(space, variance)
        return super().default_model(space, variance)

    def check(self, model: Belief) -> Read:
        if isinstance(model, FiniteBelief):
            log_knowledge_gradients(model)
        return super().check(model)

    def horizons(self, situation: Situation[Read]) -> list[int]:
        """The numbers of replications whose value per replication is considered."""
        return [self.step or 1]

    def scores(self, situation: Situation[Read]) -> Tensor:
        values = [
            log_knowledge_gradients(situation.model, n) - math.log(n)
            for n in self.horizons(situation)
        ]
        return torch.stack(values).amax(dim=0)

    @property
    def block_growth(self) -> float:
        """Large, as one more replication of a well-known leader is worth almost nothing."""
        return super().block_growth if self.stops else LARGE_BLOCK

    def block_scores(self, situation: Situation[Read], blocks: Tensor) -> Tensor:
        if self.stops:
            # The stopping rule must be the same as in a short list.
            return self.scores(situation)
        sizes = [blocks.clamp_min(n) for n in self.horizons(situation)]
        values = [log_knowledge_gradients(situation.model, n) - n.log() for n in sizes]
        return torch.stack(values).amax(dim=0)

    def worthwhile(self, score: Tensor) -> Tensor:
        return super().worthwhile(score) if self.cost is None else score > math.log(self.cost)

    def working_set(self, situation: Situation) -> Tensor:
        return candidates(situation, Search.assurance)

    def allocate(self, situation: Situation[Read]) -> Proposal:
        if _in_a_list(situation):
            return super().allocate(situation)
        search = Search(
            cost=self.cost,
            effort=self.effort,
            cautious=self.cautious,
            step=self.step,
            horizons=self.horizons(situation) if self.looks_ahead else (),
        )
        return search.next_step(situation)

    def starting_design(self, situation: Situation[Read]) -> Proposal | None:
        design = super().starting_design(situation)
        shares = design and situation.model.shares_streams
        return with_shared_streams(situation, design) if design and shares else design

    def conclude(self, situation: Situation[Read]) -> Conclusion:
        if _in_a_list(situation):
            found = super().conclude(situation)
        else:
            model, points = situation.model, situation.points
            cautious = self.cautious and model.fitted_at > 0
            rows = final_order(situation, Ranking(model, points), cautious=cautious)
            notes = [model.caveat, *[PARTLY_SEARCHED] * situation.partial]
            details = *model.details, *(situation.recall(SearchTally) or SearchTally()).details()
            found = replace(Conclusion.chosen(model, points[rows], *notes), details=details)
        if found.mean[0] < found.mean.max():
            found = replace(found, notes=(*found.notes, PASSED_OVER))
        return found

    def gap(self, situation: Situation[Read], conclusion: Conclusion) -> Gap:
        return searched_gap(situation, situation.model, conclusion.X[:1])


def _in_a_list(situation: Situation[Read]) -> bool:
    """Whether the belief has an entry for each decision, as a lattice's may too."""
    return isinstance(situation.model, FiniteBelief)


@dataclass(frozen=True, kw_only=True)
class KnowledgeGradientStar(KnowledgeGradient):
    """KG(*): value a decision by its best gain per replication, over any number of replications.

    With much noise one replication seldom changes the choice, so KG undervalues it (Frazier and
    Powell, 2010). The best number is sought on a geometric grid, within the remaining budget.
    """

    looks_ahead: ClassVar[bool] = True

    def horizons(self, situation: Situation[Read]) -> list[int]:
        # On a lattice each one costs a search, and the gain per replication is flat near its peak.
        ratio = 1.4 if _in_a_list(situation) else 4.0
        furthest = max(1.0, min(situation.remaining.max().item(), _FURTHEST))
        count = math.ceil(math.log(furthest, ratio)) + 1
        return np.unique(np.geomspace(1, furthest, count).round().astype(int)).tolist()
