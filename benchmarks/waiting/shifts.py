"""Small rosters whose calls are Poisson in each period, so that every mean is exact."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import milp
from scipy.stats import poisson

from gpovs import Lattice

_CALLS_AN_AGENT, _MOST_AGENTS, _PRICE_OF_A_CALL = 3, 25, 40


@dataclass(frozen=True)
class Shifts:
    """Calls beyond what a period's agents can take are lost.

    Attributes:
        cover: `periods x shifts`, 1 where a shift works.
        loads: Each period's mean calls.
        wages: For each shift.
        limit: On the mean calls lost in each of some `spans` of equal length. With none, each
            lost call has a price.
    """

    cover: np.ndarray
    loads: np.ndarray
    wages: np.ndarray
    limit: float | None = None
    spans: int = 1

    @cached_property
    def space(self) -> Lattice:
        return Lattice({f"s{shift}": (1, _MOST_AGENTS) for shift in range(len(self.wages))})

    @property
    def goal(self) -> dict[str, Any]:
        if self.limit is None:
            return {"output": "cost"}
        bill = " + ".join(f"{wage}*s{shift}" for shift, wage in enumerate(self.wages))
        return {"objective": bill, "subject_to": f"lost <= {self.limit}"}

    def simulate(self, x: Mapping[str, int], rng: np.random.Generator) -> dict[str, Any]:
        agents = np.array(list(x.values()))
        lost = (rng.poisson(self.loads) - _CALLS_AN_AGENT * self.cover @ agents).clip(min=0)
        cost = self.wages @ agents + _PRICE_OF_A_CALL * lost.sum()
        return {"cost": float(cost), "lost": lost.reshape(self.spans, -1).sum(axis=1)}

    def score(self, x: Mapping[str, int]) -> tuple[float, bool]:
        """The percentage by which the mean cost exceeds the least, and whether the limits hold."""
        agents = np.array(list(x.values()))
        lost = _mean_lost(self.loads, self.cover @ agents)
        cost = self.wages @ agents + _PRICE_OF_A_CALL * lost.sum() * (self.limit is None)
        worst = lost.reshape(self.spans, -1).sum(axis=1).max()
        return 100 * (cost / self.least - 1), self.limit is None or worst <= self.limit

    @cached_property
    def least(self) -> float:
        """By an integer programme, in which each period takes one size of crew."""
        crews, (periods, shifts) = np.arange(2 * _MOST_AGENTS + 1), self.cover.shape
        lost = _mean_lost(self.loads[:, None], crews)
        one = np.kron(np.eye(periods), np.ones(len(crews)))
        spans = (one * lost.ravel()).reshape(self.spans, -1, lost.size).sum(axis=1)
        prices = _PRICE_OF_A_CALL * lost.ravel() * (self.limit is None)
        return milp(
            np.r_[self.wages, prices],
            constraints=[
                (np.c_[0 * self.cover, one], 1, 1),
                (np.c_[-self.cover, np.kron(np.eye(periods), crews)], 0, 0),
                (np.c_[np.zeros((self.spans, shifts)), spans], 0, self.limit or np.inf),
            ],
            integrality=1,
            bounds=([1] * shifts + [0] * lost.size, [_MOST_AGENTS] * shifts + [1] * lost.size),
            options={"mip_rel_gap": 0},
        ).fun


def _mean_lost(loads: np.ndarray, crews: np.ndarray) -> np.ndarray:
    """E max(N − c, 0) = λ·P(N ≥ c) − c·P(N > c), for N Poisson with mean λ."""
    room = _CALLS_AN_AGENT * crews
    return loads * poisson.sf(room - 1, loads) - room * poisson.sf(room, loads)


_TWO = np.array([[1, 0], [1, 1], [0, 1]]), np.array([30, 70, 40]), np.array([80, 80])
_EIGHT = (
    np.eye(8, dtype=int) + np.roll(np.eye(8, dtype=int), 1, axis=0),
    np.array([30, 45, 70, 85, 60, 75, 55, 35]),
    np.array([90, 80, 80, 85, 80, 95, 100, 110]),
)
PROBLEMS = {
    "2 axes, 3 limits": Shifts(*_TWO, limit=1, spans=3),
    "8 axes": Shifts(*_EIGHT),
    "8 axes, 2 limits": Shifts(*_EIGHT, limit=4, spans=2),
    "8 axes, 8 limits": Shifts(*_EIGHT, limit=1, spans=8),
}
