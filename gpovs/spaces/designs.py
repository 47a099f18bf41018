"""Starting designs. Each picks `size` distinct rows of the feasible points' level positions."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_TRIES = 10
_MAX_DRAWN = 20_000


def uniform(
    feasible: NDArray[np.intp], shape: Sequence[int], size: int, rng: np.random.Generator
) -> NDArray[np.intp]:
    """Rows drawn uniformly, without replacement."""
    return rng.choice(len(feasible), size, replace=False)


def latin(
    feasible: NDArray[np.intp], shape: Sequence[int], size: int, rng: np.random.Generator
) -> NDArray[np.intp]:
    """The best spread of a few Latin hypercubes, each large enough to hold `size` feasible points.

    Infeasible points are dropped, since moving them would crowd the constraint's boundary, and
    a shortfall is made up uniformly.
    """
    from scipy.spatial.distance import pdist
    from scipy.stats import qmc

    keys = np.ravel_multi_index(tuple(feasible.T), shape)
    drawn = min(math.ceil(size * math.prod(shape) / len(feasible)), max(size, _MAX_DRAWN))

    def draw() -> NDArray[np.intp]:
        cube = qmc.LatinHypercube(len(shape), rng=rng).random(drawn)
        wanted = np.ravel_multi_index(tuple((cube * shape).astype(np.intp).T), shape)
        rows = np.searchsorted(keys, wanted[np.isin(wanted, keys)])
        spare = uniform(feasible, shape, size, rng)
        return np.array(list(dict.fromkeys([*rows, *spare]))[:size])

    def closest_pair(rows: NDArray[np.intp]) -> float:
        return pdist(feasible[rows] / shape).min(initial=math.inf)

    return max((draw() for _ in range(_TRIES)), key=closest_pair)


DESIGNS = {"latin": latin, "uniform": uniform}
