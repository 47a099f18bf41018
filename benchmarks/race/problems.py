"""The race's problems, each with a way to tell an answer's true gap."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy.stats import poisson

from gpovs import Lattice, problems
from gpovs.problems import Problem

BUDGET = 100


@dataclass(frozen=True)
class LongRunInventory:
    """Zheng and Federgruen's (s, S) instances: holding 1, shortage 9, set-up 64, Poisson demand.

    A replication is 50 periods from the steady state, so its mean is the long-run cost.
    """

    demand: float

    @cache  # noqa: B019
    def _visits(self) -> NDArray[np.float64]:
        """The expected periods of a cycle that begin j below S, by the renewal equation."""
        chance, visits = poisson.pmf(np.arange(200), self.demand), np.zeros(200)
        for j in range(200):
            visits[j] = ((j == 0) + chance[1 : j + 1] @ visits[:j][::-1]) / (1 - chance[0])
        return visits

    def true_mean(self, x: Mapping[str, int]) -> float:
        visits, demands = self._visits()[: x["S"] - x["s"]], np.arange(200)
        left = x["S"] - np.arange(len(visits))[:, None] - demands
        period = np.maximum(left, -9 * left) @ poisson.pmf(demands, self.demand)
        return (64 + visits @ period) / visits.sum()

    def simulate(self, x: Mapping[str, int], rng: np.random.Generator) -> float:
        shares = self._visits()[: x["S"] - x["s"]].cumsum()
        level, cost = x["S"] - shares.searchsorted(rng.random() * shares[-1]), 0
        for demand in rng.poisson(self.demand, 50).tolist():
            level -= demand
            cost += max(level, -9 * level)
            if level <= x["s"]:
                level, cost = x["S"], cost + 64
        return cost / 50


def long_run_inventory(demand: int, s: int, S: int, published: float) -> Problem:
    model, optimum = LongRunInventory(demand), {"s": s, "S": S}
    assert abs(model.true_mean(optimum) - published) < 5e-3
    return Problem(
        name=f"zheng-federgruen-{demand}",
        summary="A long-run (s, S) inventory.",
        space=Lattice({"s": (1, 80), "S": (2, 160)}, constraints="s < S"),
        direction="minimize",
        simulate=model.simulate,
        budget=BUDGET,
        true_mean=model.true_mean,
        optimum=optimum,
    )


def from_simopt(
    name: str, bounds: list[tuple[int, int]] | None, optimum: tuple[int, ...], fresh: int
) -> Problem:
    """True means are averages over `fresh` streams that all points share and no run has seen."""
    from gpovs.integrations.simopt_problems import SimOptProblem

    wrapped = SimOptProblem(name, bounds=bounds)

    @cache
    def average(*levels: int) -> float:
        x = dict(zip(wrapped.space.names, levels, strict=True))
        return np.mean([wrapped.simulate(x, np.random.default_rng([77, i])) for i in range(fresh)])

    return Problem(
        name=name,
        summary=wrapped.problem.class_name,
        space=wrapped.space,
        direction=wrapped.direction,
        simulate=wrapped.simulate,
        budget=BUDGET,
        true_mean=lambda x: average(*x.values()),
        optimum=dict(zip(wrapped.space.names, optimum, strict=True)),
    )


# Zheng and Federgruen's optima are as stockpyl's tests give them. SimOpt's first two are the
# best fresh averages found: by coordinate search, and by screening every plan that fills the room.
PROBLEMS: dict[str, Callable[[], Problem]] = {
    "inventory": problems.inventory,
    "staffing": problems.staffing,
    "ward": problems.ward,
    "buffers": problems.buffers,
    "zf-10": partial(long_run_inventory, 10, 6, 40, 35.022),
    "zf-21": partial(long_run_inventory, 21, 15, 65, 50.406),
    "zf-25": partial(long_run_inventory, 25, 19, 56, 54.262),
    "zf-64": partial(long_run_inventory, 64, 55, 74, 78.402),
    "dualsourcing": partial(from_simopt, "DUALSOURCING-1", [(20, 80), (50, 170)], (49, 115), 50),
    "tables": partial(
        from_simopt, "TABLEALLOCATION-1", [(0, 40), (0, 20), (0, 13), (0, 10)], (3, 4, 3, 5), 300
    ),
    "example-2": partial(from_simopt, "EXAMPLE-2", None, (1, 2, 3, 4), 1),
}


@cache
def problem(name: str) -> Problem:
    return PROBLEMS[name]()


def true_gap(chosen: Problem, x: Mapping[str, int]) -> float:
    """An answer's gap. `Problem.gap` would show one that beats a wrong optimum as a plain 0."""
    gap, means = chosen.gap(x), (chosen.true_mean(x), chosen.true_mean(chosen.optimum))
    assert gap or math.isclose(*means, abs_tol=1e-6), f"{x} beats the optimum of {chosen.name}"
    return gap
