"""Finding feasible points of a lattice that is too large to list."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

# Rows of level positions, `n x d`.
Positions = NDArray[np.intp]

_SWEEPS = 30


def hop(positions: Positions, shape: Sequence[int], rng: np.random.Generator) -> Positions:
    """Each row moved along one to three axes, by a step of any size from one level up."""
    (n, d), sizes = positions.shape, np.array(shape)
    moving = rng.random((n, d)).argsort(axis=1) < rng.integers(1, 4, (n, 1))
    steps = np.rint(np.maximum(sizes / 2, 1) ** (rng.random((n, 1)) * rng.random((n, d))))
    moved = positions + moving * rng.choice([-1, 1], (n, d)) * steps.astype(np.intp)
    return moved.clip(0, sizes - 1)


def repair(
    positions: Positions,
    shape: Sequence[int],
    violation: Callable[[Positions], NDArray[np.float64]],
    rng: np.random.Generator,
) -> Positions:
    """The rows that can be walked to feasibility, by steps that lower their `violation`.

    Drawing until a point is feasible would never meet a fixed total. A step may also keep the
    violation as it is, which crosses plateaus.
    """
    positions, amounts = positions.copy(), violation(positions)
    for _ in range(_SWEEPS * len(shape)):
        (rows,) = amounts.nonzero()
        if len(rows) <= len(positions) // 20:
            break
        tried = hop(positions[rows], shape, rng)
        found = violation(tried)
        better = found <= amounts[rows]
        positions[rows[better]], amounts[rows[better]] = tried[better], found[better]
    return positions[amounts == 0]
