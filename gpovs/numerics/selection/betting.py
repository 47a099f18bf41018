"""Evidence that a mean is below a level, valid at every sample size at once."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

# The stakes λ that are averaged over, as shares of the largest that keeps the wealth positive.
_STAKES = np.array([0.98, 0.85, 0.7, *(0.55 * 0.6 ** np.arange(9))])


def log_wealth(values: NDArray[np.float64], level: float, bound: float) -> float:
    """The log of the mean over stakes λ of Πₜ (1 + λ(level − valueₜ)).

    If the values are independent, at most `bound`, and have a mean of at least `level`, this is a
    supermartingale that starts at 1. So it ever reaches 1/α with probability at most α (Ville's
    inequality; Waudby-Smith and Ramdas 2024).
    """
    if bound <= level:
        return math.inf
    gains = (level - values) / (bound - level)
    logs = np.log1p(_STAKES[:, None] * gains).sum(axis=1)
    return float(np.logaddexp.reduce(logs)) - math.log(len(_STAKES))
