"""The part of a very large lattice that a step looks at."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.models.goal import GoalBelief
from gpovs.models.lattice.parts import PartsGP
from gpovs.policies.combinations import Moves
from gpovs.spaces.lattice.star import RINGS
from gpovs.spaces.space import Coordinates, Space

_CLIMBS = 12
_NEIGHBOURS = 40
_PAIRED_CLIMBS, _PAIRED_TRIES = 2, 150

# From `q x d` points to how good each looks.
Promise = Callable[[Tensor], Tensor]


def distinct(*parts: Tensor | Coordinates) -> Tensor:
    return torch.from_numpy(np.unique(np.concatenate(parts), axis=0))


def working_set(
    space: Space, model: Belief, rng: np.random.Generator, promises: Sequence[Promise] = ()
) -> Tensor:
    """Feasible points, `m x d`: those observed, and more where the model's `promise` is high.

    A trade-off has several `promises` in its place, one for each stretch of its frontier.
    """
    seen = distinct(space.feasible(model.observations.X.numpy()))
    if space.wide and isinstance(model, PartsGP | GoalBelief) and len(seen) > 1:
        return distinct(seen, *_combined(space, model, seen, promises, rng))
    points = distinct(seen, space.design(500, rng, "uniform"))
    return distinct(*(_climbed(space, each, points, rng) for each in promises or [model.promise]))


def _climbed(space: Space, promise: Promise, points: Tensor, rng: np.random.Generator) -> Tensor:
    leaders, best = points, -np.inf
    for _ in range(_CLIMBS):
        means, order = promise(leaders).sort(descending=True)
        if means[0] <= best:
            break
        best, leaders = means[0].item(), leaders[order[:4]]
        leaders = distinct(leaders, space.around(leaders.numpy(), 400, rng))
        # The best of each round, and a share of the rest for variety.
        points = distinct(points, leaders[::4])
    return distinct(points, leaders)


def _combined(
    space: Space,
    model: Belief,
    seen: Tensor,
    promises: Sequence[Promise],
    rng: np.random.Generator,
) -> Iterator[Coordinates]:
    """Over many axes: combinations of moves from the best observed point, and their neighbours."""
    for promise in promises or [model.promise]:
        centre = seen[promise(seen).argmax()].numpy()
        moves = Moves(space, model, centre, rng)
        if promises:
            gains = moves.valued(promise)
            found = np.array([moves.best(gains, rings)[0] for rings in (1, RINGS)])
        else:
            found = moves.contenders()
        yield (found := space.feasible(found))
        # Moves that pay only together, as from one shift to the next, are found by climbing.
        leader = centre[None]
        for _ in range(_PAIRED_CLIMBS):
            found = distinct(found, leader, space.around(leader, _PAIRED_TRIES, rng)).numpy()
            found = found[promise(torch.from_numpy(found)).argsort(descending=True)[:10]]
            leader = found[:1]
            yield found
        yield space.around(found[:4], _NEIGHBOURS, rng)
