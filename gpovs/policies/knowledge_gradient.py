"""The knowledge-gradient policy."""

from __future__ import annotations

from dataclasses import dataclass

import torch

from gpovs.acquisition import LogDiscreteKnowledgeGradient
from gpovs.errors import check_choice, check_count
from gpovs.policies.policy import Policy, Proposal, Situation
from gpovs.spaces.designs import DESIGNS


@dataclass(frozen=True, kw_only=True)
class KnowledgeGradient(Policy):
    """Simulate where one more replication is expected to improve the final choice the most.

    Args:
        design: The starting design, "latin" or "uniform".
        initial: Its size. By default, what the model needs before it can be fitted.
    """

    design: str = "latin"
    initial: int | None = None

    def __post_init__(self) -> None:
        check_choice("design", self.design, DESIGNS)
        if self.initial is not None:
            check_count("initial", self.initial, least=0)

    def propose(self, situation: Situation) -> Proposal:
        space, model, pending = situation.space, situation.model, situation.pending
        seen = round(model.observations.counts.sum().item())
        missing = (model.pilot_size if self.initial is None else self.initial - seen) - len(pending)
        if missing > 0:
            return Proposal.once(
                torch.from_numpy(space.design(missing, situation.rng, self.design))
            )
        points = space.points()
        best = LogDiscreteKnowledgeGradient(model, points, X_pending=pending).argmax()
        return Proposal.once(points[[best]])
