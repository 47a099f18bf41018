"""Simulators with known means: a kind of output, a pattern of means, and how streams are used."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_ndtr, ndtr, pdtr

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Output:
    """A family of distributions, in which a level of 1 moves the mean by about a deviation.

    Attributes:
        mean: From a level to the mean.
        draw: From the mean, two standard normals and a shape between 0 and 1, to one outcome.
    """

    mean: Callable[[Floats], Floats]
    draw: Callable[[float, float, float, float], float]


def _lognormal(mean: float, z: float, _: float, shape: float) -> float:
    sigma = 0.75 + 0.75 * shape
    return mean * math.exp(sigma * z - sigma**2 / 2)


def _zero_or_one(mean: float, z: float, *_: float) -> float:
    return float(ndtr(z) < mean)


def _count(mean: float, z: float, *_: float) -> float:
    return float(pdtr(np.arange(60), mean).searchsorted(ndtr(z)))


def _disaster(mean: float, z: float, other: float, shape: float) -> float:
    """Ordinary days are alike. The means differ by the chance of a loss of 10 to 30 deviations."""
    size = 10 + 20 * shape
    return z + size * (ndtr(other) < mean / size)


OUTPUTS = {
    "normal": Output(lambda t: 10 + 2 * t, lambda mean, z, *_: mean + 2 * z),
    "unequal": Output(lambda t: 10 + 2 * t, lambda mean, z, _, shape: mean + 4**shape * z),
    "common 0/1": Output(lambda t: expit(1.8 * t - 0.5), _zero_or_one),
    "rare 0/1": Output(lambda t: 0.02 + 0.06 * t, _zero_or_one),
    "counts": Output(lambda t: 1.5 + 1.5 * t, _count),
    "exponential": Output(lambda t: 10 + 12 * t, lambda mean, z, *_: -mean * log_ndtr(-z)),
    "lognormal": Output(lambda t: 1 + 1.5 * t, _lognormal),
    "disaster": Output(lambda t: 0.2 + t, _disaster),
    "no noise": Output(lambda t: 10 + 2 * t, lambda mean, *_: mean),
}
# From k uniform draws to how good each alternative is.
PATTERNS: dict[str, Callable[[Floats], Floats]] = {
    "equal": lambda u: 0 * u,
    "close": lambda u: 0.3 * u,
    "spread": lambda u: 2 * u,
    "stands out": lambda u: 0.3 * u + 1.2 * (u == u.max()),
}
# The share of the noise that two alternatives have in common on one stream.
STREAMS = {"own": 0.0, "partly shared": 0.8, "shared": 1.0}


class Instance:
    """One problem of a cell. Its seed decides the direction, the shape and the means."""

    def __init__(self, output: str, pattern: str, streams: str, seed: int) -> None:
        self.rng, self.seed = np.random.default_rng([seed, 1]), seed
        self.kind, self.pattern, self.share = output, pattern, STREAMS[streams]
        self.sign = 1 if seed % 2 else -1
        self.direction = "maximize" if seed % 2 else "minimize"

    def merits(self, k: int) -> Floats:
        return PATTERNS[self.pattern](self.rng.random(k))

    def rank(self, merits: Floats) -> None:
        """Set the means, so that the highest merit is the best in this instance's direction."""
        self.set_levels(merits if self.sign > 0 else merits.max() - merits)

    def set_levels(self, levels: Floats) -> None:
        self.means = OUTPUTS[self.kind].mean(levels)
        self.shapes = np.resize(self.rng.random(len(levels) if self.kind == "unequal" else 1), 999)

    def draw(self, mean: float, index: int, rng: np.random.Generator) -> float:
        common, own = rng.standard_normal((index + 2, 2))[[0, -1]]
        z, other = (math.sqrt(self.share) * common + math.sqrt(1 - self.share) * own).tolist()
        return OUTPUTS[self.kind].draw(mean, z, other, self.shapes[index])

    def simulate(self, index: int, rng: np.random.Generator) -> float:
        return self.draw(self.means[index], index, rng)

    def gap(self, index: int) -> float:
        return float((self.sign * self.means).max() - self.sign * self.means[index])
