"""The efficient decisions for two or three aims."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from gpovs.models.frontier import aim_signs, efficient_rows, frame, gains, with_known_aims
from gpovs.models.goal import GoalBelief
from gpovs.policies.conclusion import Conclusion
from gpovs.policies.gap import LEVEL
from gpovs.policies.lattice.goal_policy import GoalPolicy
from gpovs.policies.lattice.search import Search
from gpovs.policies.situation import Situation


@dataclass(frozen=True, kw_only=True)
class FrontierConclusion(Conclusion):
    """The most balanced efficient decision first, and then the others.

    Attributes:
        aims: Each aim's estimate and interval at each decision, in the user's sign: `3 x aims x m`.
    """

    aims: Tensor


@dataclass(frozen=True, kw_only=True)
class FrontierKG(GoalPolicy):
    """Simulate where replications most enlarge the volume that the estimated frontier dominates.

    It follows `DiscreteKnowledgeGradient` with `utility="volume"`, which approximates KG.
    """

    seeks_best: ClassVar[bool] = False

    @property
    def search(self) -> Search:
        return Search(utility="volume", assurance=self.assurance)

    def conclude(self, situation: Situation[GoalBelief]) -> Conclusion:
        model, points = situation.model, situation.points
        if not situation.space.spatial:
            points = points[model.observations.counts_at(points) > 0]
        worths = gains(model, points, model.responses.means(points))
        rows = efficient_rows(worths, model.solvable().chances(points), self.assurance)
        corner, extent = frame(worths[:, rows])
        volumes = ((worths[:, rows] - corner) / extent).prod(dim=0)
        X, first = points[rows[volumes.argsort(descending=True, stable=True)]], len(model.limits)
        aims = with_known_aims(model, X, model.responses.stated(X, LEVEL)[:, first:])
        chances, notes = model.chances(X), self.remarks(situation)
        if (chances < self.assurance).any():
            notes.append(f"No decision meets the limits with probability {self.assurance:g}.")
        own = aim_signs(model)[0] * aims[:, 0]
        return FrontierConclusion(
            X,
            own[0],
            own[1:].amin(dim=0),
            own[1:].amax(dim=0),
            tuple(notes),
            columns={"probability_feasible": chances} if first else {},
            aims=aims,
        )
