"""The part of a very large lattice that a step looks at."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.spaces.space import Coordinates, Space

# A climb continues from this many best points, and keeps this many from each round.
_LEADERS, _KEPT = 4, 20

# From `q x d` points to how good each looks.
Promise = Callable[[Tensor], Tensor]


def distinct(*parts: Tensor | Coordinates) -> Tensor:
    return torch.from_numpy(np.unique(np.concatenate(parts), axis=0))


def best_of(promise: Promise, count: int, *points: Tensor | Coordinates) -> Coordinates:
    """The most promising of some points, from the best down."""
    X = distinct(*points)
    return X[promise(X).argsort(descending=True, stable=True)[:count]].numpy()


def working_set(space: Space, model: Belief, rng: np.random.Generator) -> Tensor:
    """Feasible points, `m x d`: those observed, some at random, and more where the mean is high."""
    points = distinct(
        space.feasible(model.observations.X.numpy()), space.design(500, rng, "uniform")
    )
    start = best_of(model.promise, _KEPT, points)
    return distinct(points, climbed(space, model.promise, start, rng, rounds=12, size=400))


def climbed(
    space: Space,
    promise: Promise,
    good: Coordinates,
    rng: np.random.Generator,
    *,
    rounds: int,
    size: int,
) -> Coordinates:
    """The best points on a climb from some `good` ones, and the neighbours of where it ends.

    A round tries `size` neighbours, and steps like those between the good points, which follow a
    valley that single moves climb out of. The climb ends when a round finds nothing better.
    """
    found, met = good, [good]
    for _ in range(rounds):
        along = space.along(found[0], np.concatenate([good, found]), rng)
        before, near = found[0], space.around(found[:_LEADERS], size, rng)
        met.append(found := best_of(promise, _KEPT, found, along, near))
        if (found[0] == before).all():
            break
    return np.concatenate([*met, space.around(found[:_LEADERS], size, rng)])
