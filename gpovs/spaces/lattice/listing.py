"""Every feasible point of a lattice, if there are few enough."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.spaces.axis import Axis
from gpovs.spaces.lattice.constraints import (
    Constraint,
    Expression,
    satisfying,
)

MAX_LISTED = 4_000_000
_MAX_EXAMINED = 20_000_000
_CHUNK = 500_000


def list_feasible(
    axes: Sequence[Axis], constraints: Sequence[Constraint]
) -> NDArray[np.intp] | None:
    """The feasible points' level positions, `k x d`, with the last axis running fastest.

    None if there are too many. Axes are added one at a time, and a constraint prunes as soon
    as its axes are all there.
    """
    listed = np.zeros((1, 0), dtype=np.intp)
    ends = [max(each.reach - 1, 0) for each in constraints]
    if math.prod(map(len, axes[: min(ends, default=None)])) > MAX_LISTED:
        return None
    for count, axis in enumerate(axes, start=1):
        ready = [each for each, end in zip(constraints, ends, strict=True) if end == count - 1]
        cheap = any(isinstance(each, Expression) for each in ready)
        if len(listed) * len(axis) > (_MAX_EXAMINED if cheap else MAX_LISTED):
            return None
        parts = np.array_split(listed, math.ceil(len(listed) * len(axis) / _CHUNK))
        listed = np.concatenate([satisfying(_extend(p, len(axis)), ready) for p in parts])
        if len(listed) > MAX_LISTED:
            return None
        if not len(listed):
            rules = " and ".join(repr(each.text) for each in ready)
            raise InputError(
                f"The space is empty: no point is left after {rules}. "
                f"Widen the axes or loosen a constraint."
            )
    return listed


def _extend(positions: NDArray[np.intp], levels: int) -> NDArray[np.intp]:
    """Each row of `positions` with each of an added axis's levels."""
    added = np.tile(np.arange(levels), len(positions))
    return np.column_stack([positions.repeat(levels, axis=0), added])
