"""A study's belief about pairs of decision and scenario, as one about the decisions alone.

The ordinary search can then read it like any other belief.
"""

from __future__ import annotations

from typing import Self

import torch
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.models.goal import GoalBelief
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.robust.binding import BindingResponses
from gpovs.models.robust.objective import AcrossScenarios
from gpovs.models.robust.pairing import Pairing
from gpovs.spaces.space import Space


class RobustGoal(GoalBelief):
    """A goal over decisions: the objective's worst case or average, with limits in all scenarios.

    Attributes:
        pairs: The underlying belief about pairs of decision and scenario.
    """

    objective: AcrossScenarios
    responses: BindingResponses
    pairs: GoalBelief

    @classmethod
    def of(cls, pairs: GoalBelief, objective: AcrossScenarios) -> Self:
        pairing = objective.pairing
        return pairs._copied_as(
            cls,
            objective=objective,
            responses=BindingResponses(pairs.responses, pairing, pairs.signs),
            observations=pairing.by_decision(pairs.observations),
            space=pairs.space.decisions,
            pairs=pairs,
        )

    def scenario_shares(self, gp: LatticeGP, x: Tensor) -> Tensor:
        """Each output's weights on the scenarios, `L x K`: for a limit, all on the binding one."""
        for batch in self.responses.batches:
            if gp in batch.gps:
                width = batch.pairing.width
                shares = torch.nn.functional.one_hot(batch.binding(x)[:, 0], width).double()
                whole = len(shares) == gp.num_outputs
                return shares if whole else shares.mean(dim=0).expand(gp.num_outputs, -1)
        return self.objective.scenario_shares(gp, x)

    @property
    def shares_streams(self) -> bool:
        return False

    @property
    def least_counts(self) -> None:
        """None, since a list's pilot replications are planned over pairs and not decisions."""

    @property
    def pilot_size(self) -> int:
        return self.pairs.pilot_size


def across_scenarios(
    pairs: Belief, space: Space, weights: Tensor | None, *, expected: bool = True
) -> AcrossScenarios | RobustGoal:
    """A belief over the decisions, from a maximizing belief over the `space` of pairs."""
    own = pairs.objective if isinstance(pairs, GoalBelief) else pairs
    objective = AcrossScenarios(own, Pairing.of(space), weights, expected=expected)
    return RobustGoal.of(pairs, objective) if isinstance(pairs, GoalBelief) else objective
