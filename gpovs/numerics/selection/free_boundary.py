"""When to stop sampling one normal alternative against a known standard, in continuous time.

In Chick and Frazier's (2012) standard units the posterior mean w is a Brownian motion that runs
as the posterior variance s falls, at a cost of ds/s², and stopping earns max(w, 0). It is optimal
to continue while |w| < b(s). Itô's formula turns their free-boundary PDE into an integral for the
gain from continuing, in which W ~ N(w, s − u) has the density p:

    gain(w, s) = ∫₀ˢ p(0)/2 − P(|W| < b(u))/u² du.

The gain is 0 at w = b(s), which gives b at each s from its values at smaller s.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq
from scipy.special import ndtr, roots_legendre

from gpovs.numerics.normal import LOG_ROOT_TWO_PI

Floats = NDArray[np.float64]

_SMALLEST, _LARGEST = 0.1, 1e10
_STEPS = 500
_NODES = 128


def stopping_boundary(s: ArrayLike) -> Floats:
    """b(s), elementwise. Beyond the computed table b²/s grows as 3·log s, its limiting rate."""
    log_s, log_b = _table()
    with np.errstate(divide="ignore"):
        at = np.log(np.asarray(s, dtype=np.float64))
    beyond = (at - log_s[-1]).clip(min=0)
    growth = np.exp(beyond) * (1 + 3 * beyond * math.exp(log_s[-1] - 2 * log_b[-1]))
    return _interpolate(at, log_s, log_b) * np.sqrt(growth)


@cache
def _table() -> tuple[Floats, Floats]:
    """log s and log b(s), starting from the small-s limit b = s²/4."""
    log_s = np.linspace(math.log(_SMALLEST), math.log(_LARGEST), _STEPS + 1)
    log_b = np.full_like(log_s, math.log(_SMALLEST**2 / 4))

    def gain(candidate: float, n: int) -> float:
        log_b[n] = candidate
        return _gain_at_the_boundary(log_s[: n + 1], log_b[: n + 1])

    # b rises with s, and no faster than s².
    widest = 3 * (log_s[1] - log_s[0])
    for n in range(1, _STEPS + 1):
        log_b[n] = brentq(gain, log_b[n - 1], log_b[n - 1] + widest, args=(n,), xtol=1e-9)
    return log_s, log_b


def _gain_at_the_boundary(log_s: Floats, log_b: Floats) -> float:
    """gain(b(s), s) at the last entry of a table, over u = s·cos²θ to smooth both ends."""
    s, w = math.exp(log_s[-1]), math.exp(log_b[-1])
    angles, weights = _quarter_circle()
    u, deviation = s * np.cos(angles) ** 2, math.sqrt(s) * np.sin(angles)
    b = _interpolate(np.log(u), log_s, log_b)
    density = np.exp(-0.5 * (w / deviation) ** 2 - LOG_ROOT_TWO_PI) / deviation
    inside = ndtr((b - w) / deviation) - ndtr((-b - w) / deviation)
    return float((density / 2 - inside / u**2) @ (weights * s * np.sin(2 * angles)))


@cache
def _quarter_circle() -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on (0, π/2)."""
    nodes, weights = roots_legendre(_NODES)
    return (nodes + 1) * math.pi / 4, weights * math.pi / 4


def _interpolate(at: Floats, log_s: Floats, log_b: Floats) -> Floats:
    """b at the values `at` of log s: linear in logs, and in proportion to s² below the table."""
    return np.exp(np.interp(at, log_s, log_b) + 2 * (at - log_s[0]).clip(max=0))
