"""Starting designs. Each function in `DESIGNS` picks `size` distinct feasible points."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_TRIES = 10
_MAX_DRAWN = 20_000

# The most plans that a user may give a study to try first.
MAX_STARTS = 1000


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
    """The best spread out of a few Latin hypercubes, each big enough for `size` feasible points.

    Infeasible points are dropped, since moving them would crowd the constraint's boundary, and
    a shortfall is made up uniformly.
    """
    from scipy.spatial.distance import pdist

    # A point's place in the whole grid, which wraps around if that has over 2⁶⁴ points.
    strides = np.array(
        [math.prod(shape[i + 1 :]) % (2**64 - 59) for i in range(len(shape))], np.uint64
    )
    keys = feasible.astype(np.uint64) @ strides
    order = keys.argsort(kind="stable")
    drawn = min(-(-size * math.prod(shape) // len(feasible)), max(size, _MAX_DRAWN))

    def draw() -> NDArray[np.intp]:
        wanted = box(shape, drawn, rng, "latin").astype(np.uint64) @ strides
        rows = order[np.searchsorted(keys, wanted[np.isin(wanted, keys)], sorter=order)]
        spare = uniform(feasible, shape, size, rng)
        return np.array(list(dict.fromkeys([*rows, *spare]))[:size])

    def closest_pair(rows: NDArray[np.intp]) -> float:
        return pdist(feasible[rows] / shape).min(initial=math.inf)

    return max((draw() for _ in range(_TRIES)), key=closest_pair)


DESIGNS = {"latin": latin, "uniform": uniform}
