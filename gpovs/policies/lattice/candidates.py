"""The decisions that a search looks at, where the lattice is too large to look at them all."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np
from torch import Tensor

from gpovs import constants
from gpovs.acquisition.dominated_volume import directions
from gpovs.models.belief import Belief
from gpovs.models.frontier import WeightedAims, efficient_rows, frame, gains
from gpovs.models.goal import GoalBelief
from gpovs.models.ranking import Ranking
from gpovs.policies.lattice.combinations import Combinations
from gpovs.policies.lattice.programme import Programme
from gpovs.policies.situation import Situation
from gpovs.policies.working_set import Promise, best_of, climbed, distinct
from gpovs.spaces.lattice.moves import RINGS
from gpovs.spaces.space import Coordinates

# One round of combining: maps the moves available at a centre to some combinations of them.
Round = Callable[[Combinations | Programme], Coordinates]
# A value to climb, and the rounds of combining that come before the climb.
Ascent = tuple[Promise, list[Round]]

_GOOD, _LEADERS, _CLIMBS = 30, 2, 3


def candidates(situation: Situation, assurance: float, *, every_tried: bool = True) -> Tensor:
    """Feasible points, `m x d`: those observed, and more near the best of them and the baseline.

    When a programme is used, its plans cover all that could be the best, so the observed points are
    added only if `every_tried` is set.
    """
    space, model, rng = situation.space, situation.model, situation.rng
    seen = distinct(space.feasible(model.observations.X.numpy()))
    if len(seen) < 2:
        return distinct(seen, space.design(constants.CONTENDERS, rng, "uniform"))
    # Each round tries as many neighbours as a fortieth of a step's work allows.
    size = int(np.clip(constants.STEP_WORK / 40 / max(model.work, 1), 40, 400))
    if combiners(model) == [Programme]:
        found = _programmed(situation, seen, assurance, size)
        return distinct(*found, *[seen] * every_tried, *_repairs(situation, seen, assurance))
    found = [seen.numpy(), space.around(seen.numpy(), size, rng)]
    for promise, rounds in _ascents(model, seen, assurance, rng):
        good = best_of(promise, _GOOD, seen)
        for combine in rounds:
            combined = [combine(kind(space, model, good[0], rng)) for kind in combiners(model)]
            found.append(space.feasible(np.concatenate(combined)))
            good = best_of(promise, _GOOD, good, found[-1])
        found.append(climbed(space, promise, good, rng, rounds=_CLIMBS, size=size))
    return distinct(*found, *_repairs(situation, seen, assurance))


def _programmed(
    situation: Situation, seen: Tensor, assurance: float, size: int
) -> list[Coordinates]:
    """Programme solutions: the best in posterior draws, by the means, and among safe plans."""
    space, model, rng = situation.space, situation.model, situation.rng
    (bold, (drawn,)), *sure = _ascents(model, seen, assurance, rng)
    tried = seen[Ranking(model, seen, assurance).order[:_LEADERS]].numpy()
    # The latest plans were the best of earlier programmes, so older plans need not be scored.
    recent = space.feasible(model.observations.X[-_GOOD:].numpy())
    centre = best_of(bold, 1, tried, recent)
    found = [tried, drawn(Programme(space, model, centre[0], rng))]
    for promise, (safely,) in sure:
        centre = best_of(promise, 1, *found, recent)
        found.append(safely(Programme(space, model, centre[0], rng)))
        good = best_of(promise, _GOOD, *found)
        found.append(best_of(promise, 1, climbed(space, promise, good, rng, rounds=1, size=size)))
    return found


def combiners(model: Belief) -> list[type[Combinations | Programme]]:
    """The ways to combine moves for this model: a programme over items, single axes, or both."""
    inputs = [gp.inputs for gp in model.gps]
    if not model.has_items:
        return [Combinations]
    if len(model.terms) > len(model.limits):
        return [Programme, Combinations]
    whole = all(each and not each.extras for each in inputs) and (model.exact or model.of_total.gps)
    return [Programme] if whole else [Programme, Combinations]


def _ascents(
    model: Belief, seen: Tensor, assurance: float, rng: np.random.Generator
) -> list[Ascent]:
    def with_safety(value: Promise, *safety_factors: float) -> Round:
        return lambda moves: moves.with_safety(value, safety_factors)

    def drawn(moves: Combinations | Programme) -> Coordinates:
        # A full posterior draw strays on every axis at once, so most draws are scaled down.
        return moves.drawn([0.0] * RINGS + np.linspace(0.4, 1.1, constants.COMBINATIONS).tolist())

    if not model.terms:
        return [(model.promise, [drawn])]
    if len(model.terms) > len(model.limits):
        sums = _weighted_sums(cast(GoalBelief, model), seen, assurance, rng)
        return [(promise, [with_safety(promise, constants.SAFETY_FACTORS[0])]) for promise in sums]
    # A plan loses the spread of the objective so far for each deviation by which it misses a limit,
    # or for each factor of e by which its chance falls short of the assurance.
    low, high = model.promise(seen).aminmax()
    price, level = high - low + 1e-100, math.log(assurance)

    def bold(X: Tensor) -> Tensor:
        return model.promise(X) - price * (-model.scores(X)).clamp_min(0).sum(dim=0)

    def sure(X: Tensor) -> Tensor:
        return model.promise(X) - price * (level - model.log_chances(X)).clamp_min(0)

    safely = with_safety(model.promise, *constants.SAFETY_FACTORS)
    if combiners(model) == [Programme]:
        return [(bold, [drawn]), (sure, [safely])]
    # Limits are too curved for one round of single moves, each judged alone, so use two rounds.
    return [
        (bold, [with_safety(model.promise, *constants.BOLD_SAFETY_FACTORS), drawn]),
        (sure, [safely] * 2),
    ]


def _weighted_sums(
    model: GoalBelief, seen: Tensor, assurance: float, rng: np.random.Generator
) -> list[Promise]:
    """A few weighted sums of a trade-off's aims, one for each stretch of its frontier."""
    known = gains(model, seen, model.responses.means(seen))
    extent = frame(known[:, efficient_rows(known, model.chances(seen), assurance)])[1]
    weights = directions(len(known), rng).T[rng.integers(3) :: 3] ** 2 / extent[:, 0]
    return [WeightedAims(model, each) for each in weights]


def _repairs(situation: Situation, seen: Tensor, assurance: float) -> Iterator[Coordinates]:
    """Safely feasible plans near the baseline, unless a known feasible plan is as good as it."""
    model, baseline, space = situation.model, situation.baseline, situation.space
    if baseline is None or not model.terms:
        return
    sure = model.promise(seen)[model.chances(seen) >= assurance]
    if not (sure >= model.promise(baseline)).any():
        moves = combiners(model)[0](space, model, baseline[0].numpy(), situation.rng)
        yield space.feasible(moves.with_safety(model.promise, constants.SAFETY_FACTORS))
