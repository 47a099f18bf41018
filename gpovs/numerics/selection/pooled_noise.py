"""The variances and the skew of k small samples, estimated together. Arrays are `batch x k`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from gpovs.numerics.selection.shrinkage import Floats, total, weighted_median

# The values of ν₀ that are averaged over: the degrees of freedom of the variances' prior.
_PRIOR_FREEDOMS = np.array([1.0, 3, 10, 30, 100])
_STEPS = 6
# Shrinkage may raise a sample variance to the median variance, or by this factor if that is more.
_MOST_RAISE = 4.0
# A median variance this many times a sample's own must come from penalties, so it is not used.
_UNRELATED = 1e8


class Noise(NamedTuple):
    """Each sample's `variance` with its degrees of `freedom`, and the `batch x 1` `skew` of all."""

    variance: Floats
    freedom: Floats
    skew: Floats


def pooled_noise(counts: Floats, squares: Floats, cubes: Floats, fourths: Floats) -> Noise:
    """Estimates from each sample's sums of squared, cubed and fourth-power deviations.

    The samples are assumed to share a skewness and a kurtosis. A sample variance is worth
    2(n − 1)/(kurtosis − 1) degrees of freedom, so heavy tails mean more shrinkage. A small variance
    is raised, since the sample may have missed the tail. A large one is never lowered.
    """
    freedom = (counts - 1).clip(min=0)
    own, sizes = squares / freedom.clip(min=1), counts.clip(min=1)
    # An outlier inflates its own sample's variance, which would hide the skew. So the largest
    # squared deviation, which is about √Σd⁴, is left out of the scale.
    trimmed = (squares - np.sqrt(fourths) * sizes / freedom.clip(min=1)) / (counts - 2).clip(min=1)
    typical = weighted_median(own, freedom * (own > 0))
    scale = np.where(typical > 0, np.maximum(typical, 2 * trimmed), 1.0)
    scale *= (total(squares / scale) / total(freedom).clip(min=1)).clip(min=1)
    skew = total(cubes / scale**1.5) / total(freedom * (counts - 2) / sizes).clip(min=1)
    kurtosis = total(fourths / scale**2) / total(freedom**2 / sizes).clip(min=1)
    worth = freedom * 2 / (np.maximum(kurtosis, 3 + 1.5 * skew**2) - 1)
    moderated, borrowed = _moderated(own, worth)
    related = (own == 0) | (typical < _UNRELATED * own)
    variance = moderated.clip(own, np.maximum(_MOST_RAISE * own, typical * related))
    return Noise(variance, freedom + borrowed, skew)


def _moderated(own: Floats, worth: Floats) -> tuple[Floats, Floats]:
    """(ν₀λ₀ + f·s²)/(ν₀ + f) and ν₀, under the prior 1/λ ~ χ²(ν₀)/(ν₀λ₀) (Smyth 2004).

    λ₀ is fitted and ν₀ is averaged over. Samples that never varied are left out of both.
    """
    unit = weighted_median(own, worth * (own > 0))
    s2, f = own / np.where(unit > 0, unit, 1.0), worth * (own > 0)
    nu = _PRIOR_FREEDOMS.reshape(-1, *[1] * own.ndim)
    common = np.ones_like(nu * unit)
    for _ in range(_STEPS):
        weights = f / (nu * common + f * s2) + 1e-300
        common = (total(weights * s2) / total(weights)).clip(min=1e-30)
    fits = gammaln((f + nu) / 2) - gammaln(nu / 2) - f / 2 * np.log(nu * common + f * s2)
    fits -= nu / 2 * np.log1p(f * s2 / (nu * common))
    chances = softmax(total(fits), axis=0)
    moderated = (chances * (nu * common + worth * s2) / (nu + worth)).sum(axis=0)
    return unit * moderated, (chances * np.minimum(nu, total(f) - f)).sum(axis=0)
