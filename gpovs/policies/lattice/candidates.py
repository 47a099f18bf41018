"""The decisions that a search looks at, where the lattice is too large to look at them all."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import cast

import numpy as np
from torch import Tensor

from gpovs import constants
from gpovs.acquisition.dominated_volume import directions
from gpovs.models.belief import Belief
from gpovs.models.frontier import efficient_rows, frame, gains
from gpovs.models.goal import GoalBelief
from gpovs.policies.lattice.combinations import Combinations
from gpovs.policies.situation import Situation
from gpovs.policies.working_set import Promise, best_of, climbed, distinct
from gpovs.spaces.lattice.moves import RINGS
from gpovs.spaces.space import Coordinates

# From the moves at a centre to some combinations of them.
Round = Callable[[Combinations], Coordinates]
# What is climbed, and the rounds of combining that come first.
Ascent = tuple[Promise, list[Round]]

_GOOD, _CLIMBS = 30, 3


def candidates(situation: Situation, assurance: float) -> Tensor:
    """Feasible points, `m x d`: those observed, and more near the best of them and the baseline."""
    space, model, rng = situation.space, situation.model, situation.rng
    seen = distinct(space.feasible(model.observations.X.numpy()))
    if len(seen) < 2:
        return distinct(seen, space.design(constants.CONTENDERS, rng, "uniform"))
    # As many neighbours a round as a fortieth of a step's work pays for.
    size = int(np.clip(constants.STEP_WORK / 40 / max(model.work, 1), 40, 400))
    found = [seen.numpy(), space.around(seen.numpy(), size, rng)]
    for promise, rounds in _ascents(model, seen, assurance, rng):
        good = best_of(promise, _GOOD, seen)
        for combine in rounds:
            found.append(space.feasible(combine(Combinations(space, model, good[0], rng))))
            good = best_of(promise, _GOOD, good, found[-1])
        found.append(climbed(space, promise, good, rng, rounds=_CLIMBS, size=size))
    return distinct(*found, *_repairs(situation, seen, assurance))


def _ascents(
    model: Belief, seen: Tensor, assurance: float, rng: np.random.Generator
) -> list[Ascent]:
    def sparing(value: Promise, *spares: float) -> Round:
        return lambda moves: moves.sparing(value, spares)

    def drawn(moves: Combinations) -> Coordinates:
        # Whole draws stray in every axis at once, so most are milder.
        return moves.drawn([0.0] * RINGS + np.linspace(0.4, 1.1, constants.COMBINATIONS).tolist())

    if not model.terms:
        return [(model.promise, [drawn])]
    if len(model.terms) > len(model.limits):
        sums = _weighted_sums(cast(GoalBelief, model), seen, assurance, rng)
        return [(promise, [sparing(promise, constants.SAFE_SPARES[0])]) for promise in sums]
    # A plan loses the spread of the objective so far for each deviation by which it misses a limit,
    # or for each factor of e by which its chance falls short of the assurance.
    low, high = model.promise(seen).aminmax()
    price, level = high - low + 1e-100, math.log(assurance)

    def bold(X: Tensor) -> Tensor:
        return model.promise(X) - price * (-model.scores(X)).clamp_min(0).sum(dim=0)

    def sure(X: Tensor) -> Tensor:
        return model.promise(X) - price * (level - model.log_chances(X)).clamp_min(0)

    # Limits bend too much for one round, in which a long move is judged as if it were alone.
    safely = sparing(model.promise, *constants.SAFE_SPARES)
    return [(bold, [sparing(model.promise, *constants.BOLD_SPARES), drawn]), (sure, [safely] * 2)]


def _weighted_sums(
    model: GoalBelief, seen: Tensor, assurance: float, rng: np.random.Generator
) -> list[Promise]:
    """A few of a trade-off's aims, one for each stretch of its frontier."""
    known = gains(model, seen, model.responses.means(seen))
    extent = frame(known[:, efficient_rows(known, model.chances(seen), assurance)])[1]

    def promise(weights: Tensor, X: Tensor) -> Tensor:
        shares = gains(model, X, model.responses.means(X)) / extent
        return weights @ shares - (-model.scores(X)).clamp_min(0).sum(dim=0)

    return [
        partial(promise, each**2) for each in directions(len(known), rng).T[rng.integers(3) :: 3]
    ]


def _repairs(situation: Situation, seen: Tensor, assurance: float) -> Iterator[Coordinates]:
    """The least changes that would make the baseline sure, unless a sure plan is as good."""
    model, baseline, space = situation.model, situation.baseline, situation.space
    if baseline is None or not model.terms:
        return
    sure = model.promise(seen)[model.chances(seen) >= assurance]
    if not (sure >= model.promise(baseline)).any():
        moves = Combinations(space, model, baseline[0].numpy(), situation.rng)
        yield space.feasible(moves.sparing(model.promise, constants.SAFE_SPARES))
