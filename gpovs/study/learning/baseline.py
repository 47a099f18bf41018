"""The replications that today's decision gets, on streams that it shares with its rivals."""

from __future__ import annotations

import math
from collections import Counter

from gpovs.policies.situation import Situation
from gpovs.study.record.events import Planned
from gpovs.study.record.ledger import Ledger
from gpovs.study.setup.setup import Setup

# It is due this many, and one more for each so many of the study's own, up to the last.
_AT_FIRST, _EVERY, _MOST = 3, 40, 30


def with_baseline(
    jobs: list[Planned], ledger: Ledger, setup: Setup, situation: Situation
) -> list[Planned]:
    """A policy's jobs, after any that the baseline is due. Rounds are left as they are."""
    policy, space = setup.policy, setup.space
    if policy.waits or not jobs:
        return jobs
    if situation.baseline is not None and len(
        situation.space.decisions.feasible(situation.baseline.numpy())
    ):
        later = 0 if setup.goal.exact else ledger.planned // _EVERY
        due = (
            1 if situation.deterministic else math.ceil(min(_AT_FIRST + later, _MOST) / space.width)
        )
        points = space.points_of(situation.baseline.numpy()).tolist()
        jobs = [*(job for x in points for job in _owed(tuple(x), due, jobs, ledger)), *jobs]
    paired = not space.spatial and (setup.baseline is not None or policy.pairs_alternatives)
    return _in_step(jobs, ledger) if paired else jobs


def _owed(point: tuple[float, ...], due: int, jobs: list[Planned], ledger: Ledger) -> list[Planned]:
    """What a point lacks of its due, beside these jobs."""
    own = [job for job in jobs if tuple(job[0]) == point]
    count = min(len(jobs), due - ledger.planned_at(point) - len(own))
    streams = dict.fromkeys(stream for _, stream in jobs if stream is not None)
    taken = {stream for _, stream in own}
    free = [s for s in streams if s not in taken and point not in ledger.shared.get(s, ())]
    # On a lattice, it waits for a stream that it can share.
    return [(point, stream) for stream in (free[: max(count, 0)] if streams else [None] * count)]


def _in_step(jobs: list[Planned], ledger: Ledger) -> list[Planned]:
    """Each alternative's nth replication takes stream n."""
    added, found = Counter[tuple[float, ...]](), list[Planned]()
    for point, _ in jobs:
        found.append((point, ledger.planned_at(point) + added[tuple(point)]))
        added[tuple(point)] += 1
    return found
