"""Stores of (s, S) items, with the exact cost of every rule."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.stats import poisson

from benchmarks.structured.plan import Store
from gpovs import Array, Lattice

_PERIODS = 50


def _tables(demand: float, short: float, setup: float, top: int) -> tuple[np.ndarray, ...]:
    """The long-run cost and stock of each reorder point s and lot q, and the renewal sums.

    An order brings the level up to s + 1 + q once it is at or below s.
    """
    chances, visits = poisson.pmf(np.arange(2 * top + 80), demand), np.zeros(top + 1)
    for j in range(top + 1):
        visits[j] = ((j == 0) + chances[1 : j + 1] @ visits[:j][::-1]) / (1 - chances[0])
    left = np.arange(2 * top + 2)[:, None] - np.arange(len(chances))
    held, owed = left.clip(min=0) @ chances, (-left).clip(min=0) @ chances
    s, q, j = np.indices((top + 1,) * 3)
    shares, levels = (j <= q) * visits / visits.cumsum()[:, None], (s + 1 + q - j).clip(min=0)
    stock, shortage = ((shares * each[levels]).sum(axis=-1) for each in (held, owed))
    return stock + short * shortage + setup / visits.cumsum(), stock, visits.cumsum()


def store(count: int, seed: int, *, budget: int, simulated_cap: bool = False) -> Store:
    """The cap is 0.8 of what the best rules would take: in shelf room, or in mean stock held."""
    draw, top = np.random.default_rng(seed), 60
    demands, short = draw.uniform(3, 25, count), draw.uniform(4, 12, count)
    setups, sizes = draw.uniform(15, 50, count), draw.integers(1, 4, count)
    tables = zip(*map(_tables, demands, short, setups, [top] * count), strict=True)
    costs, stocks, renewals = map(np.array, tables)
    s, q = np.indices(costs.shape[1:])
    uses, items = sizes[:, None, None] * (stocks if simulated_cap else s + q), np.arange(count)
    best = costs.reshape(count, -1).argmin(axis=1)
    room = round(0.8 * uses.reshape(count, -1)[items, best].sum())

    def simulate(x: dict, rng: np.random.Generator) -> dict[str, np.ndarray]:
        target, start = x["s"] + 1 + x["q"], rng.random(count) * renewals[items, x["q"]]
        level, (cost, stock) = (
            target - (renewals < start[:, None]).sum(axis=1),
            np.zeros((2, count)),
        )
        for demand in rng.poisson(demands, (_PERIODS, count)):
            level = level - demand
            cost += np.maximum(level, -short * level) + setups * (level <= x["s"])
            stock += level.clip(min=0)
            level = np.where(level <= x["s"], target, level)
        return {"cost": cost / _PERIODS} | ({"stock": stock / _PERIODS} if simulated_cap else {})

    goal = {"objective": "sum(cost)", "depends_on": {"cost": ["s", "q"]}}
    limits = {}
    if simulated_cap:
        goal["depends_on"]["stock"], goal["subject_to"] = ["s", "q"], f"size @ stock <= {room}"
        limits = {
            "limited": lambda plan: uses[items, plan[:count], plan[count:]].sum(keepdims=True),
            "measured": lambda outputs: np.array([sizes @ outputs["stock"]]),
            "caps": np.array([room]),
        }
    return Store(
        space=Lattice(
            dict.fromkeys("sq", Array(count, (0, top))),
            constants={"size": sizes},
            constraints=None if simulated_cap else f"size @ (s + q) <= {room}",
        ),
        simulate=simulate,
        goal=goal,
        cost=lambda plan: costs[items, plan[:count], plan[count:]].sum(),
        least=_least(costs.reshape(count, -1), uses.reshape(count, -1), room),
        budget=budget,
        sizes=sizes,
        room=room,
        **limits,
    )


def _least(costs: np.ndarray, uses: np.ndarray, room: float) -> float:
    """Lagrange's bound on one option of each item within the room. Mixing one item attains it."""
    found = minimize_scalar(
        lambda price: price * room - (costs + price * uses).min(axis=1).sum(),
        bounds=(0, 20),
        options={"xatol": 1e-9},
    )
    return float(-found.fun)
