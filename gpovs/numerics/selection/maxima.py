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
    """P(X_index is the largest) = ∫₀¹ Πⱼ Fⱼ(F_index⁻¹(u)) du, over the other variables j."""
    nodes, weights = roots_legendre(_NODES)
    values: NDArray[np.float64] = distribution.ppf((nodes[:, None] + 1) / 2)[:, index]
    below = np.delete(distribution.cdf(values[:, None]), index, axis=1)
    return float(below.prod(axis=1) @ weights / 2)
