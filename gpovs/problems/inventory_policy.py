"""Koenig and Law's periodic-review inventory under an (s, S) policy."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Inventory:
    """One product with Poisson demand, immediate delivery and backlogging.

    The level starts at S. A period that starts below s orders up to S; then demand is met or
    backlogged, and the closing level pays for each unit held or short.
    """

    mean_demand: float = 25.0
    periods: int = 30
    setup_cost: float = 32.0
    unit_cost: float = 3.0
    holding_cost: float = 1.0
    shortage_cost: float = 5.0

    def simulate(self, x: Mapping[str, int], rng: np.random.Generator) -> float:
        """The average cost a period of one run with reorder point `s` and target level `S`."""
        level, cost = x["S"], 0.0
        for demand in rng.poisson(self.mean_demand, self.periods).tolist():
            if level < x["s"]:
                cost += self.setup_cost + self.unit_cost * (x["S"] - level)
                level = x["S"]
            level -= demand
            cost += self.holding_cost * max(level, 0) + self.shortage_cost * max(-level, 0)
        return cost / self.periods
