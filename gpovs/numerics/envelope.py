"""The expected rise of an upper envelope of lines, by a scan that needs no sort.

For lines aᵢ + bᵢZ and a standard normal Z,

    E[maxᵢ aᵢ + bᵢZ] − maxᵢ aᵢ = Σⱼ |Δbⱼ| f(−|cⱼ|),

where the envelope changes slope by Δbⱼ at Z = cⱼ and f(z) = φ(z) + zΦ(z). With the intercepts in
falling order, a line can reach the envelope at Z > 0 only if its slope beats every slope before
it, and at Z < 0 only if it is below them all. So one sort of the intercepts serves every set of
slopes, and each set takes one pass.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from gpovs.numerics.compiling import compiled
from gpovs.numerics.normal import LOG_ROOT_TWO_PI, scalar_log_loss

Floats = NDArray[np.float64]
Indices = NDArray[np.uintp]

# A term this far below the sum, in logs, cannot change a float64.
_NEGLIGIBLE = 40.0


@compiled()
def workspace(size: int) -> tuple[Indices, Floats]:
    """Room for one side of an envelope of `size` lines: which lines, and their kinks."""
    return np.empty(size, np.uintp), np.empty(size)


@compiled(error_model="numpy")
def scan_side(a: Floats, b: Floats, side: float, lines: Indices, kinks: Floats) -> int:
    """Find the envelope of aᵢ + side·bᵢZ over Z ≥ 0, for intercepts `a` in falling order.

    Returns:
        The number n of kinks. Line `lines[j]` takes over at Z = `kinks[j]`, for j in 1..n.
    """
    lines[0], kinks[0] = 0, 0.0
    records, record = 0, side * b[0]
    for i in range(len(a)):
        if side * b[i] > record:
            record = side * b[i]
            records += 1
            lines[records] = i
    # The stack of lines on the envelope overwrites the records that it has used.
    top = 0
    for i in lines[1 : records + 1]:
        while True:
            fall, gain = a[lines[top]] - a[i], side * (b[i] - b[lines[top]])
            # The first line stays even if it only ties at Z = 0: both sides start from it.
            if top == 0 or fall > kinks[top] * gain:
                break
            top -= 1
        top += 1
        lines[top], kinks[top] = i, fall / gain
    return top


@compiled(error_model="numpy")
def add_side(
    total: float, b: Floats, scale: float, lines: Indices, kinks: Floats, count: int
) -> float:
    """Add Σⱼ scale·|Δbⱼ| f(−cⱼ/scale) over one side's kinks to `total`, all in logs."""
    if count == 0:
        return total
    # Kinks rise, so no term exceeds the whole change of slope times the loss at its own kink.
    log_whole = math.log(abs(b[lines[count]] - b[0])) + math.log(scale)
    for j in range(1, count + 1):
        loss = scalar_log_loss(kinks[j] / scale)
        if log_whole + loss <= total - _NEGLIGIBLE:
            break
        term = math.log(abs(b[lines[j]] - b[lines[j - 1]])) + math.log(scale) + loss
        total = np.logaddexp(total, term)
    return total


@compiled()
def log_expected_rise(a: Floats, slopes: Floats, scales: Floats) -> Floats:
    """log(E[maxᵢ aᵢ + s·bᵢZ] − a₀) for each row b of `slopes` and its factor s ≥ 0 in `scales`.

    Args:
        a: `k` intercepts in falling order.
        slopes: `m x k`.
        scales: `m`.

    Returns:
        `m` values; −inf where the envelope is one line.
    """
    lines, kinks = workspace(len(a))
    values = np.full(len(slopes), -np.inf)
    for row, b in enumerate(slopes):
        if scales[row] > 0:
            for side in (1.0, -1.0):
                count = scan_side(a, b, side, lines, kinks)
                values[row] = add_side(values[row], b, scales[row], lines, kinks, count)
    return values


@compiled()
def log_rise_gradient(a: Floats, slopes: Floats, values: Floats) -> Floats:
    """The gradient in `slopes`, `m x k`, of `values = log_expected_rise(a, slopes, 1)`.

    A kink's term |Δb| f(−Δa/|Δb|) has the derivative φ(c) in |Δb|.
    """
    lines, kinks = workspace(len(a))
    gradient = np.zeros_like(slopes)
    for row, b in enumerate(slopes):
        if values[row] == -np.inf:
            continue
        for side in (1.0, -1.0):
            for j in range(1, scan_side(a, b, side, lines, kinks) + 1):
                # Capped, since so far out the difference of two huge logs is rounding error.
                log_pull = min(-0.5 * kinks[j] ** 2 - LOG_ROOT_TWO_PI - values[row], 600.0)
                gradient[row, lines[j]] += side * math.exp(log_pull)
                gradient[row, lines[j - 1]] -= side * math.exp(log_pull)
    return gradient


def warm_up() -> None:
    """Load numba's runtime now. The first call of any compiled function pays most of a second."""
    log_expected_rise(np.zeros(1), np.zeros((1, 1)), np.ones(1))


@compiled()
def log_expected_rises(a: Floats, slopes: Floats, scales: Floats) -> Floats:
    """`log_expected_rise` for each of a batch of problems, whose intercepts are in any order."""
    values = np.empty(scales.shape)
    for problem in range(len(a)):
        order = np.argsort(-a[problem])
        ordered = np.ascontiguousarray(slopes[problem][:, order])
        # Assigning a whole row would take numba seconds more to compile.
        for row, value in enumerate(log_expected_rise(a[problem][order], ordered, scales[problem])):
            values[problem, row] = value
    return values
