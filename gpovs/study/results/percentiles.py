"""Estimate a percentile in its own units, by testing its limit at several thresholds.

The p quantile is at most t exactly when the share over t is at most 1 − p. The probability of that,
as a function of t, is the quantile's posterior distribution function, which gives its estimate and
its interval.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from gpovs.goals.formula import Floats
from gpovs.policies.gap import LEVEL

# The thresholds' ranks, as normal scores relative to the quantile's. They are densest near the
# quantile, where a precise estimate needs them.
_STEPS = np.array([-1.2, -0.6, -0.2, 0, 0.2, 0.6, 1.2])
# The thresholds are chosen from at least this many replications and samples.
_FEWEST_REPLICATIONS, _FEWEST_SAMPLES = 12, 30


def thresholds_among(samples: Sequence[Floats], probability: float) -> Floats:
    """Thresholds around a plan's sample quantile, in increasing order.

    Args:
        samples: Each replication's samples, the plan's own first and the least similar plans' last.
        probability: The quantile's level, such as 0.9.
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
        thresholds: In increasing order.
        scores: Φ⁻¹ of the probability that the quantile is at most each threshold. They come from
            separate fits, so they are sorted here.
        bound: The limit's bound, which serves as one more threshold.
        score: The score at the bound. It is never altered, so that the interval agrees with the
            limit's probability.
        seen: All the samples, sorted.
    """
    under, over, scores = thresholds < bound, thresholds > bound, np.sort(scores)
    t = np.r_[thresholds[under], bound, thresholds[over]]
    z = np.r_[scores[under].clip(max=score), score, scores[over].clip(min=score)]
    sure = ndtri(0.5 + LEVEL / 2)
    mean, low, high = np.interp([0, -sure, sure], z, t)
    # Beyond the outermost threshold, extrapolate the score linearly from the median. A smallest
    # sample that repeats, such as a wait of 0, is taken as the end of the range.
    if z[0] > -sure and (seen[:2] == t[0]).sum() < 2:
        low = mean - (mean - t[0]) * sure / -z[0] if z[0] < 0 else -np.inf
    if z[-1] < sure:
        high = mean + (t[-1] - mean) * sure / z[-1] if z[-1] > 0 else np.inf
    found = np.array([mean, low, high])
    # With discrete values, such as counts, a quantile cannot lie between two of them, so round up.
    after = np.r_[seen, np.nan, np.nan][np.searchsorted(seen, found)[:, None] + [0, 1]]
    stepped = (
        (after[:, 0] == after[:, 1]) & (found > seen.min(initial=np.inf)) & np.isfinite(after[:, 0])
    )
    stepped &= (found > bound) | (after[:, 0] <= bound)
    return np.where(stepped, after[:, 0], found)
