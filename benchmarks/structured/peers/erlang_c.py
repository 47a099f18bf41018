"""Erlang C: each period is staffed as a stationary queue, and the cheapest shifts cover that."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr
from scipy.stats import poisson

from benchmarks.structured.peers.answer import Answer
from benchmarks.structured.peers.covering import cheapest, excused, limits_shares, replicate, scores
from benchmarks.structured.plan import Roster


def mean_queues(loads: np.ndarray, most: int) -> np.ndarray:
    """The mean number waiting with 0 to `most` agents, `agents x periods`."""
    agents = np.arange(most + 1)[:, None]
    blocked, spare = poisson.pmf(agents, loads) / poisson.cdf(agents, loads), agents - loads
    with np.errstate(divide="ignore", invalid="ignore"):
        delayed = agents * blocked / (spare + loads * blocked)
        return np.where(spare > 0, delayed * loads / spare, np.inf)


def erlang_c(
    roster: Roster,
    budget: int,
    rng: np.random.Generator,
    *,
    steps: int = 5,
    assurance: float = 0.1,
    relief: float = 0.5,
) -> Answer:
    """Bisect each output's service target, and keep the cheapest roster that passes by simulation.

    A roster passes if its chance of meeting every limit reaches `assurance`. The loads are lowered
    by `relief` times the work that the caps excuse, since Erlang C cannot staff under a load.
    Tuned: `steps`, `assurance` and `relief`. So low an assurance does well because few rosters
    on the way are just outside the limits.
    """
    # A cap on a share of the callers is met through their mean wait, and a count through the queue.
    by_share = limits_shares(roster)
    loads = (roster.loads - relief * excused(roster)).clip(min=0.1)
    queues = mean_queues(loads, int(2 * loads.max()) + 20) / (loads if by_share else 1)
    caps, output = np.unique(roster.caps, return_inverse=True)
    low, high = np.log(caps) - 3, np.log(caps) + 4
    seen: dict[tuple[int, ...], np.ndarray] = {}
    chances: dict[tuple[int, ...], float] = {}
    for left in range(steps, 0, -1):
        target = (low + high) / 2
        levels = cheapest(roster, roster.cover, (queues > np.exp(target)[output]).sum(axis=0))
        key, batch = tuple(levels), budget // left // 3
        # A roster that is clearly in or out leaves its replications to the later ones.
        for _ in range(3):
            earlier = seen.get(key, np.zeros((0, len(output))))
            seen[key] = np.vstack([earlier, replicate(roster, levels, batch, rng)])
            each, budget = ndtr(scores(seen[key])), budget - batch
            chances[key] = each.prod()
            if not 1e-3 < chances[key] < 0.99:
                break
        met = np.array([each[output == kind].prod() for kind in range(len(caps))])
        passed = met >= assurance ** (1 / len(caps))
        low, high = np.where(passed, target, low), np.where(passed, high, target)
    proved = [key for key in chances if chances[key] >= assurance]
    best = min(proved, key=roster.wages.dot) if proved else max(chances, key=chances.__getitem__)
    return Answer(np.array(best), bool(proved))
