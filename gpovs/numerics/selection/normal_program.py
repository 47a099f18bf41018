"""Bellman's equations for selecting among normal alternatives, solved by quadrature on a grid.

The variances follow from the counts, and adding a constant to every mean adds it to the value. So
a state is k counts, and how far each mean has moved relative to the last: a grid of k − 1 axes.

The grid's unit is √(σ̃₁² + σ̃₂²), for the two largest standard deviations that a mean's change
would have if it got the whole budget. The error is of the order of the squared spacing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from gpovs.numerics.selection.compositions import Integers, count_up_to, layers, rank, successors

Floats = NDArray[np.float64]

# The distance in units from the grid's centre to its edge, and to the edge of the part in use.
# Convolution by FFT wraps round at the edge, so the values near it are wrong.
_REACH, _TRUSTED = 7.0, 4.0


@dataclass(frozen=True)
class NormalProgram:
    """The optimal policy on a grid.

    Attributes:
        value: The expected true mean of the final choice.
        actions: By replications made, the counts' rank and the grid's node, what to simulate.
        spacing: The distance between nodes.
    """

    value: float
    actions: list[NDArray[np.int8]]
    spacing: float

    def action(self, counts: Integers, moves: Floats) -> Integers:
        """What to simulate at the nearest node, `batch`; −1 where that is off the trusted grid.

        Args:
            counts: `batch x k` replications, with equal totals.
            moves: `batch x k` changes in the means since the start.
        """
        table = self.actions[counts.sum(axis=-1).max()]
        centre = table.shape[-1] // 2
        offsets = np.rint((moves[..., :-1] - moves[..., -1:]) / self.spacing)
        trusted = (np.abs(offsets) <= centre * _TRUSTED / _REACH).all(axis=-1, keepdims=True)
        nodes = centre + np.where(trusted, offsets, 0).astype(np.int64)
        return np.where(trusted[..., 0], table[rank(counts), *np.moveaxis(nodes, -1, 0)], -1)


def table_size(k: int, budget: int) -> int:
    """How many values of an action in a state `solve` works through."""
    return k * count_up_to(budget, k) * _nodes_per_axis(k) ** (k - 1)


def solve(means: Floats, spreads: Floats) -> NormalProgram:
    """Work back from V_N = maxᵢ μᵢ by Vₙ(μ) = maxᵢ E[Vₙ₊₁(μ + σ̃ᵢZeᵢ)].

    Z is approximated by a continuous-time random walk on the grid. It has the right variance even
    for steps finer than the grid, and its expectation is a product in Fourier space.

    Args:
        means: The `k` prior means, for k ≥ 2.
        spreads: `(budget + 1) x k`, the variance of a mean's change over its first n replications.
    """
    budget, k = len(spreads) - 1, len(means)
    nodes = _nodes_per_axis(k)
    shape, centre = (nodes,) * (k - 1), nodes // 2
    unit = np.sqrt(np.sort(spreads[-1])[-2:].sum()) or 1.0
    spacing = float(unit * _REACH / centre)
    jumps, decays = np.diff(spreads, axis=0) / spacing**2, _decays(shape)

    moves = spacing * (np.moveaxis(np.indices(shape), 0, -1) - centre)
    lead = (moves + (means[:-1] - means[-1])).max(axis=-1, initial=0.0)
    *earlier, final = layers(budget, k)
    values, actions = [lead] * len(final), []
    for layer in reversed(earlier):
        spectra = [fft.rfftn(each) for each in values]
        values, best = [], []
        for counts, following in zip(layer, successors(layer), strict=True):
            walks = [np.exp(-jumps[n, i] * decays[i]) for i, n in enumerate(counts)]
            worth = [fft.irfftn(spectra[j] * w) for j, w in zip(following, walks, strict=True)]
            values.append(np.max(worth, axis=0))
            best.append(np.argmax(worth, axis=0).astype(np.int8))
        actions.append(np.stack(best))
    return NormalProgram(float(means[-1] + values[0][(centre,) * (k - 1)]), actions[::-1], spacing)


def _nodes_per_axis(k: int) -> int:
    return {2: 4096, 3: 256}.get(k, 64)


def _decays(shape: tuple[int, ...]) -> list[Floats]:
    """1 − cos(ω·eᵢ) for each alternative: how fast its walk damps each frequency ω of `rfftn`."""
    frequencies = np.ix_(*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1]))
    # A change in the last mean moves every difference at once.
    return [1 - np.cos(2 * np.pi * each) for each in (*frequencies, sum(frequencies))]
