"""What limits cost: the best plan that the model holds feasible, under other bounds."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.special import log_ndtr

from gpovs.models.goal import GoalBelief
from gpovs.policies.working_set import distinct


class Price(NamedTuple):
    """What moving the bounds of some terms does to the best sure plan's objective.

    Attributes:
        gain: If they are eased.
        loss: If they are tightened. It is infinite if no plan is then sure.
        binding: The fewest of the terms that give the whole gain, or with no gain, that cause the
            loss. The one that counts for the most comes first.
    """

    gain: float
    loss: float
    binding: list[int]


class Prices:
    """Every bound is judged on the same plans, so easing never loses, and tightening never gains.

    Args:
        model: A belief of which high is good.
        assurance: A plan is sure if it meets every limit with this probability.
        easings: What eases each limited term's bound, in the units that it is modelled in.
        groups: The terms whose bounds move together.
        plans: The `m x d` plans that are worth a look under a belief.
    """

    @torch.no_grad()
    def __init__(
        self,
        model: GoalBelief,
        assurance: float,
        easings: Tensor,
        groups: Sequence[Sequence[int]],
        plans: Callable[[list[GoalBelief]], Tensor],
    ) -> None:
        rows = torch.arange(len(easings))
        own = [easings * torch.isin(rows, torch.tensor(group)) for group in groups]
        X = distinct(plans([model, *(shifted(model, x * each) for each in own for x in (1, -1))]))
        self._values, self._level = model.marginals(X)[0], math.log(assurance)
        # Limits are taken as independent, so any mixture of these three is a sum of their rows.
        self._now, self._eased, self._tightened = (
            log_ndtr(shifted(model, x * easings).scores(X)) for x in (0, 1, -1)
        )

    def of(self, terms: Sequence[int]) -> Price:
        rows, now = list(terms), self._now.sum(dim=0)
        eased, tightened = (each[rows] - self._now[rows] for each in (self._eased, self._tightened))
        (value, plan), (most, cheaper), (least, _) = (
            self._best(now + change) for change in (0, eased.sum(dim=0), tightened.sum(dim=0))
        )
        binding = []
        if most > value:
            binding = _fewest(eased[:, cheaper], self._level - now[cheaper])
        elif least < value:
            binding = _fewest(
                -tightened[:, plan], self._level - now[plan] - tightened[:, plan].sum()
            )
        return Price(max(0.0, most - value), max(0.0, value - least), [rows[i] for i in binding])

    def _best(self, log_chances: Tensor) -> tuple[float, int]:
        """The best sure value, and the likeliest plan that has it."""
        values = self._values.where(log_chances >= self._level, -math.inf)
        best = values.max()
        return best.item(), int(log_chances.where(values == best, -math.inf).argmax())


def _fewest(amounts: Tensor, total: Tensor) -> list[int]:
    """The places of the largest amounts that reach the total."""
    ordered, places = amounts.sort(descending=True, stable=True)
    return places[: 1 + int((ordered.cumsum(dim=0) < total).sum())].tolist()


def shifted(model: GoalBelief, changes: Tensor) -> GoalBelief:
    """The same fit, with these added to the limits' bounds."""
    return model._replace(responses=model.responses.shifted(changes))
