"""Problems whose every output has an exact mean. Each space is a box, which suits the peers.

Those whose names end in "-trial" have other parameters, and the methods were built on them.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd
from scipy.stats import poisson

from benchmarks.common import output_path
from gpovs import Lattice
from gpovs.problems import call_centre_chain, flow_line_chain, inventory_chain
from gpovs.problems.call_centre import CallCentre
from gpovs.problems.flow_line import FlowLine
from gpovs.problems.hospital_ward import Ward
from gpovs.problems.inventory_policy import Inventory

BUDGET = 100
Point = Mapping[str, int]
Outputs = dict[str, float]


@dataclass(frozen=True)
class Plans:
    """Minimize the `prices` of the axes, or the output "cost" if there are none, within `limits`.

    A limit is an output, 1 for a floor or −1 for a cap, and a bound. The trade-off is between the
    cost and the first limited output.
    """

    name: str
    space: Lattice
    simulate: Callable[[Point, np.random.Generator], Outputs]
    means: Callable[[Point], Outputs]
    prices: dict[str, float]
    limits: list[tuple[str, int, float]]
    today: Point

    def price(self, x: Point) -> float:
        return float(sum(price * x[name] for name, price in self.prices.items()))

    @property
    def objective(self) -> str:
        return " + ".join(f"{price}*{name}" for name, price in self.prices.items()) or "cost"

    @property
    def subject_to(self) -> list[str]:
        return [f"{y} {'>=' if sign > 0 else '<='} {bound}" for y, sign, bound in self.limits]

    @cached_property
    def truth(self) -> pd.DataFrame:
        """A row for each point in the space's order: its means, and whether it is `feasible`."""
        file = output_path(f"planning-{self.name}.csv")
        if not file.exists():
            rows = [{"cost": self.price(x)} | self.means(x) for x in self.space]
            pd.DataFrame(rows).to_csv(file, index=False)
        table = pd.read_csv(file)
        met = [sign * (table[y] - bound) >= 0 for y, sign, bound in self.limits]
        return table.assign(feasible=np.all(met, axis=0))

    @property
    def least_cost(self) -> float:
        return self.truth.cost[self.truth.feasible].min()

    def row(self, x: Point) -> int:
        positions = [axis.position(x[axis.name]) for axis in self.space.axes]
        return int(np.ravel_multi_index(positions, [len(axis) for axis in self.space.axes]))


def _calls(name: str, centre: CallCentre, periods: int, cap: float, today: int) -> Plans:
    """Three shifts, and a cap on the share of callers who hang up in each period."""
    calls = np.reshape(centre.calls_per_hour, (periods, -1))

    def shares(hang_ups: np.ndarray) -> Outputs:
        by_period = hang_ups.reshape(periods, -1).sum(axis=1) / calls.sum(axis=1)
        return {f"lost{i}": float(share) for i, share in enumerate(by_period)}

    return Plans(
        name,
        Lattice({shift.name: (1, 20) for shift in centre.shifts}),
        lambda x, rng: shares(calls.ravel() * centre.simulate_by_hour(x, rng)["lost"]),
        lambda x: shares(call_centre_chain.mean_hang_ups(centre, x)),
        {shift.name: 120 for shift in centre.shifts},
        [(f"lost{i}", -1, cap) for i in range(periods)],
        {shift.name: today for shift in centre.shifts},
    )


def _stock(name: str, model: Inventory, cap: float) -> Plans:
    """An (s, s + Q) policy with a noisy cost, and a cap on the backlog, which is skewed."""
    free = {"setup_cost": 0, "unit_cost": 0, "holding_cost": 0}
    parts = {
        "cost": replace(model, shortage_cost=0),
        "backlog": replace(model, **free, shortage_cost=1),
    }

    def policy(x: Point) -> Point:
        return {"s": x["s"], "S": x["s"] + x["Q"]}

    return Plans(
        name,
        Lattice({"s": (1, 60), "Q": (1, 80)}),
        lambda x, rng: {y: m.simulate(policy(x), copy.deepcopy(rng)) for y, m in parts.items()},
        lambda x: {y: inventory_chain.mean_cost(m, policy(x)) for y, m in parts.items()},
        {},
        [("backlog", -1, cap)],
        {"s": 35, "Q": 30},
    )


def _ward(name: str, model: Ward, cap: float) -> Plans:
    """Doctors and nurses, and a cap on the hours waited, which explode with too few."""
    waiting = replace(model, nurse_wage=0, doctor_wage=0, cost_per_hour_waited=1)
    return Plans(
        name,
        Lattice({"doctors": (1, 20), "nurses": (1, 30)}),
        lambda x, rng: {"waited": waiting.simulate(x, rng)["cost"]},
        lambda x: {"waited": waiting.mean_cost(x)},
        {"doctors": model.doctor_wage, "nurses": model.nurse_wage},
        [("waited", -1, cap)],
        {"doctors": 12, "nurses": 20},
    )


def _line(name: str, rates: tuple[int, int], prices: tuple[int, ...], floor: float) -> Plans:
    """Three speeds and two buffers, and a floor on the throughput."""
    space = Lattice(
        dict.fromkeys(["r1", "r2", "r3"], rates) | dict.fromkeys(["b1", "b2"], (1, 8)),
    )
    return Plans(
        name,
        space,
        lambda x, rng: {"throughput": FlowLine().simulate(x, rng)},
        lambda x: {"throughput": flow_line_chain.throughput(x)},
        dict(zip(space.names, prices, strict=True)),
        [("throughput", 1, floor)],
        dict(zip(space.names, [rates[1] - 1] * 3 + [5, 5], strict=True)),
    )


def _kit(name: str, demands: tuple[int, ...], prices: tuple[int, ...], floor: float) -> Plans:
    """Spares of three parts, and a floor on the chance that none runs out: an output of 0 or 1."""
    space = Lattice({part: (0, 2 * mean + 6) for part, mean in zip("abc", demands, strict=True)})
    return Plans(
        name,
        space,
        lambda x, rng: {"enough": float((rng.poisson(demands) <= [x[k] for k in "abc"]).all())},
        lambda x: {"enough": float(poisson.cdf([x[k] for k in "abc"], demands).prod())},
        dict(zip("abc", prices, strict=True)),
        [("enough", 1, floor)],
        {part: 2 * mean + 3 for part, mean in zip("abc", demands, strict=True)},
    )


_QUIET = CallCentre(calls_per_hour=(70, 90, 80, 60, 70, 110, 120, 90, 60, 50, 70, 60))
_MAKERS: dict[str, Callable[[str], Plans]] = {
    "calls": partial(_calls, centre=CallCentre(), periods=3, cap=0.06, today=13),
    "stock": partial(_stock, model=Inventory(), cap=0.25),
    "ward": partial(_ward, model=Ward(), cap=20),
    "line": partial(_line, rates=(4, 10), prices=(10, 10, 10, 3, 3), floor=5),
    "kit": partial(_kit, demands=(3, 6, 9), prices=(7, 4, 2), floor=0.8),
    "calls-trial": partial(_calls, centre=_QUIET, periods=2, cap=0.04, today=13),
    "hours-trial": partial(_calls, centre=_QUIET, periods=12, cap=0.12, today=13),
    "stock-trial": partial(_stock, model=Inventory(mean_demand=15, setup_cost=50), cap=0.4),
    "ward-trial": partial(_ward, model=Ward(beds=70, referral_chance=0.6), cap=9),
    "line-trial": partial(_line, rates=(3, 9), prices=(8, 14, 5, 2, 4), floor=4.4),
    "kit-trial": partial(_kit, demands=(8, 2, 5), prices=(3, 9, 4), floor=0.7),
}
REPORTED = [name for name in _MAKERS if not name.endswith("-trial")]
TRIALS = [name for name in _MAKERS if name.endswith("-trial")]


@cache
def plans(name: str) -> Plans:
    return _MAKERS[name](name)
