"""The checks of `gpovs.policies.leader`, for decisions that are judged by their worst scenario."""

from __future__ import annotations

from collections.abc import Callable

import torch
from torch import Tensor

from gpovs.models import BlockNormal, LatticeGP
from gpovs.policies import leader
from gpovs.policies.robust.rules import Rows
from gpovs.policies.situation import Situation


def leader_to_check(
    situation: Situation[BlockNormal | LatticeGP], rows: Rows, worth: Callable[[Rows], Tensor]
) -> Tensor | None:
    """The leading decision under its worst scenario, `1 x d`, if that was simulated too little."""
    least = leader.least_at_leader(situation.made, situation.made, situation.deterministic)
    if not (least and situation.model.fitted_at):
        return None
    X = rows.worst_pairs[worth(rows).argmax()][None]
    return X if situation.planned_at(X) < least else None


def without_gambles(
    situation: Situation[BlockNormal | LatticeGP], rows: Rows, worth: Tensor, order: Tensor
) -> Tensor:
    """`order`, with the first decision that is no gamble put in front."""
    model = situation.model
    counts = model.observations.counts_at(rows.worst_pairs)
    repeated = leader.is_late(situation.made) and bool((counts[order] >= leader.REPEATED).any())
    tried = counts >= (leader.REPEATED if repeated else 1)
    if not model.fitted_at or not tried.any():
        return order
    gradients = rows.linearized(None)[1]

    def joint(chosen: Tensor) -> tuple[Tensor, Tensor]:
        slopes = torch.block_diag(*gradients[chosen])
        return worth[chosen], slopes @ model.joint(rows.X[chosen].flatten(0, 1))[1] @ slopes.T

    first = worth.masked_fill(~tried, -torch.inf).argmax()[None]
    first = first if repeated else leader.led_safely(order, first, joint)
    return torch.cat([first, order[order != first]])[: len(order)]
