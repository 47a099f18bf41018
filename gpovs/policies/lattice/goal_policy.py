"""What the policies for limits and for trade-offs share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from gpovs import constants
from gpovs.errors import check_number
from gpovs.models.goal import GoalBelief
from gpovs.policies.lattice.candidates import candidates
from gpovs.policies.lattice.search import Search
from gpovs.policies.lattice.step import with_shared_streams
from gpovs.policies.policy import PARTLY_SEARCHED
from gpovs.policies.sequential import BudgetPolicy
from gpovs.policies.situation import Proposal, Situation
from gpovs.wording import first_of


@dataclass(frozen=True, kw_only=True)
class GoalPolicy(BudgetPolicy[GoalBelief]):
    """A search of a lattice or a list, in which more than the objective matters.

    Args:
        assurance: A decision counts as feasible if it meets every limit with this probability.
        common_random_numbers: In a list, whether the alternatives' nth replications share a stream.
    """

    searches: ClassVar[bool] = True
    shares_streams: ClassVar[bool] = True

    assurance: float = constants.ASSURANCE
    common_random_numbers: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("assurance", self.assurance, above=0, below=1)

    @property
    @abstractmethod
    def search(self) -> Search: ...

    @property
    def pairs_alternatives(self) -> bool:
        return self.common_random_numbers

    def working_set(self, situation: Situation) -> Tensor:
        return candidates(situation.under(situation.model.solvable()), self.assurance)

    def propose(self, situation: Situation[GoalBelief]) -> Proposal:
        model = situation.model
        if (least := model.least_counts) is not None:
            return self._pilot_of_each(situation, least) or self.allocate(situation)
        design = self.starting_design(situation)
        if not design and len(model.observations) < min(2, 1 + len(situation.pending)):
            design = Proposal.once(torch.from_numpy(situation.space.design(1, situation.rng)))
        if design and model.shares_streams:
            return with_shared_streams(situation, design)
        return design or self.allocate(situation)

    def allocate(self, situation: Situation[GoalBelief]) -> Proposal:
        return self.search.next_step(situation.under(situation.model.solvable()))

    @staticmethod
    def remarks(situation: Situation[GoalBelief]) -> list[str]:
        """Notes on any unattainable limits, on the model, and on how much was searched."""
        model, notes = situation.model, []
        unattainable = model.solvable().unattainable.nonzero()
        if names := [str(model.limits[row].as_written()) for row in unattainable]:
            notes.append(
                f"No simulated decision comes near meeting {first_of(names)}, and that output "
                f"hardly changes with the decision. The search ignored that limit, so check its "
                f"bound and its units."
            )
        for row, term in enumerate(model.limits):
            paired = term.item == 1 and sum(x.formula is term.formula for x in model.limits) == 2
            if paired and (row in unattainable or _looks_like_an_error(model, row)):
                notes.append(
                    f"{term.formula.label} was read as a list of two periods or items. If it is a "
                    f"mean and its standard error, return the mean alone."
                )
        return [*notes, model.caveat, *[PARTLY_SEARCHED] * situation.partial]


def _looks_like_an_error(model: GoalBelief, row: int) -> bool:
    """Whether this term looks like the previous term's standard error: steady, of that size."""
    if model.pilot_size or not len(model.observations):
        return False
    x = model.observations.X[model.observations.counts.argmax()][None]
    size = model.responses.in_units(model.responses.means(x))[row, 0]
    before, own = model.deviations(x)[[row - 1, row]]
    return bool(before / 2 < size < 2 * before and own < before / 2)
