"""What sampling one normal alternative is worth, when the reward is to classify it correctly.

A belief N(μ, v) against a threshold d, with noise variance λ, is described by two numbers: its
distance z = |μ − d|/√v, and its strength n = λ/v, the replications that it is worth.

The Gittins index is ν = sup E[Σ αᵗ Rₜ] / E[Σ αᵗ], over stopping times that end both sums, where
Rₜ is the gain from replication t + 1. It is the charge for a replication at which going on is
worth nothing: Q = 0, where Q = R − ν + α·E[max(Q′, 0)].
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq
from scipy.special import erf, ndtr, owens_t, roots_sh_legendre

Array = NDArray[np.float64]

# Past this many standard deviations, a normal tail is about to underflow.
_FAR = 30.0
_NEGLIGIBLE = 1e-12

_legendre = cache(roots_sh_legendre)


def gain(distance: ArrayLike, strength: ArrayLike) -> Array:
    """R = Φ(−z) − 2·T(z, √n): how much one replication adds to the chance of being right.

    T is Owen's function. For j replications at once, pass n/j as the strength.
    """
    z, a = np.asarray(distance, dtype=np.float64), np.sqrt(strength)
    # For a > 1 that difference cancels, so T is reflected to T(az, 1/a).
    reflected = 2 * owens_t(a * z, 1 / a) - erf(z / math.sqrt(2)) * ndtr(-a * z)
    return np.where(a > 1, reflected, ndtr(-z) - 2 * owens_t(z, np.minimum(a, 1))).clip(min=0)


def log_gain(distance: Array, strength: Array) -> Array:
    """log R. Where R would underflow, it is −z²(n + 1)/2 − log(π z² √n (n + 1)), to first order."""
    squares = distance**2 * (strength + 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        tail = -squares / 2 - np.log(math.pi * squares * np.sqrt(strength))
        return np.where(squares > _FAR**2, tail, np.log(gain(distance, strength)))


def transition(distances: Array, strength: float, following: Array) -> Array:
    """The density of |z′| after one replication, `p x q`, from p distances to q `following` ones.

    z′ ~ N(z·√((n + 1)/n), 1/n). For j replications at once, pass n/j as the strength.
    """
    centres, ends = distances[:, None] * math.sqrt(strength + 1), following * math.sqrt(strength)
    # The cap keeps products clear of subnormal numbers, which are very slow.
    near, far = (np.exp(-np.minimum((ends - c) ** 2 / 2, 200)) for c in (centres, -centres))
    return (near + far) * math.sqrt(strength / (2 * math.pi))


def normal_index(distance: float, strength: float, discount: float, depth: int = 150) -> float:
    """The Gittins index over at most `depth` more replications, by quadrature.

    It takes a fraction of a second, so policies read `gittins_table`, which is tested against it.
    """

    @cache
    def worth(charge: float) -> float:
        return _going_on(strength, discount, charge, depth)(np.array([distance]))[0]

    # No gain is greater than the first one at the threshold.
    charge = float(gain(0.0, strength)) / 3
    while worth(charge) < 0:
        if (charge := charge / 4) < _NEGLIGIBLE:
            return 0.0
    return brentq(worth, charge, 4 * charge, xtol=_NEGLIGIBLE, rtol=1e-8)


def _going_on(
    strength: float, discount: float, charge: float, depth: int
) -> Callable[[Array], Array]:
    """Q as a function of the distance, by backward induction.

    Q falls with the distance and is smooth up to its root, so Gauss-Legendre nodes on that
    interval integrate max(Q, 0) without meeting a kink.
    """

    def worth(n: float, nodes: Array, masses: Array, z: Array) -> Array:
        return gain(z, n) - charge + discount * transition(z, n, nodes) @ masses

    nodes = masses = np.zeros(0)
    for taken in reversed(range(depth)):
        stage = partial(worth, strength + taken, nodes, masses)
        edge = _root(stage)
        # Two nodes for each standard deviation of a step keep the transition resolved.
        unit_nodes, unit_weights = _legendre(24 + int(2 * edge * math.sqrt(strength + taken)))
        nodes = edge * unit_nodes
        masses = edge * unit_weights * stage(nodes)
    return stage


def _root(falling: Callable[[Array], Array], furthest: float = 10.0) -> float:
    """Where a falling function meets zero, kept within [0, furthest]."""
    first, last = falling(np.array([0.0, furthest]))
    if first <= 0 or last >= 0:
        return 0.0 if first <= 0 else furthest
    return brentq(lambda z: falling(np.array([z]))[0], 0.0, furthest, xtol=1e-6)
