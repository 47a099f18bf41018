"""What the peers for rosters share: their programme, their replications and their closing."""

from __future__ import annotations

import numpy as np
from scipy.optimize import milp

from benchmarks.structured.peers.answer import Answer
from benchmarks.structured.plan import Plan, Roster

ASSURANCE = 0.9


def cheapest(roster: Roster, rows: np.ndarray, needs: np.ndarray, whole: bool = True) -> np.ndarray:
    """The least wages with `rows @ plan >= needs`. No need is raised past what all staff give."""
    found = milp(
        roster.wages,
        constraints=(rows, np.minimum(needs, rows.clip(min=0) @ roster.tops), np.inf),
        integrality=int(whole),
        bounds=(0, roster.tops),
        options={"mip_rel_gap": 2e-3, "node_limit": 50},
    )
    if found.x is None:
        return roster.tops
    return np.rint(found.x).astype(int) if whole else found.x


def limits_shares(roster: Roster) -> bool:
    """Whether the caps are on shares of each period's requests, and not on counts of them."""
    return bool(roster.caps.max() < 1)


def excused(roster: Roster) -> np.ndarray:
    """The work that each cap lets go undone, in agents."""
    return roster.caps * (roster.loads if limits_shares(roster) else 1 / roster.rate)


def replicate(plan: Plan, levels: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The limited numbers as shares of their caps, `count x limits`."""
    return np.array([plan.measured(plan.run(levels, rng)) for _ in range(count)]) / plan.caps


def scores(shares: np.ndarray) -> np.ndarray:
    """The standard errors by which each mean is under its cap. NaN marks a missing share."""
    mean, count = np.nanmean(shares, axis=0), np.isfinite(shares).sum(axis=0)
    # A low mean comes with a low variance, so the variance is scaled up to a mean at the cap.
    variance = np.nanvar(shares, axis=0, ddof=1) / mean.clip(0.1, 1)
    return (1 - mean) / np.sqrt(variance / count + 1e-12)


def inputs(roster: Roster, lags: int) -> np.ndarray:
    """The staff that each limit may follow, `limits x inputs x shifts`. Its own come first."""
    rows, found = np.arange(len(roster.caps)), []
    for lag in range(lags + 1):
        # The limits of one output are consecutive and have one cap.
        earlier = (rows >= lag) & (roster.caps == np.roll(roster.caps, lag))
        found.append(np.roll(roster.cover, lag, axis=0) * earlier[:, None])
    return np.stack(found + [roster.second_cover] * (roster.second_cover is not None), axis=1)


def close(
    roster: Roster,
    levels: np.ndarray,
    budget: int,
    rng: np.random.Generator,
    doubts: tuple[float, float],
) -> Answer:
    """Simulate the plan in four stages, and after each put one more on duty in a period in doubt.

    A period is in doubt if its score is under a bar, which rises from one of `doubts` to the other.
    None gets fewer, so what was seen stays an upper bound. The plan is called feasible if the last
    sample means are within their caps.
    """
    shares = np.zeros((0, len(roster.caps)))
    for bar in np.linspace(*doubts, 4):
        shares = np.vstack([shares, replicate(roster, levels, budget // 4, rng)])
        score, duty = scores(shares), roster.cover @ levels
        if (score < bar).any():
            levels = cheapest(roster, roster.cover, duty + (score < bar))
            shares[:, roster.cover @ levels > duty] = np.nan
    return Answer(levels, bool((score >= 0).all()))
