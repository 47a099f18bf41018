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
        gain: The improvement if the bounds are eased.
        loss: The worsening if they are tightened. It is infinite if no plan is then sure enough.
        binding: The fewest terms that give the whole gain, or if there is none, that cause the
            loss. The most important comes first.
    """

    gain: float
    loss: float
    binding: list[int]


class Prices:
    """The prices of limits, all judged on one set of plans, so that easing a bound never loses.

    Args:
        model: A belief whose objective is maximized.
        assurance: A plan is sure if it meets every limit with this probability.
        easings: The change that eases each limited term's bound, in its modelled units.
        groups: The terms whose bounds move together.
        plans: Gives the `m x d` plans that are worth scoring under some beliefs.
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
        # Limits are taken as independent, so the log chance under any mix of present, eased and
        # tightened bounds is a sum of rows from these three tables.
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
        """The best objective among sure plans, and the likeliest plan that has it."""
        values = self._values.where(log_chances >= self._level, -math.inf)
        best = values.max()
        return best.item(), int(log_chances.where(values == best, -math.inf).argmax())


def _fewest(amounts: Tensor, total: Tensor) -> list[int]:
    """The indices of the fewest amounts that add up to `total`, the largest first."""
    ordered, places = amounts.sort(descending=True, stable=True)
    return places[: 1 + int((ordered.cumsum(dim=0) < total).sum())].tolist()


def shifted(model: GoalBelief, changes: Tensor) -> GoalBelief:
    """The same fitted belief, with `changes` added to the limits' bounds."""
    return model._replace(responses=model.responses.shifted(changes))
