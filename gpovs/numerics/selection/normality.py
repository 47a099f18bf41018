"""Whether samples are as a procedure for normal replications assumes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc
from scipy.stats import shapiro

Floats = NDArray[np.float64]

# Each test rejects normal samples at most this often.
_LEVEL = 0.004
# A long sample fails for the slightest departure, so one with a Shapiro-Wilk W above this passes.
_NEAR_ENOUGH = 0.97
# For the same reason, a variance passes if it is at most this many times the stated one.
_TOLERATED = 1.2
# SciPy's p-value is not accurate for longer samples, so they are cut to this length.
_LONGEST = 5000


def is_flat(values: Floats, size: float) -> bool:
    """Whether they vary by no more than the rounding in numbers of this `size`."""
    return bool(np.ptp(values) <= 1e-12 * size)


def look_normal(samples: Sequence[Floats]) -> bool:
    """Whether the samples pass Shapiro-Wilk tests: singly, and combined by Fisher's method."""
    tests = [
        shapiro(each / each.std())
        for each in (y[:_LONGEST] - y[0] for y in samples)
        if len(each) >= 8 and each.any()
    ]
    chances = np.array([p if w < _NEAR_ENOUGH else max(p, 1 / math.e) for w, p in tests])
    if not len(chances):
        return True
    together = chdtrc(2 * len(chances), -2 * np.log(chances + 1e-300).sum())
    return bool(min(chances.min() * len(chances), together) >= _LEVEL)


def vary_as_stated(samples: Sequence[Floats], variances: Floats) -> bool:
    """Whether the samples pass χ² tests against their stated variances: singly, and pooled."""
    freedoms = np.array([len(each) - 1.0 for each in samples])
    squares = np.array([len(each) * (each - each[0]).var() for each in samples])
    ratios = squares / (_TOLERATED * variances).clip(min=1e-200)
    freedoms, ratios = np.append(freedoms, freedoms.sum()), np.append(ratios, ratios.sum())
    return bool((chdtrc(freedoms.clip(min=1), ratios) >= _LEVEL / len(ratios)).all())
