"""The maximum of independent random variables, by quadrature."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import quad
from scipy.special import roots_legendre
from scipy.stats import rv_continuous
from scipy.stats.distributions import rv_frozen

_NODES = 128
# Variables are left out only if together they could change a probability by less than this.
_NEGLIGIBLE = 1e-7
# Variables whose distribution functions are held in memory together.
_AT_ONCE = 4096


def expected_maximum(
    family: rv_continuous, means: ArrayLike, scales: ArrayLike, *shapes: ArrayLike
) -> float:
    """E[maxᵢ meanᵢ + scaleᵢ·Xᵢ], for k independent X from a scipy `family` such as `norm`.

    With c the largest mean and G the CDF of the maximum, it is c + ∫_c^∞ (1 − G) − ∫_−∞^c G.
    """
    means, scales = np.asarray(means), np.asarray(scales)
    best, moving = means.max(), scales > 0
    if not moving.any():
        return float(best)
    unit = scales.max()
    offsets, widths = (means[moving] - best) / unit, scales[moving] / unit
    shapes = tuple(np.asarray(each)[moving] for each in shapes)
    floor = (means[~moving].max(initial=-np.inf) - best) / unit

    def log_cdf(u: float) -> float:
        return family.logcdf(u, *shapes, offsets, widths).sum()

    # Over log distance, so that narrow and wide variables are both resolved.
    def integral(integrand: Callable[[float], float], reach: float) -> float:
        top = np.log(min(max(reach, 1e-14), 1e14))
        marks = [mark for mark in (-12, -6, -3, 0, 2, 5, 12) if mark < top]
        return quad(
            lambda s: integrand(np.exp(s)) * np.exp(s), -33, top, points=marks or None, limit=200
        )[0]

    above = integral(lambda u: -np.expm1(log_cdf(u)), np.inf)
    return float(best + unit * (above - integral(lambda u: np.exp(log_cdf(-u)), -floor)))


def probability_of_maximum(distribution: rv_frozen, index: int) -> float:
    """P(X_index is the largest) = ∫₀¹ Πⱼ Fⱼ(F_index⁻¹(u)) du, over the other variables j.

    The parameters of the `distribution` are numbers or arrays of `k`.
    """
    family, names = distribution.dist, list(distribution.kwds)
    arrays = np.broadcast_arrays(*distribution.args, *distribution.kwds.values())

    def some(rows: NDArray[np.intp] | int) -> rv_frozen:
        chosen, unnamed = [each[rows] for each in arrays], len(distribution.args)
        return family(*chosen[:unnamed], **dict(zip(names, chosen[unnamed:], strict=True)))

    nodes, weights = roots_legendre(_NODES)
    values = some(index).ppf((nodes + 1) / 2)
    # Most of a long list is surely below even the lowest node, and adds nothing to the product.
    rivals = np.flatnonzero(~(distribution.sf(values[0]) < _NEGLIGIBLE / len(arrays[0])))
    rivals, below = rivals[rivals != index], np.ones(_NODES)
    for start in range(0, len(rivals), _AT_ONCE):
        below *= some(rivals[start : start + _AT_ONCE]).cdf(values[:, None]).prod(axis=1)
    return float(below @ weights / 2)
