"""How strongly a sample speaks for the sign of its mean."""

from __future__ import annotations

import numpy as np
from scipy.special import rel_entr

from gpovs.numerics.root.piecewise import Array

# The degrees of freedom that a sample borrows from the typical variance.
_BORROWED = 20
# The most that mean² / variance counts for, so that equal values are never infinite evidence.
_CLEAREST = 100.0
_RARE = 0.01
# After this many repeats with no noise, a single replication gets this many degrees of freedom.
_SETTLED = 6


def sign_evidence(counts: Array, means: Array, spreads: Array) -> Array:
    """The log likelihood ratio of each sample's own mean against a mean of 0.

    For normal values it is (n − 1)/2 · log(1 + mean²/variance), close to t²/2. If no noise has been
    seen, values that differ between points get the greatest evidence allowed, even if they are 0.
    If all values are the same, the evidence is only that against an unseen event with a chance of
    1%.

    Args:
        counts: `batch x m` sample sizes n.
        means: `batch x m` sample means.
        spreads: `batch x m` sums of squared deviations.
    """
    freedom = np.maximum(counts - 1, 0)
    if not spreads.any():
        if len(np.unique(means[counts > 0])) < 2:
            return _RARE * counts
        freedom = np.maximum(freedom, _SETTLED * (counts > 0) * (freedom.sum() >= _SETTLED))
    squares = means**2
    variances = np.maximum(guarded_variances(freedom, spreads), squares / _CLEAREST)
    clarity = np.divide(
        squares, variances, out=np.full_like(squares, _CLEAREST), where=variances > 0
    )
    return freedom / 2 * np.log1p(clarity)


def binary_evidence(counts: Array, shares: Array, target: float) -> Array:
    """The log likelihood ratio of 0/1 outcomes against the chance `target`: n·KL(share‖target)."""
    shares = shares.clip(0, 1)
    return counts * (rel_entr(shares, target) + rel_entr(1 - shares, 1 - target))


def guarded_variances(freedom: Array, spreads: Array) -> Array:
    """Sample variances, with the small ones pulled up towards the typical one: `batch x m`.

    A few skewed values that miss the long tail have both a mean on the wrong side and a small
    variance, which together fool a t test. The typical variance is the median of the positive
    ones, weighted by degrees of freedom, so it comes from where most was simulated. A sample that
    never varied may have missed a rare event, and takes it whole.
    """
    own = spreads / np.maximum(freedom, 1)
    order = own.argsort(axis=-1)
    weights = np.take_along_axis(freedom * (own > 0), order, axis=-1).cumsum(axis=-1)
    middle = (weights >= weights[..., -1:] / 2).argmax(axis=-1, keepdims=True)
    typical = np.take_along_axis(own, np.take_along_axis(order, middle, axis=-1), axis=-1)
    pulled = np.maximum(own, (spreads + _BORROWED * typical) / (freedom + _BORROWED))
    return np.where(own > 0, pulled, typical)
