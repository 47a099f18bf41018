"""Rosters with exact means. `benchmarks/optima.py` recomputes the least costs that are stored."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import milp
from scipy.signal import convolve2d
from scipy.stats import poisson

from benchmarks.structured.plan import Roster
from gpovs import Array, Lattice
from gpovs.problems.call_centre import ROUND_THE_CLOCK
from gpovs.problems.call_centre_chain import mean_hang_ups
from gpovs.problems.work_queue import WEEK, WorkQueue

_GOAL = {"objective": "wage @ staff"}

SLOW_QUEUE = WorkQueue(
    requests=np.r_[
        [22, 16, 12, 12, 15, 24, 42, 66, 92, 108, 104, 90],
        [76, 82, 98, 106, 94, 72, 60, 62, 54, 44, 34, 26],
    ],
    shifts={
        f"from {h} for {n}": (h, n)
        for n, hours in ((8, (0, 5, 7, 8, 10, 12, 14, 16)), (5, (2, 7, 9, 13, 16, 19)))
        for h in hours
    },
    wages=np.array([170] * 8 + [115] * 6),
    rate=3,
    most=25,
)


def day() -> Roster:
    """The shipped call centre: 12 shifts, and at most a tenth of each hour's callers lost."""
    centre, names = ROUND_THE_CLOCK, [shift.name for shift in ROUND_THE_CLOCK.shifts]
    cover = np.array([[hour in shift.hours for shift in centre.shifts] for hour in range(24)]) * 1
    wages, calls = centre.hourly_wage * cover.sum(axis=0), np.array(centre.calls_per_hour)

    def by_name(levels: np.ndarray) -> dict[str, int]:
        # Someone must clear the queue at closing.
        return dict(zip(names, [*levels[:-1].tolist(), max(1, int(levels[-1]))], strict=True))

    return Roster(
        space=Lattice({"staff": Array(names, (0, 20))}, constants={"cover": cover, "wage": wages}),
        simulate=lambda x, rng: {"lost": centre.simulate_by_hour(by_name(x["staff"]), rng)["lost"]},
        goal=_GOAL | {"subject_to": "lost <= 0.1", "depends_on": {"lost": "cover @ staff"}},
        cost=wages.dot,
        least=8040,
        budget=300,
        limited=lambda levels: mean_hang_ups(centre, by_name(levels)) / calls,
        measured=lambda outputs: np.array(outputs["lost"]),
        caps=np.full(24, 0.1),
        cover=cover,
        wages=wages,
        loads=calls / 10,
        rate=10,
    )


def backlog(desk: WorkQueue, cap: float, least: float, budget: int) -> Roster:
    limits = {"subject_to": f"backlog <= {cap}", "depends_on": {"backlog": "cover @ staff"}}
    return Roster(
        space=desk.rosters(),
        simulate=desk.simulate,
        goal=_GOAL | limits,
        cost=desk.wages.dot,
        least=least,
        budget=budget,
        limited=lambda levels: desk.mean_backlog({"staff": levels}),
        measured=lambda outputs: outputs["backlog"],
        caps=np.full(len(desk.requests), cap),
        cover=desk.cover,
        wages=desk.wages,
        loads=desk.requests / desk.rate,
        rate=desk.rate,
    )


def queue() -> Roster:
    """14 shifts. The cap is most of an hour's work at night, so a backlog lasts for hours."""
    return backlog(SLOW_QUEUE, 15, 10_460, 300)


def week() -> Roster:
    # The least is `week_bound`'s. The cheapest feasible plan known is `week_plan`'s, at 64,170.
    return backlog(WEEK, 3, 62_950, 500)


def two_skills() -> Roster:
    """Seniors take the hard calls first and then help the juniors. What is not taken is lost."""
    hard = np.array([14, 22, 34, 42, 40, 33, 28, 32, 38, 36, 29, 22, 17, 13, 10, 8])
    easy = np.array([30, 52, 70, 78, 84, 92, 98, 84, 70, 66, 74, 86, 80, 60, 40, 26])
    shifts = [(0, 4), (0, 8), (1, 6), (2, 8), (4, 8), (6, 4), (7, 6), (8, 8), (10, 4), (12, 4)]
    cover = np.array([[0 <= hour - first < n for first, n in shifts] for hour in range(16)]) * 1
    hours, counts, none = cover.sum(axis=0), np.arange(250), 0 * cover
    wages = np.r_[15 + 29 * hours, 15 + 19 * hours]

    def lost(
        calls: np.ndarray, others: np.ndarray, senior: np.ndarray, junior: np.ndarray
    ) -> tuple:
        unanswered = np.maximum(calls - 5 * senior, 0)
        return unanswered, np.maximum(unanswered, calls + others - 5 * (senior + junior))

    def simulate(x: dict, rng: np.random.Generator) -> dict[str, np.ndarray]:
        found = lost(*rng.poisson([hard, easy]), cover @ x["senior"], cover @ x["junior"])
        return dict(zip(("hard_lost", "all_lost"), found, strict=True))

    def means(levels: np.ndarray) -> np.ndarray:
        first, second = (poisson.pmf(counts[:, None], each) for each in (hard, easy))
        crews = levels.reshape(2, -1) @ cover.T
        found = np.broadcast_arrays(*lost(counts[:, None, None], counts[:, None], *crews))
        return np.einsum("ah,bh,kabh->kh", first, second, found).ravel()

    arrays = {"senior": Array(10, (0, 12)), "junior": Array(10, (0, 20))}
    return Roster(
        space=Lattice(arrays, constants={"cover": cover, "hours": hours}),
        simulate=simulate,
        goal={
            "objective": "(15 + 29*hours) @ senior + (15 + 19*hours) @ junior",
            "subject_to": ["hard_lost <= 0.8", "all_lost <= 2.5"],
            "depends_on": {
                "hard_lost": "cover @ senior",
                "all_lost": ["cover @ (senior + junior)", "cover @ senior"],
            },
        },
        cost=wages.dot,
        least=8370,
        budget=300,
        limited=means,
        measured=lambda outputs: np.r_[outputs["hard_lost"], outputs["all_lost"]],
        caps=np.repeat([0.8, 2.5], 16),
        cover=np.block([[cover, none], [cover, cover]]),
        second_cover=np.block([[none, none], [cover, none]]),
        wages=wages,
        loads=np.r_[hard, hard + easy] / 5,
        rate=5,
    )


def least_cost(
    roster: Roster,
    slopes: Callable[[np.ndarray], np.ndarray],
    bounds: tuple[np.ndarray, np.ndarray] | None = None,
    nodes: int | None = None,
) -> tuple[float, np.ndarray]:
    """The least cost within the bounds on each shift, and its plan, by Kelley's cutting planes.

    Each limited mean is convex in the plan, and `slopes` gives its subgradients, `limits x shifts`.
    With a limit on each programme's `nodes`, the plan is feasible but may not be the cheapest.
    """
    # An hour needs at least the agents that it would with nothing left over from the one before.
    calls, crews = np.arange(400)[:, None, None], np.arange(100)[:, None]
    left = (calls - roster.rate * crews).clip(min=0) * poisson.pmf(
        calls, roster.rate * roster.loads
    )
    rows, caps = [-roster.cover], [-(left.sum(axis=0) > roster.caps).sum(axis=0)]
    for whole in (0, 1):
        while True:
            found = milp(
                roster.wages,
                constraints=(np.vstack(rows), -np.inf, np.concatenate(caps)),
                integrality=whole,
                bounds=bounds or (0, roster.tops),
                options={"mip_rel_gap": 0, "node_limit": nodes},
            )
            plan = np.rint(found.x).astype(int) if whole else np.floor(found.x + 1e-6).astype(int)
            excess, cuts = roster.limited(plan) - roster.caps, slopes(plan)
            broken = excess + cuts @ (found.x - plan) > 1e-6
            if not broken.any():
                break
            rows, caps = [*rows, cuts[broken]], [*caps, (cuts @ plan - excess)[broken]]
    return float(roster.cost(plan)), plan


def week_bound() -> tuple[float, list[int]]:
    """A bound on the week's least cost, and the night shift that each day would start with.

    One programme for the week is too slow, so each day is solved alone, from no backlog. The shift
    that crosses midnight is cut there, and each day hires its own part. Any split of that wage
    gives a bound; this one is by the hours.
    """
    days, bound, nights = np.arange(len(WEEK.shifts)).reshape(7, -1), 0.0, []
    *shifts, (first, length) = [*WEEK.shifts.values()][: days.shape[1]]
    evening, morning = 24 - first, first + length - 24
    cut = {str(i): shift for i, shift in enumerate([*shifts, (first, evening), (0, morning)])}
    for requests, own in zip(WEEK.requests.reshape(7, 24), days, strict=True):
        parts = WEEK.wages[[own[-1], own[0] - 1]] * [evening, morning] / length
        desk = replace(
            WEEK, requests=requests, shifts=cut, wages=np.r_[WEEK.wages[own[:-1]], parts]
        )
        cost, plan = least_cost(backlog(desk, 3, 0, 0), partial(backlog_slopes, desk))
        bound, nights = bound + cost, [*nights, int(plan[-1])]
    step = np.gcd.reduce(WEEK.wages)
    return float(step * np.ceil(bound / step - 1e-9)), nights


def week_plan(nights: list[int]) -> np.ndarray:
    """A feasible plan: with these night shifts, each day is staffed for the backlog it inherits."""
    roster, days = week(), np.arange(len(WEEK.shifts)).reshape(7, -1)
    plan = roster.tops
    plan[days[:, 0] - 1] = nights
    for own in days:
        low = plan.copy()
        low[own[:-1]] = 0
        _, plan = least_cost(roster, partial(backlog_slopes, WEEK), (low, plan), nodes=20)
    return plan


def skills_slopes(roster: Roster, plan: np.ndarray) -> np.ndarray:
    """An agent saves the rate wherever a loss is set by a shortfall that the agent reduces."""
    senior, both = np.split(roster.cover, 2)
    hard, total = np.split(roster.rate * roster.loads, 2)
    calls = np.arange(250)[:, None]
    hard_short, all_short = (calls - roster.rate * rows @ plan for rows in (senior, both))
    chances, unanswered = poisson.pmf(calls, hard), hard_short.clip(min=0)
    # Given the hard calls, the chance that the easy ones make the overall shortfall the larger.
    overall = poisson.sf(unanswered - all_short, total - hard)
    hard_lost = (chances * (hard_short > 0)).sum(axis=0)[:, None]
    by_hard = (chances * (hard_short > 0) * (1 - overall)).sum(axis=0)[:, None]
    by_all = (chances * overall).sum(axis=0)[:, None]
    return -roster.rate * np.vstack([hard_lost * senior, by_hard * senior + by_all * both])


def backlog_slopes(desk: WorkQueue, plan: np.ndarray) -> np.ndarray:
    """An agent in hour j lowers Bₕ by the rate wherever the backlog lasted from j to h."""
    duty, hours = desk.cover @ plan, len(desk.requests)
    # Row 0 is the backlog's distribution, and each other is that jointly with its having lasted.
    chances, lasting = np.ones((1, 1)), np.zeros((hours, hours))
    for h, mean in enumerate(desk.requests):
        arrivals, done = poisson.pmf(np.arange(3 * mean + 40), mean), desk.rate * duty[h] + 1
        work = convolve2d(np.vstack([chances, chances[0]]), arrivals[None])
        chances = np.pad(work[:, done:], ((0, 0), (1, 0)))
        chances[0, 0] = work[0, :done].sum()
        lasting[h, h + 2 - len(chances) : h + 1] = chances[1:].sum(axis=1)
        kept = np.r_[True, chances[1:].sum(axis=1) > 1e-13]
        chances = chances[kept, : np.flatnonzero(chances[0] > 1e-16)[-1] + 1]
    return -desk.rate * lasting @ desk.cover
