"""The constants of the classical selection procedures."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr
from scipy.stats import chi2, norm


@cache
def bechhofer_constant(k: int, confidence: float) -> float:
    """h with ∫ Φ(z + h)^(k−1) φ(z) dz = P*, so that n = ⌈(hσ/δ)²⌉ replications of each suffice."""

    def error_rate(h: float) -> float:
        def integrand(z: float) -> float:
            return -np.expm1((k - 1) * log_ndtr(z + h)) * norm.pdf(z)

        return quad(integrand, -12, 12, epsabs=0, epsrel=1e-12, points=[0])[0]

    return _solve(error_rate, 1 - confidence) if k > 1 else 0.0


@cache
def rinott_constant(k: int, first_stage: int, confidence: float) -> float:
    """h with E[ E[Φ(h/√(ν/X + ν/Y)) | Y]^(k−1) ] = P*, for X, Y ~ χ² with ν = n₀ − 1 freedoms."""
    nu = first_stage - 1
    # On a log scale the densities are smooth and fall fast, so the trapezoid rule is very exact.
    x = np.geomspace(chi2.ppf(1e-16, nu), chi2.isf(1e-16, nu), 500)
    weights = x * chi2.pdf(x, nu)
    weights /= weights.sum()
    scale = 1 / np.sqrt(nu / x[:, None] + nu / x)

    def error_rate(h: float) -> float:
        return -np.expm1((k - 1) * np.log1p(-ndtr(-h * scale) @ weights)) @ weights

    return _solve(error_rate, 1 - confidence) if k > 1 else 0.0


def _solve(error_rate: Callable[[float], float], allowed: float) -> float:
    """The least h ≥ 0 at which a falling `error_rate` is within what is `allowed`."""
    if error_rate(0.0) <= allowed:
        return 0.0
    high = 4.0
    while error_rate(high) > allowed:
        high *= 2
    return brentq(lambda h: error_rate(h) - allowed, 0.0, high, xtol=1e-12)
