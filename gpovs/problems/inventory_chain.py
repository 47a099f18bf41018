"""The exact mean cost of an (s, S) policy."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import toeplitz
from scipy.stats import poisson

from gpovs.problems.inventory_policy import Inventory


def mean_cost(model: Inventory, x: Mapping[str, int]) -> float:
    """The mean of `model.simulate` at `x`.

    The level just after ordering is a Markov chain on S, S - 1, ..., s. Demand D has no upper
    bound, but nothing is truncated: its tail enters through E[D; D > m] = λ·P(D > m - 1).
    """
    rate = model.mean_demand
    level = np.arange(x["S"], x["s"] - 1, -1)
    slack = level - x["s"]  # The largest demand that triggers no order.

    short = rate * poisson.sf(level - 1, rate) - level * poisson.sf(level, rate)
    held = level - rate + short
    closing_cost = model.holding_cost * held + model.shortage_cost * short

    reorder = poisson.sf(slack, rate)
    ordered = (x["S"] - level) * reorder + rate * poisson.sf(slack - 1, rate)
    next_order_cost = model.setup_cost * reorder + model.unit_cost * ordered

    transition = np.triu(toeplitz(poisson.pmf(x["S"] - level, rate)))
    transition[:, 0] += reorder

    chance = (level == x["S"]).astype(float)
    total = chance @ closing_cost
    for _ in range(model.periods - 1):
        total += chance @ next_order_cost
        chance = chance @ transition
        total += chance @ closing_cost
    return float(total / model.periods)
