"""The part of a very large lattice that a step looks at."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.spaces.space import Coordinates, Space

_CLIMBS = 12


def distinct(*parts: Tensor | Coordinates) -> Tensor:
    return torch.from_numpy(np.unique(np.concatenate(parts), axis=0))


def working_set(space: Space, model: Belief, rng: np.random.Generator) -> Tensor:
    """Feasible points, `m x d`: those observed, some at random, and a climb on the mean."""
    seen = space.feasible(model.observations.X.numpy())
    points = leaders = distinct(seen, space.design(500, rng, "uniform"))
    best = -np.inf
    for _ in range(_CLIMBS):
        means, order = model.promise(leaders).sort(descending=True)
        if means[0] <= best:
            break
        best, leaders = means[0].item(), leaders[order[:4]]
        leaders = distinct(leaders, space.around(leaders.numpy(), 400, rng))
        # The best of each round, and a share of the rest for variety.
        points = distinct(points, leaders[::4])
    return distinct(points, leaders)
