"""Where a rising mean crosses 0, from how large its values are on either side.

Near a root r, the mean is taken as β·s((x − r)/W), with W the width that the signs leave open and
s one of a few dozen shapes. With weights w, the best β ≥ 0 leaves a misfit

    Q(r, s) = Σ wȳ² − (Σ wȳs)₊² / Σ ws²,

and with the variance estimated on ν degrees of freedom, the likelihood of m points is
√(Π w)·(ν + Q)^−(ν + m)/2. The shapes are summed out, so the data decide on a slope or a jump.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from gpovs.numerics.root.piecewise import Array, PiecewiseDensity
from gpovs.numerics.root.signs import guarded_variances

# Only points within this many widths are read.
_REACH = 6
# The sizes are used once β is this many standard errors from 0.
_CLEAR = 3.0
_LEAST_FREEDOM = 9
# For each of `_families`: the relative error by which a shape may miss a point, and its prior
# probability for the estimate and for the interval. The estimate is best if it mostly trusts a
# line, but the interval must allow for the other shapes.
_MISFITS = (0.12, 0.12, 0.35, 0.35, 0.25)
_FOR_ESTIMATE = (0.82, 0.1, 0.03, 0.03, 0.02)
_FOR_INTERVAL = (0.27, 0.1, 0.2, 0.2, 0.23)


class Location(NamedTuple):
    """An estimate of the root, and the density that its interval comes from."""

    estimate: float
    density: PiecewiseDensity


def _families(u: Array) -> list[list[Array]]:
    """The shapes at these distances from the root: lines, bends, corners, jumps and stairs."""
    side, heights = np.where(u >= 0, 1.0, -1.0), (0, 0.3, 1, 3)
    return [
        [u, *(np.expm1(c * u) / c for c in (-0.1, 0.1))],
        [
            *(np.expm1(c * u) / c for c in (-0.5, -0.25, 0.25, 0.5)),
            *(np.tanh(c * u) for c in (0.5, 1, 2)),
            *(u + c * u**3 for c in (0.2, 1)),
        ],
        [
            side * abs(u) ** power * ratio ** (side / 2)
            for power in (0, 0.5, 1, 2, 3)
            for ratio in (1 / 8, 1 / 3, 1, 3, 8)
        ],
        [u + np.where(u >= 0, up, -down) for up in heights for down in heights if up + down],
        [np.floor(u / run) + share for run in (0.25, 0.5, 1, 2) for share in (0.1, 0.3, 0.7, 0.9)],
    ]


def located_by_sizes(
    x: Array,
    counts: Array,
    means: Array,
    spreads: Array,
    signs: PiecewiseDensity,
    prior: PiecewiseDensity,
) -> Location | None:
    """The root's place, or None if the data show no noise, or no clear rise near it.

    Args:
        x: `m` points.
        counts: `m` sample sizes.
        means: `m` sample means.
        spreads: `m` sums of squared deviations.
        signs: The root's density from the signs alone, which says where to look.
        prior: Its density before any data.
    """
    (low, high), middle = signs.bracket(0.95), signs.quantile(0.5)
    width, freedom = high - low, np.maximum(counts - 1, 0)
    core = (low <= x) & (x <= high)
    nu, spread = freedom[core].sum(), spreads[core].sum()
    # If the interval is only the gap between clear signs, any curve could lie in that gap.
    undecided = ((low < x) & (x < high) & (counts > 0)).sum()
    if nu < _LEAST_FREEDOM or not spread or undecided < 2:
        return None
    # Under skew, weighting a point by its own variance would mute its large values. So all points
    # share the variance within the interval, except outer points that are far noisier.
    variances = np.where(core, 0.0, guarded_variances(freedom, spreads) / 3).clip(min=spread / nu)
    near = (counts > 0) & (abs(x - middle) <= _REACH * width)
    x, means = x[near], means[near]
    errors = variances[near] / counts[near]

    edges = np.union1d(np.linspace(low, high, 121), x.clip(low, high))
    roots = edges[:-1] + np.diff(edges) / 2

    fits, clearest = [], 0.0
    for shapes, misfit in zip(_families((x - roots[:, None]) / width), _MISFITS, strict=True):
        weights, s = 1 / (errors + (misfit * means) ** 2), np.array(shapes)
        explained = (s @ (weights * means)).clip(min=0) ** 2 / (s**2 @ weights).clip(min=1e-300)
        logs = -(nu + len(x)) / 2 * np.log(nu + weights @ means**2 - explained)
        fits.append(logsumexp(logs, axis=0, b=1 / len(s)) + np.log(weights).sum() / 2)
        clearest = max(clearest, explained.max())
    if clearest < _CLEAR**2:
        return None

    def density(chances: tuple[float, ...]) -> PiecewiseDensity:
        log_likelihoods = logsumexp(np.array(fits) + np.log(chances)[:, None], axis=0)
        return PiecewiseDensity(edges, log_likelihoods).times(prior)

    return Location(density(_FOR_ESTIMATE).quantile(0.5), density(_FOR_INTERVAL))
