"""One choice from each of several groups, for the most gain within some linear limits.

A step of a search poses dozens of these small integer programmes, and needs none of them proved.
Annealing answers in a few milliseconds, where branch and bound can take most of a second.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from gpovs.numerics.compiling import compiled

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# The temperature, and the penalty per unit of shortfall, at the first step and at the last. Both
# are in units of a typical gain.
_TEMPERATURE, _PENALTY = (0.6, 0.01), (0.7, 8.0)
_MET = 1e-9


@compiled()
def anneal(
    starts: Indices, gains: Floats, effects: Floats, needs: Floats, firm: int, draws: Floats
) -> Indices:
    """The option that is chosen in each of d groups. It starts from each group's first.

    Args:
        starts: `d + 1`. Group g has the options from `starts[g]` to before `starts[g + 1]`.
        gains: Each option's gain, `m`, of a size near 1. It is 0 for each group's first option.
        effects: What each option adds to k totals, `m x k`. It is 0 for each group's first option.
        needs: The least that each total should be, `k`.
        firm: This many leading needs are met at the start, and must be met by the result. A
            shortfall in the others outweighs any gain.
        draws: Uniform numbers, `steps x 4`.
    """
    groups, chosen, short = len(starts) - 1, starts[:-1].copy(), needs.copy()
    best, tried, moved = chosen.copy(), short.copy(), np.empty((3, 2), np.intp)
    gain, lack = 0.0, np.maximum(short, 0).sum()
    record, temperature, penalty = -1e4 * lack, _TEMPERATURE[0], _PENALTY[0]
    cooling = (_TEMPERATURE[1] / _TEMPERATURE[0]) ** (1 / len(draws))
    tightening = (_PENALTY[1] / _PENALTY[0]) ** (1 / len(draws))
    for step in range(len(draws)):
        temperature, penalty = temperature * cooling, penalty * tightening
        count, change = (1, 2, 2, 3, 3)[step % 5], 0.0
        for row in range(len(short)):
            tried[row] = short[row]
        for i in range(count):
            place = draws[step, i] * groups
            group = int(place)
            old = chosen[group]
            new = starts[group] + int((place - group) * (starts[group + 1] - starts[group]))
            moved[i, 0], moved[i, 1], chosen[group] = group, old, new
            change += gains[new] - gains[old]
            for row in range(len(short)):
                tried[row] += effects[old, row] - effects[new, row]
        lacking = 0.0
        for row in range(len(short)):
            lacking += max(tried[row], 0.0)
        rise = change - penalty * (lacking - lack)
        if rise < 0 and (rise < -12 * temperature or draws[step, 3] > math.exp(rise / temperature)):
            for i in range(count - 1, -1, -1):
                chosen[moved[i, 0]] = moved[i, 1]
            continue
        short, tried, gain, lack = tried, short, gain + change, lacking
        if gain - 1e4 * lack > record and (short[:firm] < _MET).all():
            record, best = gain - 1e4 * lack, chosen.copy()
    return best
