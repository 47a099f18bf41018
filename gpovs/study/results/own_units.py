"""A ratio or a percentile in its own units, from the estimate of the mean that stands for it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from gpovs.goals.formula import Floats
from gpovs.policies.gap import LEVEL

# A distribution's shape is taken from at least so many replications, and so many samples.
_FEWEST_REPLICATIONS, _FEWEST_SAMPLES = 12, 40
_RESAMPLES, _MOST_SAMPLES = 400, 20_000


def agreeing(estimates: Floats, bounds: Floats | float, scores: Floats) -> Floats:
    """A mean and its interval's ends, `3 x ...`, with the side of each bound left to its score.

    An interval also holds those of other fits, which tell how far the mean may be from the bound.
    Which side it is on is the probability's claim, so an end is moved to the bound if they differ.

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

    Each end takes the end of E[b] that moves it outwards. Near the bound that hardly matters, so
    the interval passes the bound just when that of the excess passes 0.
    """
    with np.errstate(all="ignore"):
        ratios = bound + np.where(excess[:, None] == 0, 0, excess[:, None] / per.clip(min=0))
    return np.stack([ratios[0, 0], ratios[1].min(axis=0), ratios[2].max(axis=0)])


def percentile_estimate(
    samples: Sequence[Floats], probability: float, bound: float, beyond: Floats
) -> Floats:
    """A quantile and its interval, from a model's estimate of the share that is over `bound`.

    One plan has too few replications for a percentile, so those of plans like it give the shape Q
    of the distribution. That is shifted until the share over the bound is the model's, s:
    Q(probability) + bound − Q(1 − s). A shift is exact in an exponential tail, as a queue's is.
    The interval resamples whole replications, and draws s from its own interval.

    Args:
        samples: Of each replication, from the plan's own to those of the plans least like it.
        probability: The quantile's.
        bound: The limit on it.
        beyond: The share's estimate and the two ends of its interval.
    """
    sizes = np.array([len(each) for each in samples])
    count = max(_FEWEST_REPLICATIONS, int(np.searchsorted(sizes.cumsum(), _FEWEST_SAMPLES)) + 1)
    if not sizes[:count].any():
        return np.full(3, np.nan)
    step = 1 + sizes[:count].sum() // _MOST_SAMPLES
    kept = [each[::step] for each in samples[:count]]
    values, owners = np.concatenate(kept), np.repeat(np.arange(len(kept)), [*map(len, kept)])
    order, rng = values.argsort(), np.random.default_rng(0)
    values, owners = values[order], owners[order]
    anchor = np.clip(bound, values[0], values[-1])

    def shifted(weights: Floats, share: float) -> float:
        totals = weights[owners].cumsum()
        places = np.searchsorted(totals, totals[-1] * np.array([probability, 1 - share]).clip(0, 1))
        wanted, edge = values[places]
        with np.errstate(invalid="ignore"):
            return float(np.nan_to_num(anchor - edge, posinf=np.inf, neginf=-np.inf) + wanted)

    mean, low, high = beyond
    normals = rng.standard_normal(_RESAMPLES)
    normals /= np.quantile(abs(normals), LEVEL)
    shares = mean + normals * np.where(normals > 0, high - mean, mean - low)
    weights = rng.exponential(size=(_RESAMPLES, len(kept)))
    drawn = list(map(shifted, weights, shares))
    ends = np.quantile(drawn, [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], method="nearest")
    # A share too small for the samples to show says only that the quantile is far from the bound.
    ends = np.where([low < 1 / len(values), high > 1 - 1 / len(values)], values[[0, -1]], ends)
    estimate = shifted(np.ones(len(kept)), mean)
    found = np.array([estimate, min(ends[0], estimate), max(ends[1], estimate)])
    return found.clip(min=0) if values[0] >= 0 else found
