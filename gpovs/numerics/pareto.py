"""Points that no other beats in every respect."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpovs.numerics.compiling import compiled


def efficient(values: NDArray[np.float64]) -> NDArray[np.intp]:
    """The undominated rows of `k x aims` values, where higher is better. Ties keep one row."""
    order = np.lexsort(-values.T[::-1])
    return order[_undominated(values[order])]


@compiled()
def _undominated(values: NDArray[np.float64]) -> NDArray[np.intp]:
    """The undominated rows, given in falling order, where only an earlier row can dominate."""
    kept, size = np.empty(len(values), np.intp), 0
    for row in range(len(values)):
        for place in range(size - 1, -1, -1):
            beaten = True
            for aim in range(1, values.shape[1]):
                beaten &= values[kept[place], aim] >= values[row, aim]
            if beaten:
                break
        else:
            kept[size] = row
            size += 1
    return kept[:size]
