"""Upper bounds on the envelope's expected rise when its slopes are known only roughly."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gpovs.numerics.compiling import compiled
from gpovs.numerics.envelope import Floats, Indices, add_side, scan_side, workspace

_SECANT_STEPS = 3


@compiled()
def _log_bound(
    a: Floats,
    b: Floats,
    scale: float,
    s: Floats,
    radius: float,
    room: tuple[Floats, tuple[Indices, Floats]],
) -> float:
    """The log rise if each slope scale·bᵢ moves by sᵢ·radius in the direction that raises it."""
    moved, (lines, kinks) = room
    total = -np.inf
    for side in (1.0, -1.0):
        for i in range(len(a)):
            moved[i] = side * scale * b[i] + radius * s[i]
        total = add_side(total, moved, 1.0, lines, kinks, scan_side(a, moved, 1.0, lines, kinks))
    return total


@compiled()
def log_bound(a: Floats, b: Floats, s: Floats, radius: float) -> float:
    """A bound on the log rise of any slopes b′ with |(b′ᵢ − b′₀) − (bᵢ − b₀)| ≤ sᵢ·radius."""
    return _log_bound(a, b, 1.0, s, radius, (np.empty(len(a)), workspace(len(a))))


@compiled(error_model="numpy")
def safe_radii(
    a: Floats, slopes: Floats, scales: Floats, s: Floats, values: Floats, best: float, guess: float
) -> Floats:
    """For each row of slopes, a radius within which `log_bound` stays at or below `best`.

    The bound is convex in the radius, so a chord between two trials lies above it: where the
    chord crosses `best` is safe.

    Args:
        a: `k` intercepts in falling order.
        slopes: `m x k`, each row to be multiplied by its entry in `scales`.
        scales: `m`.
        s: `k`, with s₀ = 0.
        values: `m` log rises at radius 0. A row above `best` gets the radius 0.
        best: The log value not to exceed.
        guess: A radius to try first for a row whose own value is negligible.
    """
    room = np.empty(len(a)), workspace(len(a))
    radii = np.zeros(len(slopes))
    for row, b in enumerate(slopes):
        if values[row] >= best:
            continue
        inner, inner_value = 0.0, math.exp(values[row] - best)
        outer, outer_value = np.inf, np.inf
        trial = guess * (1 - inner_value)
        for _ in range(_SECANT_STEPS):
            value = math.exp(_log_bound(a, b, scales[row], s, trial, room) - best)
            if value <= 1:
                inner, inner_value = trial, value
            else:
                outer, outer_value = trial, value
            chord = (outer - inner) * (1 - inner_value) / (outer_value - inner_value)
            radii[row] = inner + chord if math.isfinite(chord) else inner
            if outer < 1.3 * radii[row]:
                break
            trial = 1.7 * trial if outer == np.inf else 0.5 * (radii[row] + outer)
    return radii


@compiled(error_model="numpy")
def squared_distance(product: Any, uu: float, vv: Any) -> Any:
    """The squared distance from v to the segment [−u, u], given |u·v|, u·u and v·v."""
    share = np.minimum(product / uu, 1.0)
    return vv - share * (2 * product - share * uu)


@compiled(error_model="numpy")
def within_balls(
    covariances: Floats, scales: Floats, norms: Floats, centres: Floats, radii: Floats
) -> np.ndarray:
    """Which of k vectors v lie within its radius of any of m segments [−u, u].

    Args:
        covariances: `m x k`; u·v is covariances[j, i] · centres[0, j] · scales[i].
        scales: `k`.
        norms: `k` squared lengths v·v.
        centres: `2 x m`, the scales and squared lengths of the u.
        radii: `m`.
    """
    inside = np.zeros(len(norms), np.bool_)
    for j, row in enumerate(covariances):
        scale, norm, reach = centres[0, j], centres[1, j], radii[j] ** 2
        if norm <= 0 or reach <= 0:
            continue
        for i in range(len(norms)):
            inside[i] |= squared_distance(abs(row[i]) * scale * scales[i], norm, norms[i]) <= reach
    return inside
