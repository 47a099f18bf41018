"""A limit's interval as it is shown: in its own units, and consistent with its probability."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from gpovs.goals.formula import Floats
from gpovs.policies.gap import LEVEL


def consistent_with_scores(estimates: Floats, bounds: Floats | float, scores: Floats) -> Floats:
    """A mean and its interval, `3 x ...`, adjusted to agree with the limit's probability.

    The interval is widened to cover other fits, so it can contain the bound although the
    probability is decisive, or the reverse. In either case the offending end is moved to the bound.

    Args:
        estimates: The mean and the two ends.
        bounds: Shaped like the mean.
        scores: Φ⁻¹ of the chance that the mean is above its bound.
    """
    (mean, low, high), sure = estimates, ndtri(0.5 + LEVEL / 2)
    low = np.where(scores >= sure, low.clip(min=np.fmin(bounds, mean)), low.clip(max=bounds))
    high = np.where(scores <= -sure, high.clip(max=np.fmax(bounds, mean)), high.clip(min=bounds))
    return np.stack([mean, low, high])


def ratio_estimates(bound: float, excess: Floats, per: Floats) -> Floats:
    """r + E[a − r·b]/E[b], from `3 x q` estimates of those two means: the mean, and two ends.

    Each end uses the end of E[b]'s interval that widens the result. The ratio's interval therefore
    contains the bound r exactly when the interval of E[a − r·b] contains 0.
    """
    with np.errstate(all="ignore"):
        ratios = bound + np.where(excess[:, None] == 0, 0, excess[:, None] / per.clip(min=0))
    return np.stack([ratios[0, 0], ratios[1].min(axis=0), ratios[2].max(axis=0)])
