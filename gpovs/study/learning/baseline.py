"""The replications that today's decision gets, on streams that it shares with its rivals."""

from __future__ import annotations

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
    policy, point = setup.policy, setup.baseline
    if policy.waits or not jobs:
        return jobs
    if point is not None and situation.baseline is not None:
        later = 0 if setup.goal.exact else ledger.planned // _EVERY
        due = 1 if situation.deterministic else min(_AT_FIRST + later, _MOST)
        own = [job for job in jobs if tuple(job[0]) == point]
        usable = len(situation.space.feasible(situation.baseline.numpy()))
        count = min(len(jobs), due - ledger.planned_at(point) - len(own)) * usable
        streams = dict.fromkeys(stream for _, stream in jobs if stream is not None)
        taken = {stream for _, stream in own}
        free = [s for s in streams if s not in taken and point not in ledger.shared.get(s, ())]
        # On a lattice, it waits for a stream that it can share.
        chosen = free[: max(count, 0)] if streams else [None] * count
        jobs = [*((point, stream) for stream in chosen), *jobs]
    paired = not setup.space.spatial and (point is not None or policy.pairs_alternatives)
    return _in_step(jobs, ledger) if paired else jobs


def _in_step(jobs: list[Planned], ledger: Ledger) -> list[Planned]:
    """Each alternative's nth replication takes stream n."""
    added, found = Counter[tuple[float, ...]](), list[Planned]()
    for point, _ in jobs:
        found.append((point, ledger.planned_at(point) + added[tuple(point)]))
        added[tuple(point)] += 1
    return found
