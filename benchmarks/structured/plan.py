"""A problem of the race, in the forms that gpovs and its peers take."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpovs import Lattice


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Minimize a cost. A plan is the array of all the decisions' levels, in the space's order.

    Attributes:
        space: Its axes are whole numbers from 0.
        simulate: As gpovs takes it.
        goal: Its keywords `objective`, `subject_to` and `depends_on`.
        cost: A plan's true mean cost.
        least: The least cost, or a bound on it.
        budget: The usual replications.
        limited: The true means that are capped, and `caps` on them.
        measured: Those numbers from a replication's outputs.
        scenarios: If there are any, `simulate` takes one after the plan.
    """

    space: Lattice
    simulate: Callable[..., dict[str, Any]]
    goal: dict[str, Any]
    cost: Callable[[np.ndarray], float]
    least: float
    budget: int
    limited: Callable[[np.ndarray], np.ndarray] = lambda levels: np.zeros(0)
    measured: Callable[[dict[str, Any]], np.ndarray] = lambda outputs: np.zeros(0)
    caps: np.ndarray = field(default_factory=lambda: np.zeros(0))
    scenarios: tuple[str, ...] = ()

    @property
    def tops(self) -> np.ndarray:
        return np.array([axis.levels[-1] for axis in self.space.axes])

    def run(self, levels: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        return self.simulate(self.space.decode(levels), rng)

    def is_feasible(self, levels: np.ndarray) -> bool:
        return bool((self.limited(levels) <= self.caps).all())


@dataclass(frozen=True, kw_only=True)
class Roster(Plan):
    """Limit i follows row i of `cover`·plan, and of `second_cover`·plan if there is one.

    Attributes:
        wages: For each shift.
        loads: The agents that each limit's work would keep busy.
        rate: The requests that an agent finishes in an hour.
    """

    cover: np.ndarray
    wages: np.ndarray
    loads: np.ndarray
    rate: float
    second_cover: np.ndarray | None = None


@dataclass(frozen=True, kw_only=True)
class Store(Plan):
    """A plan is every item's reorder point and then every item's lot; sizes·(their sum) ≤ room."""

    sizes: np.ndarray
    room: float
