"""The index of `gittins_normal` for every belief at once, tabulated for each discount.

Below a strength of `SINGLE_STEPS` the table holds the index of single replications, to within 2%
wherever that exceeds 1e-4. From there on it holds the index of taking 2% more replications at a
time, as policies do by default. That one is lower, most of all close to the threshold.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy.ndimage import map_coordinates

from gpovs.numerics.standard.gittins_normal import Array, gain, transition

SINGLE_STEPS = 100

_SPACING = 0.025
_DISTANCES = np.arange(0, 6 + _SPACING / 2, _SPACING, dtype=np.float64)
_CHARGES = np.concatenate([[0.0], np.geomspace(1e-12, 0.51, 200)])
# The induction starts well beyond the last row that is read, so that its start does not show.
_LAST_READ, _LAST_SOLVED = 5e4, 5e5


def log_normal_indices(distance: Array, strength: Array, discount: float) -> Array:
    """The logs of the indices of beliefs, given as two arrays of one shape.

    Beyond the table's edges the index falls as 1/n, and as the normal density of z.
    """
    log_strengths, table = _table(discount)
    z, n = np.minimum(distance, _DISTANCES[-1]), np.minimum(strength, _LAST_READ)
    rows = np.interp(np.log(n), log_strengths, np.arange(len(table)))
    inside = map_coordinates(table, [rows, z / _SPACING], order=1, mode="nearest")
    return inside - (distance**2 - z**2) / 2 - np.log(strength / n)


@lru_cache(maxsize=16)
def _table(discount: float) -> tuple[Array, Array]:
    """The logs of s strengths, and of the `s x distances` indices.

    One backward induction serves a whole ladder of charges, as the columns of a matrix.
    """
    strengths = _strengths()
    weights = np.where(_DISTANCES > 0, _SPACING, _SPACING / 2)
    indices = np.empty((len(strengths), len(_DISTANCES)))
    values: dict[int, Array] = {}
    for row, n in reversed(list(enumerate(strengths))):
        step = _step(n)
        duration = step if discount == 1 else (1 - discount**step) / (1 - discount)
        worth = duration * (gain(_DISTANCES, n / step)[:, None] / step - _CHARGES)
        if values:
            place = float(np.interp(n + step, strengths, np.arange(len(strengths))))
            below, above = math.floor(place), math.ceil(place)
            later = values[below] + (place - below) * (values[above] - values[below])
            chances = transition(_DISTANCES, n / step, _DISTANCES) * weights
            worth += discount**step * (chances @ later)
            values = {kept: value for kept, value in values.items() if kept <= above}
        values[row] = worth.clip(min=0)
        indices[row] = _break_even(worth)
    return np.log(strengths), np.log(indices.clip(min=1e-300))


def _step(strength: float) -> int:
    return max(1, math.floor(2 * strength / SINGLE_STEPS))


def _strengths() -> Array:
    """Fine steps while one replication changes much, and then the policy's own."""
    strengths = [*np.geomspace(1e-4, 1, 60)[:-1], *np.arange(1, 8, 0.125), 8.0]
    while strengths[-1] < _LAST_SOLVED:
        strengths.append(strengths[-1] + _step(strengths[-1]))
    return np.array(strengths)


def _break_even(worth: Array) -> Array:
    """The charge at which each row of `distances x charges` falls through zero."""
    rows, after = np.arange(len(worth)), (worth < 0).argmax(axis=1)
    high, low = worth[rows, after - 1], worth[rows, after]
    return _CHARGES[after - 1] + np.diff(_CHARGES)[after - 1] * high / (high - low)
