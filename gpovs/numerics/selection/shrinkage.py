"""What k unrelated samples can borrow from each other. Arrays are `batch x k`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

Floats = NDArray[np.float64]

# The pack's spreads that are weighed run from this share of the smallest standard error...
_TIGHTEST = 0.2
# ...to this many deviations of one replication, beyond which there is nothing to borrow.
_WIDEST, _SPREADS = 3.0, 10
# The prior on the share of loners is worth this many alternatives, and has this mean.
_PRIOR_SIZE, _LONERS = 4.0, 0.15
_STEPS = 5


def shrunk_means(
    means: Floats, counts: Floats, noise_at: Callable[[Floats], Floats], *, centred: bool = False
) -> tuple[Floats, Floats]:
    """Each θ's posterior mean and variance, from a sample mean ȳ with the variance V(θ)/count.

    θ is in a pack, N(m, τ²), or with chance ε is a loner, from a distribution with heavy tails.
    log τ is uniform, and is summed over. For each τ, m and ε are fitted by
    expectation-maximization, and m's error is allowed for. If `centred`, m is 0. Rows with no
    count say nothing.

    `noise_at` is V, from `... x batch x k` values of θ. A sample is weighed by V at the estimate
    of its θ, not at ȳ, or else on a skewed output the lucky would count for more.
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
        """ȳ's variance if θ is this far from it. From the pack's centre, digits would be lost."""
        errors = noise_at(own + unit * move) / unit**2 / sizes
        return errors.clip(np.where(deviation > 0, 1e-250, 1e-24), np.where(seen, 1e250, 1e30))

    # From here on the first dimension is τ, and any before it is pack or loner.
    tightest = _TIGHTEST / np.sqrt(counts.max(axis=-1, keepdims=True).clip(min=1))
    pack = np.geomspace(tightest, _WIDEST, _SPREADS) ** 2
    prior = np.stack(np.broadcast_arrays(pack, 4 * pack + 1 + y**2))
    centre, share = np.zeros_like(pack), np.full_like(pack, _LONERS)
    errors = np.broadcast_to(errors_at(0 * y), prior.shape)
    for _ in range(_STEPS):
        move = (centre - y) * (errors / (prior + errors))
        errors = errors_at(move)
        # With V taken a third of the way from θ to ȳ, this is the deviance to third order.
        spread = prior + errors_at(2 * move / 3)
        fits = np.log([1 - share, share]) - (np.log(spread) + (y - centre) ** 2 / spread) / 2
        kinds = softmax(fits, axis=0)
        weights = (kinds / (prior + errors)).sum(axis=0)
        precision = total(weights) if not centred else np.full_like(pack, 1e100)
        centre = total(weights * y) / precision
        share = (total(seen * kinds[1]) + _PRIOR_SIZE * _LONERS) / (
            total(seen.astype(float)) + _PRIOR_SIZE
        )
    evidence = total(seen * np.logaddexp(*fits)) - np.log(precision) / 2
    evidence += _PRIOR_SIZE * (_LONERS * np.log(share) + (1 - _LONERS) * np.log(1 - share))
    chances, pull = kinds * softmax(evidence, axis=0), errors / (prior + errors)
    moves = pull * (centre - y)
    move = (chances * moves).sum(axis=(0, 1))
    variances = pull * (prior + pull / precision) + (moves - move) ** 2
    variance = (chances * variances).sum(axis=(0, 1))
    return own + unit * move, unit**2 * variance


def total(values: Floats) -> Floats:
    """`batch x 1`."""
    return values.sum(axis=-1, keepdims=True)


def weighted_median(values: Floats, weights: Floats) -> Floats:
    """`batch x 1`, midway between the middle two if the weight splits evenly."""
    order = values.argsort(axis=-1)
    below = np.take_along_axis(weights, order, axis=-1).cumsum(axis=-1)
    ordered, half = np.take_along_axis(values, order, axis=-1), below[..., -1:] / 2
    places = ((below >= half).argmax(axis=-1), (below > half).argmax(axis=-1))
    return np.take_along_axis(ordered, np.stack(places, axis=-1), axis=-1).mean(-1, keepdims=True)
