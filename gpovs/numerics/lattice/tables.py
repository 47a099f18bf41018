"""A matrix whose entries combine one term for each axis, read from small tables."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpovs.numerics.compiling import compiled

# Hashing is quicker than sorting for many points, but has a fixed cost for each axis.
_MOST_SORTED = 2000


def tabulate(X: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.uint32]]:
    """Split `k x d` points into each axis's distinct levels and each point's place among them.

    Returns:
        `levels`, `L x d` and padded with zeros, and `codes`, `d x k`, such that
        X[i, a] = levels[codes[a, i], a].
    """
    if len(X) > _MOST_SORTED:
        from pandas import factorize

        codes = np.array([factorize(column)[0] for column in X.T], dtype=np.uint32)
    else:
        order, codes = X.T.argsort(axis=1), np.empty(X.T.shape, dtype=np.uint32)
        ordered = np.take_along_axis(X.T, order, axis=1)
        steps = np.diff(ordered, axis=1, prepend=ordered[:, :1]) != 0
        np.put_along_axis(codes, order, steps.cumsum(axis=1), axis=1)
    levels = np.zeros((codes.max(initial=0) + 1, len(codes)))
    levels[codes, np.arange(len(codes))[:, None]] = X.T
    return levels, codes


@compiled()
def combine_tables(
    tables: NDArray[np.float64], codes: NDArray[np.uint32], multiply: bool, out: NDArray[np.float64]
) -> None:
    """Fill the `m x k` matrix `out` with the product or sum over a of tables[a, r, codes[a, i]]."""
    odd = len(codes) % 2
    for r, row in enumerate(out):
        if odd:
            table, code = tables[0, r], codes[0]
            for i in range(len(row)):
                row[i] = table[code[i]]
        # Two axes a pass, which halves the traffic to the row.
        for axis in range(odd, len(codes), 2):
            table, code = tables[axis, r], codes[axis]
            next_table, next_code = tables[axis + 1, r], codes[axis + 1]
            for i in range(len(row)):
                first, second = table[code[i]], next_table[next_code[i]]
                if multiply:
                    row[i] = row[i] * first * second if axis else first * second
                else:
                    row[i] = row[i] + first + second if axis else first + second
