"""What each limit costs, for a change of its bound that a planner might make."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from gpovs.goals.limits import Term
from gpovs.models.goal import GoalBelief
from gpovs.models.ranking import Ranking
from gpovs.policies.lattice.goal_policy import GoalPolicy
from gpovs.policies.lattice.prices import Price, Prices
from gpovs.policies.memory import BLANK
from gpovs.policies.situation import Situation
from gpovs.study.results.steps import steps_from

if TYPE_CHECKING:
    from gpovs.study.limited_result import LimitedResult

# The fraction by which a bound is moved. Integer plans often do not respond to a smaller change.
CHANGE = 0.2
# Each limit takes two searches, so only the tightest are priced, and a few of their items.
_MOST_LIMITS, _MOST_ITEMS = 8, 3


class Change(NamedTuple):
    """A `term`'s `bound`, and the `step` that relaxes it.

    For a percentile, both refer to the share of values beyond the limit.
    """

    term: Term
    bound: float
    step: float


class PricedLimit(NamedTuple):
    """A limit's `changes` by row, its `price`, and the best `gains` of easing one row alone."""

    name: str
    changes: dict[int, Change]
    price: Price
    gains: dict[int, float]


def priced_limits(result: LimitedResult) -> list[PricedLimit]:
    """The prices of the tightest limits. The list is empty unless a feasible plan was found."""
    setup, answer = result.view.setup, result.conclusion.X[:1]
    searched = isinstance(setup.policy, GoalPolicy)
    if not (searched and result.feasible) or result.belief.pilot_size:
        return []
    model, tables = setup.signed(result.belief).solvable(), result.by_limit(answer)
    tightest = sorted(tables, key=lambda name: tables[name].score.min())[:_MOST_LIMITS]
    groups = {name: table.index.tolist() for name, table in tables.items() if name in tightest}
    table, deviations = result.limit_table(answer), model.deviations(answer).tolist()
    changes = list(map(_change, table.term, model.limits, table["mean"], deviations))
    # A ratio is modelled as its numerator less the bound times its denominator.
    ratios = torch.tensor([_is_ratio(a, b) for a, b in zip(table.term, model.limits, strict=True)])
    scales = (model.demands / model.observations.counts.sum()).where(ratios, 1.0)
    easings = scales * answer.new_tensor([each.step for each in changes])
    assurance = cast(GoalPolicy, setup.policy).assurance
    prices = Prices(
        model, assurance, easings, [*groups.values()], partial(_plans, result, assurance)
    )
    found = []
    for name, rows in groups.items():
        price = prices.of(rows)
        alone = {row: prices.of([row]).gain for row in price.binding} if len(rows) > 1 else {}
        dearest = sorted(alone, key=lambda row: -alone[row])[:_MOST_ITEMS]
        gains = {row: alone[row] for row in dearest if alone[row]}
        found.append(PricedLimit(name, {row: changes[row] for row in rows}, price, gains))
    return found


def _is_ratio(shown: Term, modelled: Term) -> bool:
    return bool(shown is not modelled and shown.target and shown.target.per)


def _change(shown: Term, modelled: Term, mean: float, deviation: float) -> Change:
    """The step by which to relax a limit: a fifth of its bound.

    For a floor near 100%, it is a fifth of the distance to 100%. For a bound of 0, it is a fifth of
    one replication's standard deviation.
    """
    bound = modelled.ratio if _is_ratio(shown, modelled) else modelled.bound
    tops = (top for top in (1, 100) if top / 2 < bound < top and mean <= top)
    size = next(tops, 0) - bound if modelled.sign > 0 else bound
    step = float(f"{CHANGE * abs(size):.2g}" if size else f"{CHANGE * deviation:.1g}")
    return Change(shown, bound, -modelled.sign * step if math.isfinite(step) else 0.0)


def _plans(result: LimitedResult, assurance: float, models: list[GoalBelief]) -> Tensor:
    """Every plan, or those that the search would look at under any of the `models`."""
    view, X = result.view, result.conclusion.X
    found = [X]
    for model in models:
        situation = Situation(
            result.space,
            model,
            pending=X[:0],
            memory=BLANK,
            remaining=torch.tensor(math.inf),
            stream=lambda: np.random.default_rng(0),
            working_set=view.setup.policy.working_set,
        )
        found.append(situation.points)
        if not situation.partial:
            break
    # Relaxing one period's bound often moves the best plan by one step, so add its neighbours.
    plans = torch.cat(found)
    best = plans[Ranking(models[0], plans, assurance).order[0]]
    plans = torch.cat([plans, *(step.point[None] for step in steps_from(result.space, best))])
    lost = view.points_of(each.job for each in view.attempts if each.lost).tolist()
    unusable = {*filter(view.never_worked, map(tuple, lost)), *result.conclusion.penalized}
    return plans[[tuple(x) not in unusable for x in plans.tolist()]] if unusable else plans
