"""Empirical Bayes shrinkage of k sample means. Arrays are `batch x k`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

Floats = NDArray[np.float64]

# The grid of the prior's standard deviation τ starts at this share of the smallest standard error.
_TIGHTEST = 0.2
# It ends at this many standard deviations of one replication, and has this many values.
_WIDEST, _SPREADS = 3.0, 10
# The prior on the share of outliers is worth this many alternatives, and has this mean.
_PRIOR_SIZE, _OUTLIERS = 4.0, 0.15
# The iterations of expectation-maximization.
_STEPS = 5


def shrunk_means(
    means: Floats, counts: Floats, noise_at: Callable[[Floats], Floats], *, centred: bool = False
) -> tuple[Floats, Floats]:
    """Each θ's posterior mean and variance, from a sample mean ȳ with the variance V(θ)/count.

    The prior is a mixture: θ is N(m, τ²), or with probability ε an outlier from a distribution with
    heavy tails. The result is averaged over a grid on which log τ is uniform. For each τ, m and ε
    are fitted by expectation-maximization, and the variance includes the error in m. If `centred`,
    m is fixed at 0. Alternatives with no replications do not affect the fit.

    `noise_at` is V, a function of `... x batch x k` values of θ. It is evaluated at the estimate of
    θ rather than at ȳ. Otherwise, with skewed outcomes, a sample's weight would depend on its luck.
    """
    seen, sizes = counts > 0, counts.clip(min=1e-30)
    start = weighted_median(means, counts) * (not centred)
    own = np.where(seen, means, start)
    offsets = own - start
    deviation = np.sqrt(weighted_median(noise_at(means), counts))
    # The noise sets the unit if there is any, or a huge penalty would swamp all other differences.
    farthest = np.abs(offsets).max(axis=-1, keepdims=True)
    unit = np.where(deviation > 0, deviation + 1e-120 * farthest, 1e-9 * farthest + 1e-150)
    y = offsets / unit

    def errors_at(move: Floats) -> Floats:
        """ȳ's variance if θ is this far from it. Measuring from m would lose digits."""
        errors = noise_at(own + unit * move) / unit**2 / sizes
        return errors.clip(np.where(deviation > 0, 1e-250, 1e-24), np.where(seen, 1e250, 1e30))

    # From here on τ is a leading dimension. Any dimension before it is the mixture component.
    tightest = _TIGHTEST / np.sqrt(counts.max(axis=-1, keepdims=True).clip(min=1))
    tau_squared = np.geomspace(tightest, _WIDEST, _SPREADS) ** 2
    prior = np.stack(np.broadcast_arrays(tau_squared, 4 * tau_squared + 1 + y**2))
    centre, share = np.zeros_like(tau_squared), np.full_like(tau_squared, _OUTLIERS)
    errors = np.broadcast_to(errors_at(0 * y), prior.shape)
    for _ in range(_STEPS):
        move = (centre - y) * (errors / (prior + errors))
        errors = errors_at(move)
        # With V taken a third of the way from θ to ȳ, this log likelihood is right to third order.
        spread = prior + errors_at(2 * move / 3)
        fits = np.log([1 - share, share]) - (np.log(spread) + (y - centre) ** 2 / spread) / 2
        kinds = softmax(fits, axis=0)
        weights = (kinds / (prior + errors)).sum(axis=0)
        precision = total(weights) if not centred else np.full_like(tau_squared, 1e100)
        centre = total(weights * y) / precision
        share = (total(seen * kinds[1]) + _PRIOR_SIZE * _OUTLIERS) / (
            total(seen.astype(float)) + _PRIOR_SIZE
        )
    evidence = total(seen * np.logaddexp(*fits)) - np.log(precision) / 2
    evidence += _PRIOR_SIZE * (_OUTLIERS * np.log(share) + (1 - _OUTLIERS) * np.log(1 - share))
    chances, pull = kinds * softmax(evidence, axis=0), errors / (prior + errors)
    moves = pull * (centre - y)
    move = (chances * moves).sum(axis=(0, 1))
    variances = pull * (prior + pull / precision) + (moves - move) ** 2
    variance = (chances * variances).sum(axis=(0, 1))
    return own + unit * move, unit**2 * variance


def total(values: Floats) -> Floats:
    """The sum over the alternatives, `batch x 1`."""
    return values.sum(axis=-1, keepdims=True)


def weighted_median(values: Floats, weights: Floats) -> Floats:
    """The median, `batch x 1`. If the weight splits evenly, the mean of the middle two values."""
    order = values.argsort(axis=-1)
    below = np.take_along_axis(weights, order, axis=-1).cumsum(axis=-1)
    ordered, half = np.take_along_axis(values, order, axis=-1), below[..., -1:] / 2
    places = ((below >= half).argmax(axis=-1), (below > half).argmax(axis=-1))
    return np.take_along_axis(ordered, np.stack(places, axis=-1), axis=-1).mean(-1, keepdims=True)
