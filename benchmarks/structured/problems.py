"""The race's problems. Those `SET_ASIDE` were not run until the defaults were fixed."""

from __future__ import annotations

from functools import cache, partial

from benchmarks.structured import forecasts, rosters
from benchmarks.structured.plan import Plan
from benchmarks.structured.stores import store

_MAKERS = {
    "day": rosters.day,
    "queue": rosters.queue,
    "week": rosters.week,
    "skills": rosters.two_skills,
    "items-60": partial(store, 60, seed=1, budget=100),
    "stock-60": partial(store, 60, seed=2, budget=100, simulated_cap=True),
    "items-300": partial(store, 300, seed=3, budget=100),
    "items-30": partial(store, 30, seed=4, budget=100),
    "office": forecasts.office,
    "helpline": forecasts.helpline,
}
NAMES = list(_MAKERS)
SET_ASIDE = ["skills", "items-300", "helpline"]


@cache
def problem(name: str) -> Plan:
    return _MAKERS[name]()
