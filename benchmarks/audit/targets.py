"""Limits on ratios, chances and percentiles, at a desk whose busy days are also its worse days.

A day has a lognormal factor D of mean 1. A period gets Poisson(D·calls) callers, and has the
pressure u = (D·calls / capacity)³. Each caller waits with the chance u/(1 + u), and then for an
exponential time of mean 20·(1 + u)^(2/3) seconds. Every truth is an integral over D alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

import gpovs
from benchmarks.audit.simulators import Floats, Instance

KINDS = ("ratio", "ratio, demand moves", "chance", "quantile", "pooled")
_DAY_SPREAD, _RATE, _PROMPT = 0.2, 8, 20
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(60)
_WEIGHTS /= _WEIGHTS.sum()


def _day_factor(z: Any) -> Any:
    return np.exp(_DAY_SPREAD * z - _DAY_SPREAD**2 / 2)


@dataclass(frozen=True)
class Desk:
    """One kind of target, in a period that expects so many `calls`."""

    kind: str
    calls: float

    def _conditions(self, agents: float, factor: Any) -> tuple[Any, Any, Any]:
        """The callers to expect, the chance that one waits, and the mean of such a wait."""
        load = self.calls / (_RATE * (agents + 0.5))
        # Where demand moves, twice the agents draw four times the callers.
        drawn = load**-2 if self.kind == "ratio, demand moves" else 1
        pressure = (factor * load) ** 3
        patience = 20 * (1 + pressure) ** (2 / 3)
        return drawn * factor * self.calls, pressure / (1 + pressure), patience

    def waits(self, agents: float, factor: float, rng: np.random.Generator) -> Floats:
        callers, delayed, mean = self._conditions(agents, factor)
        return (mean * np.log(delayed / rng.random(rng.poisson(callers)))).clip(min=0)

    def over(self, seconds: float, agents: float) -> float:
        """The share of all callers who wait longer; or of days, on which somebody does."""
        callers, delayed, mean = self._conditions(agents, _day_factor(_NODES))
        late = callers * delayed * np.exp(-seconds / mean)
        if self.kind in ("chance", "quantile"):
            return float(_WEIGHTS @ -np.expm1(-late))
        return float(_WEIGHTS @ late / (_WEIGHTS @ callers))

    def seconds(self, share: float, agents: float) -> float:
        """The wait that this share is over."""
        if self.over(0, agents) <= share:
            return 0.0
        return brentq(lambda t: self.over(t, agents) - share, 0, 1e9)

    def error(self, seconds: float, agents: float, rng: np.random.Generator) -> float:
        """The standard error of the share `over`, from one day."""
        share = self.over(seconds, agents)
        if self.kind in ("chance", "quantile"):
            return float(np.sqrt(share * (1 - share)))
        days = [self.waits(agents, each, rng) for each in _day_factor(rng.standard_normal(400))]
        late, callers = np.transpose([((day > seconds).sum(), len(day)) for day in days])
        return float((late - share * callers).std() / callers.mean())


@dataclass(frozen=True)
class Target:
    """At most this `share` is over so many `seconds`. A ratio may be stated as a `floor`."""

    kind: str
    seconds: float
    share: float
    floor: bool

    @classmethod
    def drawn(cls, problem: Instance, desk: Desk) -> Target:
        """One that the desk just meets at a load of 60 to 80%, which is seldom a whole crew."""
        agents = desk.calls / _RATE / problem.rng.uniform(0.6, 0.8) - 0.5
        if desk.kind.startswith("ratio"):
            return cls(desk.kind, _PROMPT, desk.over(_PROMPT, agents), problem.sign > 0)
        share = 0.1 if desk.kind == "pooled" else 0.2
        return cls(desk.kind, desk.seconds(share, agents), share, False)

    def text(self, waits: str = "waits") -> str:
        if self.kind == "pooled":
            return f"quantile(pool({waits}), {1 - self.share}) <= {self.seconds}"
        if self.kind == "quantile":
            return f"quantile(longest, {1 - self.share}) <= {self.seconds}"
        if self.kind == "chance":
            return f"chance(longest > {self.seconds}) <= {self.share}"
        return (
            f"fast / calls >= {1 - self.share}" if self.floor else f"slow / calls <= {self.share}"
        )

    def outputs(self, waits: Floats) -> dict[str, Any]:
        if self.kind == "pooled":
            return {"waits": waits}
        if self.kind in ("chance", "quantile"):
            return {"longest": waits.max(initial=0)}
        slow = (waits > self.seconds).sum()
        return {"calls": len(waits)} | (
            {"fast": len(waits) - slow} if self.floor else {"slow": slow}
        )

    def truth(self, desk: Desk, agents: float) -> float:
        if self.kind in ("quantile", "pooled"):
            return desk.seconds(self.share, agents)
        share = desk.over(self.seconds, agents)
        return 1 - share if self.floor else share

    def plain_width(self, desk: Desk, agents: float, days: int, rng: np.random.Generator) -> float:
        """That of a 95% interval from so many days, all at this plan."""
        if self.kind not in ("quantile", "pooled"):
            return 3.92 * desk.error(self.seconds, agents, rng) / days**0.5
        reach = 1.96 * desk.error(self.truth(desk, agents), agents, rng) / days**0.5
        return desk.seconds(self.share - reach, agents) - desk.seconds(self.share + reach, agents)


def _solved(
    problem: Instance, space: Any, cover: Floats, wages: Floats, calls: Floats, budget: int
) -> dict[str, float]:
    """The cheapest plan that meets the target in each period, where `cover`·plan are on duty."""
    desks = [Desk(problem.kind, each) for each in calls]
    target, hourly = Target.drawn(problem, desks[calls.argmax()]), len(desks) > 1
    apart = hourly and problem.kind == "pooled"

    def levels(x: dict[str, Any]) -> Floats:
        return np.hstack([*x.values()])

    def simulate(x: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
        factor, crews = _day_factor(rng.standard_normal()), cover @ levels(x)
        periods = zip(desks, crews, rng.spawn(len(desks)), strict=True)
        found = [target.outputs(desk.waits(crew, factor, own)) for desk, crew, own in periods]
        if apart:
            return {f"waits{hour}": each["waits"] for hour, each in enumerate(found)}
        return {name: [each[name] for each in found] for name in found[0]} if hourly else found[0]

    names = next(iter(space))
    cost = "wage @ staff" if hourly else " + ".join(map("{}*{}".format, wages, names))
    goal: dict[str, Any] = {"objective": cost, "subject_to": target.text()}
    if hourly:
        goal["depends_on"] = dict.fromkeys(target.outputs(np.zeros(0)), "cover @ staff")
    if apart:
        follows = {f"waits{hour}": f"(cover @ staff)[{hour}]" for hour in range(len(desks))}
        goal |= {"subject_to": list(map(target.text, follows)), "depends_on": follows}
    study = gpovs.Study(space, direction="minimize", seed=problem.seed, **goal)
    result = study.run(simulate, budget=budget)

    table, crews = result.limits, cover @ levels(result.best)
    truths = np.array([target.truth(*each) for each in zip(desks, crews, strict=True)])
    plans = space.points().numpy() if hourly else np.array([levels(x) for x in space])
    fewest = [
        brentq(lambda n, desk=desk: desk.over(target.seconds, n) - target.share, 0, 100)
        for desk in desks
    ]
    least, meets = (plans @ wages)[(plans @ cover.T >= fewest).all(axis=1)].min(), crews >= fewest
    covered, tightest = (table.low <= truths) & (truths <= table.high), table.probability.argmin()
    # A 95% interval holds the bound just when the chance of meeting it is from 0.025 to 0.975.
    crosses = (table.low < table.bound) & (table.bound < table.high)
    clear = (table.bound < table.low) | (table.high < table.bound)
    sureness = np.maximum(table.probability, 1 - table.probability)
    found = {
        "covers": covered.iloc[tightest],
        "outputs": covered.mean(),
        "agrees": not (crosses & (sureness > 0.975) | clear & (sureness < 0.975)).any(),
        "stated": result.probability_feasible,
        "true": meets.all(),
        "feasible": result.feasible,
        "width": (table.high - table.low).iloc[tightest],
        "plain width": target.plain_width(desks[tightest], crews[tightest], budget, problem.rng),
    }
    if result.feasible:
        found |= {"assured": meets.all(), "loss": wages @ levels(result.best) / least - 1}
    return found


def on_a_list(problem: Instance) -> dict[str, float]:
    """Six crews, and 100 days."""
    crews = [{"agents": agents} for agents in range(5, 16, 2)]
    return _solved(problem, crews, np.ones((1, 1)), np.ones(1), np.array([50.0]), 100)


def on_a_lattice(problem: Instance) -> dict[str, float]:
    """Seniors, who do more and cost more, and juniors: 80 plans, and 50 days."""
    space = gpovs.Lattice({"seniors": (1, 8), "juniors": (0, 9)})
    return _solved(problem, space, np.array([[1.4, 1]]), np.array([3, 2]), np.array([50.0]), 50)


def by_the_hour(problem: Instance) -> dict[str, float]:
    """Four shifts over six hours that each have the limit, and 100 days."""
    shifts = [(0, 3), (1, 4), (2, 6), (4, 6)]
    cover = np.array([[first <= hour < last for first, last in shifts] for hour in range(6)]) * 1
    wages, calls = 1 + 2 * cover.sum(axis=0), np.array([25, 45, 70, 55, 45, 40])
    constants = {"cover": cover, "wage": wages}
    space = gpovs.Lattice({"staff": gpovs.Array(4, (0, 10))}, constants=constants)
    return _solved(problem, space, cover, wages, calls * problem.rng.uniform(0.8, 1.2, 6), 100)


def as_an_objective(problem: Instance) -> dict[str, float]:
    """Wages plus a price on the share of slow calls: 12 crews on one axis, and 40 days."""
    desk, price = Desk(problem.kind, 50.0), problem.rng.uniform(30, 90)

    def simulate(x: dict[str, int], rng: np.random.Generator) -> dict[str, Any]:
        waits = desk.waits(x["agents"], _day_factor(rng.standard_normal()), rng)
        return {"slow": (waits > _PROMPT).sum(), "calls": len(waits)}

    crews, objective = range(6, 18), f"agents + {price}*slow/calls"
    truths = {agents: agents + price * desk.over(_PROMPT, agents) for agents in crews}
    space = gpovs.Lattice({"agents": crews})
    result = gpovs.minimize(simulate, space, objective=objective, budget=40, seed=problem.seed)
    (low, high), agents = result.interval, result.best["agents"]
    gap = truths[agents] - min(truths.values())
    return {
        "covers": low <= truths[agents] <= high,
        "gap": gap <= result.gap_bound,
        "loss": gap / truths[agents],
        "width": high - low,
        "plain width": 3.92 * price * desk.error(_PROMPT, agents, problem.rng) / 40**0.5,
    }
