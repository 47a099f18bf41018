"""The normal Gittins index by quadrature: the slow reference for the package's table."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import roots_sh_legendre

from gpovs.numerics.standard.gittins_normal import Array, gain, transition

_NEGLIGIBLE = 1e-12

_legendre = cache(roots_sh_legendre)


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
