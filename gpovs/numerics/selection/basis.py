"""A basis function for approximating the value of a belief."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, roots_legendre

Floats = NDArray[np.float64]

_REACH = 3.5
_NODES = 12
_legendre = cache(roots_legendre)


def rough_rise(means: Floats, deviations: Floats) -> Floats:
    """About E[maxᵢ meanᵢ + deviationᵢ·Zᵢ] − maxᵢ meanᵢ, `batch`, from two `batch x k` arrays.

    With G the CDF of the maximum, which lies in (low, high), the expectation is high − ∫G. A few
    fixed nodes give up the accuracy of `maxima.expected_maximum` for speed over a large batch.
    """
    gaps = means - means.max(axis=-1, keepdims=True)
    low, high = ((gaps + reach * deviations).max(axis=-1) for reach in (-_REACH, _REACH))
    nodes, weights = _legendre(_NODES)
    levels = low[..., None] + (high - low)[..., None] * (nodes + 1) / 2
    z = (levels[..., None] - gaps[..., None, :]) / deviations[..., None, :].clip(min=1e-150)
    return high - (high - low) * (ndtr(z).prod(axis=-1) @ weights) / 2
