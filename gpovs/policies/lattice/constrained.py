"""The best decision whose simulated outputs meet some limits."""

from __future__ import annotations

from dataclasses import dataclass, replace

from gpovs.errors import check_number
from gpovs.models.goal import GoalBelief
from gpovs.models.ranking import Ranking
from gpovs.policies.conclusion import Conclusion
from gpovs.policies.feasible_stage import feasible_stage
from gpovs.policies.gap import Gap
from gpovs.policies.lattice.choice import final_order
from gpovs.policies.lattice.gap import searched_gap
from gpovs.policies.lattice.goal_policy import GoalPolicy
from gpovs.policies.lattice.search import Search
from gpovs.policies.leader import REPEATED
from gpovs.policies.limited import LimitedConclusion
from gpovs.policies.long_lists import LONG_LIST
from gpovs.policies.situation import Proposal, Situation


@dataclass(frozen=True, kw_only=True)
class ConstrainedKG(GoalPolicy):
    """Simulate where replications most improve the best decision that is likely to be feasible.

    It follows `DiscreteKnowledgeGradient` with `utility="feasible"`, which approximates KG. In a
    list of more than 200, with no `cost`, it simulates in stages by expected improvement instead.

    Args:
        assurance: The answer is the best decision that is feasible with at least this probability.
        common_random_numbers: In a list, whether the alternatives' nth replications share a stream.
        cost: Stop once no replication is worth this much, in the objective's units.
    """

    cost: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cost is not None:
            check_number("cost", self.cost, above=0)

    @property
    def stops(self) -> bool:
        return self.cost is not None

    @property
    def search(self) -> Search:
        return Search(utility="feasible", assurance=self.assurance, cost=self.cost)

    def allocate(self, situation: Situation[GoalBelief]) -> Proposal:
        needed = situation.model.least_counts
        if needed is None or len(needed) <= LONG_LIST or self.stops:
            return super().allocate(situation)
        return feasible_stage(situation, self._pilot_counts(needed), self.assurance)

    def conclude(self, situation: Situation[GoalBelief]) -> Conclusion:
        model, points = situation.model, situation.points
        ranking = Ranking(model.solvable(), points, self.assurance)
        rows, leader = final_order(situation, ranking), ranking.order[0]
        X, choice, notes = points[rows], rows[0], self.remarks(situation)
        if not ranking.assured[choice]:
            assert model.reader
            limits = " and ".join(limit.text for limit in model.reader.goal.limits)
            aim = f"{limits} with probability {self.assurance:g}"
            notes.insert(0, f"No decision was found that meets {aim}. This one comes nearest.")
        count = model.observations.counts_at(X[:1])
        better = not ranking.assured[choice] or ranking.mean[leader] > ranking.mean[choice]
        if ranking.assured[leader] and better:
            name = situation.describe(points[leader])
            notes.append(
                f"{name} looks better, but has too few replications to rely on. Raise the budget "
                f"to test it."
            )
        elif count < REPEATED and not situation.deterministic and not model.pilot_size:
            tried = "been simulated only once" if count else "not been simulated"
            notes.append(f"The answer has {tried}. Raise the budget to test it.")
        chances = model.chances(X)
        columns = {"probability_feasible": chances, "feasible": chances >= self.assurance}
        return replace(LimitedConclusion.chosen(model, X, *notes), columns=columns)

    def gap(self, situation: Situation[GoalBelief], conclusion: Conclusion) -> Gap:
        return searched_gap(situation, situation.model.solvable(), conclusion.X[:1])
