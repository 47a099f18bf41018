"""Starting designs. Those in `DESIGNS` pick `size` distinct rows of the feasible positions."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_TRIES = 10
_MAX_DRAWN = 20_000


def box(shape: Sequence[int], size: int, rng: np.random.Generator, kind: str) -> NDArray[np.intp]:
    """Level positions from the whole grid, feasible or not, `size x d`."""
    from scipy.stats import qmc

    d = len(shape)
    cube = qmc.LatinHypercube(d, rng=rng).random(size) if kind == "latin" else rng.random((size, d))
    return (cube * shape).astype(np.intp)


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

    keys = np.ravel_multi_index(tuple(feasible.T), shape)
    drawn = min(math.ceil(size * math.prod(shape) / len(feasible)), max(size, _MAX_DRAWN))

    def draw() -> NDArray[np.intp]:
        wanted = np.ravel_multi_index(tuple(box(shape, drawn, rng, "latin").T), shape)
        rows = np.searchsorted(keys, wanted[np.isin(wanted, keys)])
        spare = uniform(feasible, shape, size, rng)
        return np.array(list(dict.fromkeys([*rows, *spare]))[:size])

    def closest_pair(rows: NDArray[np.intp]) -> float:
        return pdist(feasible[rows] / shape).min(initial=math.inf)

    return max((draw() for _ in range(_TRIES)), key=closest_pair)


DESIGNS = {"latin": latin, "uniform": uniform}
