"""The one search of a lattice: look at some decisions, check the leader, and then follow KG."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from gpovs import constants
from gpovs.acquisition import LogDiscreteKnowledgeGradient
from gpovs.acquisition.dominated_volume import DominatedVolume
from gpovs.acquisition.preposterior import OWN_STREAM
from gpovs.models.ranking import Ranking
from gpovs.policies.lattice import checks
from gpovs.policies.lattice.candidates import candidates
from gpovs.policies.lattice.checks import Check
from gpovs.policies.lattice.step import Pick, Step
from gpovs.policies.leader import REPEATED
from gpovs.policies.memory import Memory
from gpovs.policies.situation import Proposal, Situation


@dataclass(frozen=True)
class SearchTally(Memory):
    """How the search for exact KG's maximum has gone.

    Attributes:
        steps: How many steps have sought it among all points.
        unproved: How many of those did not prove it.
        log_excess: The last one's, as in `Pick`.
    """

    steps: float = 0
    unproved: float = 0
    log_excess: float = 0

    def tensors(self) -> Mapping[str, Tensor]:
        return {"searches": torch.tensor([*vars(self).values()], dtype=torch.float64)}

    @classmethod
    def of(cls, tensors: Mapping[str, Tensor]) -> Self:
        return cls(*tensors.get("searches", torch.zeros(3)).tolist())

    def details(self) -> list[str]:
        note = f"In {self.unproved:,.0f} of {self.steps:,.0f} steps, the search for KG's exact "
        note += "maximum reached its limit of effort"
        if 0 < self.log_excess < math.log(10):
            factor = math.exp(self.log_excess)
            note += f"; in the last, the maximum was at most {factor:.2f} times the KG chosen"
        return [f"{note}."] * bool(self.unproved)


@dataclass(frozen=True, kw_only=True)
class Search:
    """The fields are those of the policies that run it, and of `DiscreteKnowledgeGradient`.

    Attributes:
        horizons: The numbers of replications by whose value a point may be judged. By default, as
            many as it will get.
    """

    utility: str = "mean"
    assurance: float = constants.ASSURANCE
    cost: float | None = None
    effort: float = 0
    cautious: bool = True
    step: int | None = None
    horizons: Sequence[int] = ()

    def next_step(self, situation: Situation) -> Proposal:
        """The checks that are due, and then the picks of KG if they are worth their `cost`."""
        picks, each, shares = self._shape(situation)
        choices, whole = self._choices(situation, picks)
        steps = [self._step(situation, choices, n, shares) for n in self.horizons or [each]]
        step, tally = steps[0], situation.recall(SearchTally) or SearchTally()
        values = step.acquisitions[0].values
        leader, left = choices[values.rows[[values.leader]]], picks
        for x, count in self._checks(situation, step, leader, picks, each):
            if count := min(count, left):
                step.add(step.at(x) if count == 1 else Pick(x, OWN_STREAM), count * each)
                left -= count
        # After a proof has failed, the next is likely to, so it is tried only now and then.
        proving = not tally.log_excess or tally.steps % 16 == 0 or self.effort == math.inf
        effort = self.effort if whole and proving else 0
        # In a hurry, each valuation of the choices gives several picks.
        at_once, checked = math.ceil(left / constants.VALUATIONS) if situation.batch else 1, left
        while left:
            bests = (one.best(effort, min(at_once, left)) for one in steps)
            pick, *others = max(bests, key=lambda found: found[0].log_rate)
            if left == checked and not self._is_worthwhile(situation, choices, pick, each):
                # Under limits, or among countless untried points, the leader is tested first.
                least = 1 if situation.deterministic else REPEATED
                unsure = self.utility == "feasible" or situation.partial
                if unsure and not len(step) and situation.planned_at(leader) < least:
                    step.add(Pick(leader, OWN_STREAM), each)
                break
            pick = pick if pick.log_rate > -math.inf else step.at(leader)
            for chosen in (pick, *(other for other in others if other.log_rate > -math.inf)):
                left -= 1
                for one in steps:
                    one.add(chosen, each)
            if whole and values.exact:
                unproved = tally.unproved + (pick.log_excess > 0)
                tally = SearchTally(tally.steps + 1, unproved, pick.log_excess)
        return step.proposal(tally)

    def _shape(self, situation: Situation) -> tuple[int, int, bool]:
        """How many points a step picks, the replications of each, and whether they share streams.

        A step is a fixed share of the study so far, so that steps grow as the budget's log.
        """
        model, made = situation.model, situation.made
        least = constants.GOAL_STEP if self.utility != "mean" and situation.space.spatial else 1
        steps = constants.STEPS
        if situation.space.wide:
            least, steps = constants.WIDE_STEP, constants.WIDE_STEPS
        # Items pool the replications of different plans, so there each pick may be another.
        if model.has_items:
            least = constants.PROGRAMMES
        size = max(least, made // steps, situation.batch)
        size = int(min(size, max(1.0, situation.remaining.item())))
        if self.step:
            return 1, self.step, self.step == 1 and model.shares_streams
        if model.has_items and checks.is_closing(situation):
            # The last steps halve, so that a plan that fails its test can still be repaired.
            size = min(size, max(constants.GOAL_STEP * REPEATED, int(situation.remaining) // 2))
            size = min(size, max(1, int(situation.remaining)))
        shared = sum(map(len, situation.shared.values()))
        # In a hurry, a few axes make do with fewer rows, since their fits are more frequent.
        few = situation.batch > constants.USES_OF_A_STREAM and not situation.space.wide
        most = constants.BATCH_SHARED_ROWS if few else constants.MOST_SHARED_ROWS
        shares = model.shares_streams and shared < most
        # On many axes, a large batch on a few streams unsettles the fits of a goal's outputs.
        steady = not situation.space.wide or self.utility == "mean"
        largest = constants.BATCH_SHARED if steady else constants.USES_OF_A_STREAM
        if situation.batch and (size > largest or not shares):
            each = math.ceil(size / constants.BATCH_POINTS)
            return size // each, each, False
        if shares:
            return min(size, max(constants.USES_OF_A_STREAM, situation.batch)), 1, True
        return min(least, size), max(1, size // least), False

    def _choices(self, situation: Situation, picks: int) -> tuple[Tensor, bool]:
        """The decisions to weigh, and whether those are all that there are."""
        space, model = situation.space, situation.model
        work = len(space) * model.work if space.listed else math.inf
        if not space.spatial or (
            work <= max(constants.STEP_WORK, self.effort) and not situation.partial
        ):
            return situation.points, True
        points = candidates(situation, self.assurance, every_tried=False)
        if self.utility != "mean" or picks == 1 or model.has_items:
            return points, False
        # Each pick values every pair of these anew.
        ranking, count = Ranking(model, points), constants.CONTENDERS
        rows = ranking.contenders(ranking.log_chances_of_leading(), count, situation.rng)
        return points[rows], False

    def _step(self, situation: Situation, choices: Tensor, replications: int, shares: bool) -> Step:
        left = situation.remaining.item()
        # With no budget, the study is taken to go on for as long again.
        horizon = constants.HORIZON * (left if math.isfinite(left) else situation.made)
        # Only a trade-off and a search under limits draw anything.
        seed = 0 if self.utility == "mean" else int(situation.rng.integers(2**32))
        acquisitions = [
            LogDiscreteKnowledgeGradient(
                model,
                choices,
                utility=self.utility,
                assurance=self.assurance,
                replications=replications,
                horizon=max(replications, round(horizon)),
                seed=seed,
            )
            for model in situation.model.components
        ]
        return Step(situation, acquisitions, shares=shares and replications == 1)

    def _checks(
        self, situation: Situation, step: Step, leader: Tensor, picks: int, each: int
    ) -> list[Check]:
        acquisition = step.acquisitions[0]
        if isinstance(values := acquisition.values, DominatedVolume):
            # The volume hardly depends on a point once it is chosen, but the user reads its
            # estimate. So one pick in four goes to the frontier's least certain decision.
            X = acquisition.choices[values.frontier]
            urgency = values.uncertainties / (1 + situation.planned_at(X)) ** 2
            due = sum((situation.made // each + turn) % 4 == 0 for turn in range(picks))
            return [Check(x[None]) for x in X[urgency.topk(min(due, len(X))).indices]]
        if self.utility == "feasible":
            return [
                *checks.of_fallbacks(situation, acquisition.choices, leader, each),
                *checks.of_contenders(situation, acquisition.choices, picks, each, self.assurance),
                *checks.of_leader(situation, leader, picks, each, self.assurance),
                *checks.of_users_plans(situation, leader, picks, self.assurance),
            ]
        if not (self.cautious and situation.model.fitted_at):
            return []
        contenders = checks.of_contenders(situation, acquisition.choices, picks, each, None)
        return [*checks.of_leader(situation, leader, picks, each, None), *contenders]

    def _is_worthwhile(self, situation: Situation, choices: Tensor, pick: Pick, each: int) -> bool:
        """One replication may be worth less than its cost, while each of several is worth more."""
        if self.cost is None or pick.log_rate > math.log(self.cost):
            return True
        longer = (self._step(situation, choices, each * n, False).best(0)[0] for n in (4, 16, 64))
        return any(found.log_rate > math.log(self.cost) for found in longer)
