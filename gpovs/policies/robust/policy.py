"""Robust selection: the alternative whose worst scenario is the best."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress
from typing import ClassVar, Self

import torch
from torch import Tensor

from gpovs import constants
from gpovs.errors import InputError, check_choice, check_number
from gpovs.models import BlockNormal, LatticeGP
from gpovs.models.across_scenarios import RobustGoal, across_scenarios
from gpovs.models.belief import Belief
from gpovs.models.goal import GoalBelief
from gpovs.models.lattice.default import searched_gp
from gpovs.models.lattice.parts import SumOfParts
from gpovs.models.robust.objective import AcrossScenarios, implied_interval, worth_interval
from gpovs.numerics.robust.minimum import worst_case
from gpovs.observations import as_weights
from gpovs.policies.conclusion import Conclusion
from gpovs.policies.gap import LEVEL, Gap
from gpovs.policies.knowledge_gradient import KnowledgeGradient
from gpovs.policies.lattice.constrained import ConstrainedKG
from gpovs.policies.memory import Memory
from gpovs.policies.policy import Policy, Variance
from gpovs.policies.rivals import Rivals, level_of_each
from gpovs.policies.robust.pairs import pair_intervals
from gpovs.policies.robust.rules import RULES, Rows
from gpovs.policies.robust.search import ScenarioSearch
from gpovs.policies.sequential import ScorePolicy
from gpovs.policies.situation import Proposal, Situation
from gpovs.spaces.space import Space

Read = BlockNormal | LatticeGP | SumOfParts | GoalBelief


class RobustConclusion(Conclusion):
    """Each point pairs a decision with its worst scenario; the figures are the decision's."""


class RobustLimitedConclusion(RobustConclusion):
    """A robust conclusion with the columns of a `LimitedConclusion`.

    If the objective is known exactly, the worst scenario is the least likely to meet the limits.
    """


@dataclass(frozen=True, kw_only=True)
class Robust(ScorePolicy[Read]):
    """Sample pairs of alternative and scenario, and choose the best worst case.

    Args:
        rule: How to sample. "kg" values a replication by its effect on the expected worst cases.
            The rest are Zhang and Ding's: "nkg", "mkg", "mwkg", "mawkg", "equal" and "variance".
        choice: "bayes" takes the best expected worst case. "means", as the paper does, takes the
            best worst posterior mean, which overrates an alternative with few replications.
        weights: Probabilities of the scenarios. With them, an alternative is worth its weighted
            average rather than its worst case.
        alternative_weights: For "mwkg", how much each alternative's knowledge gradient counts.
            By default they are fitted, once, by the paper's regression.
        assurance: Under limits, the answer meets them all, in every scenario, with at least this
            probability.
    """

    rounding: ClassVar[float] = 0.0
    searches: ClassVar[bool] = True

    rule: str = "kg"
    choice: str = "bayes"
    weights: tuple[float, ...] | None = None
    alternative_weights: tuple[float, ...] | None = None
    ties: str = "first"
    assurance: float = constants.ASSURANCE

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("policy", self.rule, RULES)
        check_choice("choice", self.choice, ("bayes", "means"))
        check_number("assurance", self.assurance, above=0, below=1)
        for name in ("weights", "alternative_weights"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(as_weights(name, given).tolist()))
        if self.weights and self.rule not in ("kg", "equal", "variance"):
            hint = " To weigh the alternatives, use alternative_weights=." * (self.rule == "mwkg")
            raise InputError(f"{self.rule!r} aims at the worst case, so it takes no weights.{hint}")
        if self.alternative_weights and self.rule != "mwkg":
            raise InputError("alternative_weights= is for rule='mwkg'.")

    def restricted(self, kept: Tensor) -> Self:
        if (weights := self.alternative_weights) is None:
            return self
        left = tuple(compress(weights, kept.reshape(len(weights), -1).any(dim=1)))
        return replace(self, alternative_weights=left if any(left) else None)

    def default_model(self, space: Space, variance: Variance | None) -> Belief:
        if space.spatial:
            return searched_gp(space, variance)
        return BlockNormal(len(space.decisions), space.width, noise=variance)

    def check(self, model: Belief) -> Read:
        if isinstance(model := super().check(model), BlockNormal):
            (size, width), given = model.shape, self.alternative_weights
            if given and len(given) != size:
                raise InputError(f"There are {len(given)} weights for {size} alternatives.")
        elif self.rule == "kg" and model.space is not None:
            width = model.space.width
        else:
            raise InputError(f"{self.rule!r} needs a list of alternatives. On a Lattice use 'kg'.")
        self.check_width(width)
        return model

    def check_width(self, scenarios: int) -> None:
        if self.weights is not None and len(self.weights) != scenarios:
            raise InputError(f"There are {len(self.weights)} weights for {scenarios} scenarios.")

    @property
    def probabilities(self) -> Tensor | None:
        """The `weights` scaled to sum to 1, or None for the worst case."""
        weights = None if self.weights is None else torch.tensor(self.weights, dtype=torch.float64)
        return None if weights is None else weights / weights.sum()

    def across(self, pairs: Belief, space: Space) -> AcrossScenarios | RobustGoal:
        """A belief over the decisions, from a maximizing belief over the `space` of pairs."""
        return across_scenarios(pairs, space, self.probabilities, expected=self.choice == "bayes")

    def propose(self, situation: Situation[Read]) -> Proposal:
        if isinstance(model := situation.model, BlockNormal):
            return super().propose(situation)
        least = model.least_counts if isinstance(model, GoalBelief) else None
        pilot = None if least is None else self._pilot_of_each(situation, least)
        return pilot or self._search(situation).propose()

    def searcher(self, space: Space, *, limited: bool) -> Policy:
        """The policy that searches the decisions alone. It leaves a list's pilot to `propose`."""
        initial = self.initial if space.spatial else None
        if limited:
            return ConstrainedKG(initial=initial, design=self.design, assurance=self.assurance)
        return KnowledgeGradient(initial=initial, design=self.design, step=self.step)

    def _search(self, situation: Situation[Read]) -> ScenarioSearch:
        space, model = situation.space, self.across(situation.model, situation.space)
        return ScenarioSearch(situation, model, self.searcher(space, limited=bool(model.limits)))

    def conclude(self, situation: Situation[Read]) -> Conclusion:
        if isinstance(situation.model, BlockNormal):
            return self._of_a_list(situation, situation.model)
        search = self._search(situation)
        found, limited = search.policy.conclude(search.situation), bool(situation.model.limits)
        found = replace(found, X=search.worst_pairs(found.X), subject=self._subject)
        return (RobustLimitedConclusion if limited else RobustConclusion)(**vars(found))

    def gap(self, situation: Situation[Read], conclusion: Conclusion) -> Gap | None:
        if isinstance(situation.model, BlockNormal):
            return None
        search = self._search(situation)
        return search.policy.gap(search.situation, replace(conclusion, X=conclusion.X[:, :-1]))

    @property
    def _subject(self) -> str:
        return "average" if self.weights else "worst case"

    # The rules for a list without limits, whose belief may hold a batch of problems

    def scores(self, situation: Situation[Read]) -> Tensor:
        return self._scored(situation)[0]

    def allocate(self, situation: Situation[Read]) -> Proposal:
        scores, memory = self._scored(situation.expectant())
        return replace(self.pick(situation, scores), memory=memory)

    def merits(self, situation: Situation[Read]) -> Tensor:
        """What each alternative is expected to be worth, `batch x M`."""
        if not isinstance(situation.model, BlockNormal):
            search = self._search(situation)
            return search.policy.merits(search.situation)
        return self._worth(self._rows(situation))

    def _of_a_list(self, situation: Situation[Read], model: BlockNormal) -> Conclusion:
        rows = self._rows(situation)
        worth = self._worth(rows)
        order = worth.argsort(descending=True, stable=True)
        ends = worth_interval(rows.mean[order], rows.covariance[order], rows.weights, LEVEL)
        if own := pair_intervals(situation, model, rows.X[order], LEVEL):
            ends = ends.holding(implied_interval(rows.mean[order], rows.weights, own))
        found = rows.worst_pairs[order], worth[order], *ends
        return RobustConclusion(*found, (model.caveat,), subject=self._subject)

    def rivals(self, situation: Situation[Read]) -> Rivals | None:
        """The comparisons with the best. A worst case takes the least ends of its scenarios."""
        if not isinstance(model := situation.model, BlockNormal):
            search = self._search(situation)
            found = search.policy.rivals(search.situation)
            return found and replace(found, X=search.worst_pairs(found.X))
        rows = self._rows(situation)
        size, width = rows.mean.shape
        level = level_of_each(size) ** (1 / width)
        stated = (end.reshape(size, width) for end in model.interval(model.points, level))
        ends = pair_intervals(situation, model, rows.X, level) or stated
        shares = rows.weights
        low, high = (
            end.amin(dim=1) if shares is None else end[:, shares > 0] @ shares[shares > 0]
            for end in ends
        )
        return Rivals(rows.worst_pairs, low.numpy(), high.numpy())

    def _scored(self, situation: Situation[Read]) -> tuple[Tensor, Memory]:
        scores, memory = RULES[self.rule](self._rows(situation), situation)
        return scores.flatten(-2), memory

    def _worth(self, rows: Rows) -> Tensor:
        if rows.weights is not None:
            return rows.mean @ rows.weights
        if self.choice == "means":
            return rows.mean.amin(dim=-1)
        flat = worst_case(rows.mean.flatten(0, -2), rows.covariance.flatten(0, -3))[0]
        return flat.reshape(rows.mean.shape[:-1])

    def _rows(self, situation: Situation[Read]) -> Rows:
        model = situation.model
        assert isinstance(model, BlockNormal)
        shape = (*model.batch_shape, *model.shape)
        mean, covariance = model.mean.expand(shape), model.covariance.expand(*shape, -1)
        X, given = model.points.unflatten(0, model.shape), self.alternative_weights
        priorities = None if given is None else X.new_tensor(given)
        return Rows(X, mean, covariance, model.noise.expand(shape), self.probabilities, priorities)
