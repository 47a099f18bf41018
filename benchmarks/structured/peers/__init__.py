"""The methods that gpovs races against. None reads a true mean.

Their settings were tuned on seeds from 100, for the least cost that was truly feasible in most
runs. The day was tuned on a faster simulation of the same Markov chain. Erlang C, iterative
staffing and the cutting planes start from the loads, which gpovs is not told.
"""

from __future__ import annotations

import numpy as np

from benchmarks.structured.peers.answer import Answer, Peer
from benchmarks.structured.peers.botorch_nei import botorch_nei
from benchmarks.structured.peers.cutting_planes import cutting_planes
from benchmarks.structured.peers.erlang_c import erlang_c
from benchmarks.structured.peers.iterative_staffing import iterative_staffing
from benchmarks.structured.peers.local_regression import local_regression
from benchmarks.structured.peers.thompson import thompson
from benchmarks.structured.plan import Plan, Roster, Store
from benchmarks.structured.problems import problem

__all__ = ["PEERS", "Answer", "Peer", "applies"]

_LARGE_BUDGET, _MANY_LIMITS = 1000, 100


def _when_large(peer: Peer, **settings: object) -> Peer:
    """The peer, with these settings in place of its defaults on a large budget."""

    def solve(plan: Plan, budget: int, rng: np.random.Generator) -> Answer:
        return peer(plan, budget, rng, **(settings if budget >= _LARGE_BUDGET else {}))

    return solve


def _numpy(plan: Roster | Store, budget: int, rng: np.random.Generator) -> Answer:
    if isinstance(plan, Store):
        return thompson(plan, budget, rng)
    # With many limits, or with data enough to make its bias matter, the model alone is too sure.
    if len(plan.caps) >= _MANY_LIMITS:
        return local_regression(plan, budget, rng, closing=0.4, aim=0.5, margin=0.5)
    return local_regression(plan, budget, rng, closing=0.4 * (budget >= _LARGE_BUDGET))


PEERS: dict[str, Peer] = {
    "numpy": _numpy,
    "cutting planes": _when_large(
        cutting_planes,
        rounds=8,
        differences=6,
        part=0.2,
        lags=3,
        relief=0.8,
        closing=0.3,
        doubts=(-1, 1.5),
    ),
    "iterative staffing": _when_large(iterative_staffing, doubts=(-1, 1.5)),
    "Erlang C": _when_large(erlang_c, steps=6, assurance=0.7),
    "BoTorch": botorch_nei,
}


def applies(name: str, plan: Plan) -> bool:
    """Whether the peer of that name is raced on the problem. BoTorch is too slow for them all."""
    if plan.scenarios:
        return False
    if name == "BoTorch":
        return any(plan.space is problem(each).space for each in ("day", "items-60"))
    return name == "numpy" or isinstance(plan, Roster)
