"""Stores by Thompson sampling, with a GP for each item on its own reorder point and lot."""

from __future__ import annotations

import numpy as np

from benchmarks.structured.peers.answer import Answer
from benchmarks.structured.plan import Store


class _Surfaces:
    """One output of every item, with a fixed power-exponential kernel and a constant mean."""

    def __init__(
        self, store: Store, length: float, power: float, amplitude: float, noise: float
    ) -> None:
        levels, count = np.arange(store.tops[0] + 1), len(store.sizes)
        # Costs bend most near zero, so the kernel is on the levels' square roots.
        at = np.sqrt(levels + 4)
        at = at / np.ptp(at)
        self.kernel = amplitude * np.exp(-((np.abs(at[:, None] - at) / length) ** power))
        self.root, self.noise = np.linalg.cholesky(self.kernel).astype(np.float32), noise
        self.s, self.q = np.zeros((2, count, 0), dtype=int)
        self.seen, self.inverse = np.zeros((count, 0)), np.zeros((count, 0, 0))

    def _weights(self, s: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The kriging weights of the data at one rule for each item, and the variance there."""
        between = self.kernel[self.s, s[:, None]] * self.kernel[self.q, q[:, None]]
        weights = (self.inverse @ between[..., None])[..., 0]
        return weights, self.kernel[0, 0] ** 2 - (weights * between).sum(axis=1)

    def variances(self, levels: np.ndarray) -> np.ndarray:
        return self._weights(*np.split(levels, 2))[1]

    def add(self, levels: np.ndarray, values: np.ndarray) -> None:
        s, q = np.split(levels, 2)
        weights, variance = self._weights(s, q)
        # A new row and column change the covariance's inverse by a matrix of rank one.
        edge = np.c_[weights, -np.ones(len(s))] / np.sqrt(variance + self.noise**2)[:, None]
        inverse = edge[:, :, None] * edge[:, None]
        inverse[:, :-1, :-1] += self.inverse
        self.inverse, self.seen = inverse, np.c_[self.seen, values]
        self.s, self.q = np.c_[self.s, s], np.c_[self.q, q]

    def surfaces(self, rng: np.random.Generator | None = None) -> np.ndarray:
        """The posterior mean, `items x s x q`; or with `rng`, a draw."""
        mean = np.median(self.seen, axis=1, keepdims=True)
        residuals, prior = self.seen - mean, np.float32(0)
        if rng is not None:
            # Matheron's rule: a prior draw, corrected by how far it misses the data.
            normals = rng.standard_normal((len(mean), *self.root.shape), dtype=np.float32)
            prior = self.root @ normals @ self.root.T
            residuals -= prior[np.arange(len(mean))[:, None], self.s, self.q]
            residuals -= self.noise * rng.normal(size=residuals.shape)
        pulls = self.kernel[self.s] * (self.inverse @ residuals[..., None])
        moved = pulls.transpose(0, 2, 1) @ self.kernel[self.q]
        return (mean[..., None] + moved).astype(np.float32) + prior


def _within(costs: np.ndarray, uses: np.ndarray, room: float, halvings: int) -> np.ndarray:
    """The rules that are cheapest at the lowest price of room at which they fit."""
    side, items = costs.shape[-1], np.arange(len(costs))
    costs, uses = costs.reshape(len(items), -1), uses.reshape(len(items), -1)
    low, high, best = -6.0, 3.0, None
    for _ in range(halvings):
        middle = (low + high) / 2
        chosen = (costs + np.float32(np.exp(middle)) * uses).argmin(axis=1)
        if uses[items, chosen].sum() <= room:
            high, best = middle, chosen
        else:
            low = middle
    return np.concatenate(np.divmod(uses.argmin(axis=1) if best is None else best, side))


def thompson(
    store: Store,
    budget: int,
    rng: np.random.Generator,
    *,
    length: float = 0.3,
    power: float = 1.9,
    amplitude: float = 0.35,
    noise: float = 0.05,
    margin: float = 1.5,
) -> Answer:
    """Simulate the best rules of one draw of all the log costs, and answer by the posterior mean.

    A simulated cap has a GP for each item's stock, and the answer leaves `margin` standard errors.
    Tuned: the kernel of the log cost, its `noise`, and `margin`.
    """
    simulated, sizes = bool(len(store.caps)), store.sizes[:, None, None].astype(np.float32)
    cost = _Surfaces(store, length, power, amplitude, noise)
    # Stock is nearly linear in the rule, so its kernel is long and smooth.
    stock = _Surfaces(store, length=2, power=1.95, amplitude=30, noise=0.8)
    uses = sizes * np.indices(cost.kernel.shape).sum(axis=0, dtype=np.float32)
    levels = _within(rng.random(uses.shape, dtype=np.float32), uses, store.room, 9)
    for _ in range(budget):
        outputs = store.run(levels, rng)
        cost.add(levels, np.log(outputs["cost"]))
        if simulated:
            stock.add(levels, outputs["stock"])
            uses = sizes * stock.surfaces().clip(min=0)
        levels = _within(np.exp(cost.surfaces(rng)), uses, store.room, 9)
    costs = np.exp(cost.surfaces())
    levels = _within(costs, uses, store.room, 20)
    if simulated:
        error = np.sqrt(store.sizes**2 @ stock.variances(levels))
        levels = _within(costs, uses, store.room - margin * error, 20)
    return Answer(levels, True)
