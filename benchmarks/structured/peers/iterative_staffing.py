"""Iterative staffing, after Feldman, Mandelbaum, Massey and Whitt (2008).

They reset each period's staff from the simulated number in the system. These simulators give only
the limited numbers and take only shifts, so a requirement moves by how far its period is from its
limit, and a set-covering programme turns the requirements into shifts.
"""

from __future__ import annotations

import numpy as np

from benchmarks.structured.peers.answer import Answer
from benchmarks.structured.peers.covering import cheapest, close, replicate
from benchmarks.structured.plan import Roster


def iterative_staffing(
    roster: Roster,
    budget: int,
    rng: np.random.Generator,
    *,
    rounds: int = 6,
    gain: float = 0.5,
    margin: float = 1.0,
    closing: float = 0.4,
    doubts: tuple[float, float] = (-1, 1),
) -> Answer:
    """Start from the offered loads, average the rounds' requirements, and close on their roster.

    Tuned: the `rounds`, the `gain` of a step, the `margin` under each cap, the share of the budget
    for `closing`, and its `doubts`.
    """
    batch, needs = int((1 - closing) * budget) // rounds, roster.loads
    # By the square-root staffing law, service changes on the scale of the root of the load.
    steps, weights = gain * np.sqrt(roster.loads), np.zeros(len(needs))
    for _ in range(rounds):
        levels = cheapest(roster, roster.cover, np.ceil(needs))
        shares = replicate(roster, levels, batch, rng)
        miss = np.log(shares.mean(axis=0).clip(min=0.05))
        # A period far from its limit says little of its need, and early rounds fade.
        weight = 1 / (0.25 + miss**2) ** 2
        weights = 0.8 * weights + weight
        asked = roster.cover @ levels + steps * (miss + margin / np.sqrt(batch * rounds))
        asked = np.where(miss < 0, np.minimum(asked, needs + steps), asked)
        needs = needs + weight / weights * (asked - needs)
    levels = cheapest(roster, roster.cover, np.ceil(needs))
    return close(roster, levels, budget - rounds * batch, rng, doubts)
