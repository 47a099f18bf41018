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
# Points times axes, so that a list takes at most 800 MB.
MAX_LISTED_NUMBERS = 100_000_000
_MAX_EXAMINED = 20_000_000
_CHUNK = 2_000_000


def most_listed(axes: int) -> int:
    return min(MAX_LISTED, MAX_LISTED_NUMBERS // axes)


def list_feasible(
    axes: Sequence[Axis], constraints: Sequence[Constraint]
) -> NDArray[np.intp] | None:
    """The feasible points' level positions, `k x d`, with the last axis running fastest.

    Returns None if there are too many. Axes are added one at a time, and each constraint prunes the
    list as soon as all its axes are present.
    """
    listed = np.zeros((1, 0), dtype=np.intp)
    ends = [max(each.reach - 1, 0) for each in constraints]
    most = most_listed(len(axes))
    if math.prod(map(len, axes[: min(ends, default=None)])) > (MAX_LISTED if ends else most):
        return None
    for count, axis in enumerate(axes, start=1):
        ready = [each for each, end in zip(constraints, ends, strict=True) if end == count - 1]
        if len(axis) == 1 and not ready and count < len(axes):
            continue
        cheap = any(isinstance(each, Expression) for each in ready)
        examined = len(listed) * len(axis)
        if examined > (_MAX_EXAMINED if cheap else MAX_LISTED):
            return None
        if (len(axis) if ready else examined) * count > MAX_LISTED_NUMBERS:
            return None
        parts, room = [], most_listed(count)
        for part in np.array_split(listed, min(len(listed), math.ceil(examined * count / _CHUNK))):
            parts.append(satisfying(_extend(part, len(axis), count), ready))
            if (room := room - len(parts[-1])) < 0:
                return None
        listed = np.concatenate(parts)
        if not len(listed):
            rules = " and ".join(repr(each.text) for each in ready)
            raise InputError(
                f"The space is empty: no point is left after {rules}. "
                f"Widen the axes or loosen a constraint."
            )
    return listed


def _extend(positions: NDArray[np.intp], levels: int, count: int) -> NDArray[np.intp]:
    """Each row with each level of axis number `count`. Any axes in between have one level."""
    rows = np.zeros((len(positions), levels, count), dtype=np.intp)
    rows[..., : positions.shape[1]] = positions[:, None]
    rows[..., -1] = np.arange(levels)
    return rows.reshape(-1, count)
