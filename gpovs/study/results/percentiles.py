"""A percentile in its own units, by asking of several bounds what is asked of its limit's.

The p quantile is at most t just when the share over t is at most 1 − p. So the chance of that, as t
rises, is the quantile's distribution function, and gives its estimate and its interval.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from gpovs.goals.formula import Floats
from gpovs.policies.gap import LEVEL

# The thresholds' ranks, as normal scores from the quantile's own. They are closest where a sharp
# estimate needs them.
_STEPS = np.array([-1.2, -0.6, -0.2, 0, 0.2, 0.6, 1.2])
# They are placed among at least so many replications, and so many samples.
_FEWEST_REPLICATIONS, _FEWEST_SAMPLES = 12, 30


def thresholds_among(samples: Sequence[Floats], probability: float) -> Floats:
    """Values about a plan's quantile, in rising order.

    Args:
        samples: Of each replication, from the plan's own to those of the plans least like it.
        probability: The quantile's.
    """
    finite = [each[np.isfinite(each)] for each in samples]
    enough = int(np.searchsorted(np.cumsum([*map(len, finite)]), _FEWEST_SAMPLES)) + 1
    values = np.concatenate(finite[: max(_FEWEST_REPLICATIONS, enough)])
    return np.quantile(values if len(values) else [0], ndtr(ndtri(probability) + _STEPS))


def percentile_estimate(
    thresholds: Floats, scores: Floats, bound: float, score: float, seen: Floats
) -> Floats:
    """The quantile's median and the ends of its interval, by interpolation between the scores.

    Args:
        thresholds: In rising order.
        scores: Φ⁻¹ of the chance that the quantile is at most each. Their fits are separate, so
            they are sorted.
        bound: The limit's, which is one more threshold.
        score: Its own, which stands as it is. So the interval agrees with the limit's probability.
        seen: All the samples, sorted.
    """
    under, over, scores = thresholds < bound, thresholds > bound, np.sort(scores)
    t = np.r_[thresholds[under], bound, thresholds[over]]
    z = np.r_[scores[under].clip(max=score), score, scores[over].clip(min=score)]
    sure = ndtri(0.5 + LEVEL / 2)
    mean, low, high = np.interp([0, -sure, sure], z, t)
    # Past the last threshold, the score goes on as it came from the median. But a least sample
    # that repeats, as a wait of 0 does, ends the range.
    if z[0] > -sure and (seen[:2] == t[0]).sum() < 2:
        low = mean - (mean - t[0]) * sure / -z[0] if z[0] < 0 else -np.inf
    if z[-1] < sure:
        high = mean + (t[-1] - mean) * sure / z[-1] if z[-1] > 0 else np.inf
    found = np.array([mean, low, high])
    # Where values repeat, as counts do, the share steps at them, and no quantile lies between.
    after = np.r_[seen, np.nan, np.nan][np.searchsorted(seen, found)[:, None] + [0, 1]]
    stepped = (
        (after[:, 0] == after[:, 1]) & (found > seen.min(initial=np.inf)) & np.isfinite(after[:, 0])
    )
    stepped &= (found > bound) | (after[:, 0] <= bound)
    return np.where(stepped, after[:, 0], found)
