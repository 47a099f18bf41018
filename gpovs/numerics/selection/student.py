"""The loss function of Student's t, accurate far into the tail."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaln, stdtr

_FAR = 10.0


def log_student_density(c: ArrayLike, freedoms: ArrayLike) -> NDArray[np.float64]:
    c, nu = np.asarray(c), np.asarray(freedoms)
    return -(nu + 1) / 2 * np.log1p(c * c / nu) - np.log(nu) / 2 - betaln(nu / 2, 0.5)


def log_student_loss(c: ArrayLike, freedoms: ArrayLike) -> NDArray[np.float64]:
    """log E[(T − |c|)⁺] = log((ν + c²)/(ν − 1)·t(c) − |c|·P(T > |c|)), for ν > 1 `freedoms`."""
    c, nu = np.broadcast_arrays(np.abs(c).clip(max=1e150), freedoms)
    near = c < _FAR
    values = log_student_density(c, nu)
    z, n = c[near], nu[near]
    values[near] = np.log((n + z * z) / (n - 1) * np.exp(values[near]) - z * stdtr(n, -z))
    if not near.all():
        # The difference cancels out here. P(T > c) = t(c)·(ν + c²)/(νc)·F, where F is the
        # hypergeometric series ₂F₁(½, 1; ν/2 + 1; −ν/c²), so sum 1 − F directly.
        z, n, j = c[~near], nu[~near], np.arange(20.0)[:, None]
        shortfall = -np.cumprod(-(j + 0.5) / (n / 2 + 1 + j) * n / z**2, axis=0).sum(axis=0)
        values[~near] += np.log((n + z * z) / n * (1 / (n - 1) + shortfall))
    return values
