"""Rebuild a record from a file's events, repairing any that the first release stored twice.

In that release, Ctrl-C could arrive after an event was stored and before it was fully applied. If
the run then continued, the event was stored again. After a doubled decision, the file's job numbers
differ from those that the study used.
"""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Sequence
from functools import partial
from itertools import pairwise

from gpovs.study.record.earlier_spaces import Former
from gpovs.study.record.events import (
    Attempt,
    Decision,
    Event,
    Outage,
    Results,
    SkippedJobs,
    Withdrawal,
)
from gpovs.study.record.record import Record
from gpovs.study.setup.setup import Setup

_MENDED = "An interrupt had left a step in the file twice. It was counted only once."
_SUSPECT = (
    "An interrupt may have left a step in the file twice, and then the results from job {} on are "
    "credited to the wrong decisions. If a run was interrupted and went on, start a new file."
)

# A repeated decision's place, and the first job of the original and of the repeat.
_Suspect = tuple[int, int, int]


def replayed(setup: Setup, stored: Sequence[Event], former: Former) -> tuple[Record, list[str]]:
    """The record, and any note for the user."""
    events = _without_overruled(stored)
    notes = [_MENDED] * (events != list(stored))
    empty = partial(Record, setup.space, setup.streams, former)
    literal, suspects, error = empty(), list[_Suspect](), None
    try:
        for place, event in enumerate(events):
            if copied := place and _repeated(events[place - 1], event):
                planned = literal.ledger.planned
                suspects.append((place, planned - copied, planned))
            # After a doubled decision, the study knew of fewer jobs than the file does.
            elif suspects and literal.ledger.planned - 1 in _jobs_of(event):
                suspects.clear()
            literal.apply(event)
    except LookupError as raised:
        error = raised
    if suspects:
        place, first, second = suspects[0]
        later = events[place + 1 :]
        went_on = any(_jobs_of(a) and isinstance(b, Decision) for a, b in pairwise(later))
        if setup.policy.waits or went_on or _is_pilot(setup, events[place]):
            with contextlib.suppress(LookupError):
                repeats = [each[0] for each in suspects]
                return _as_one_at_a_time(empty(), events, repeats), [_MENDED]
        told = [job for event in later for job in _jobs_of(event)]
        if told and (max(told) >= second or first not in told):
            notes.append(_SUSPECT.format(first))
    if error:
        raise error
    return literal, notes


def _as_one_at_a_time(record: Record, events: Sequence[Event], repeats: Collection[int]) -> Record:
    """Replay the events, skipping the first copy of each doubled decision in `repeats`.

    Raises LookupError if jobs were open when a decision was made. The study was then planning
    ahead, as it does for workers and `ask`, and that can repeat a decision legitimately.
    """
    first = min(repeats) - 1
    for place, event in enumerate(events):
        if isinstance(event, Decision) and event.first is None and place >= first:
            if record.ledger.open:
                raise LookupError("jobs were planned ahead")
            if place + 1 in repeats:
                # Some of its jobs may have been numbered. The study went on after those.
                told = [job for each in events[place + 2 : place + 3] for job in _jobs_of(each)]
                event = SkippedJobs(event.jobs[: min(told) - record.ledger.planned if told else 0])
        record.apply(event)
    return record


def _is_pilot(setup: Setup, event: Event) -> bool:
    """Whether the event is a starting design. Planning ahead repeats rounds, but never that."""
    if not isinstance(event, Decision) or event.results:
        return False
    distinct = len({tuple(point) for point, _ in event.jobs})
    return distinct > 1 and (setup.space.spatial or distinct < len(event.jobs))


def _repeated(first: Event, second: Event) -> int:
    """How many jobs two decisions both plan, if they are the same."""
    if not isinstance(first, Decision) or not isinstance(second, Decision):
        return 0
    points, again = ([point for point, _ in each.jobs] for each in (first, second))
    return len(points) if second.first is None and points == again else 0


def _jobs_of(event: Event) -> list[int]:
    if isinstance(event, Results):
        return [job for job, _, _ in event.rows]
    return [event.job] if isinstance(event, Attempt) else []


def _without_overruled(events: Sequence[Event]) -> list[Event]:
    """The events, less the earlier results and losses of any job that was later run again."""
    kept, later = list[Event](), set[int]()
    for event in reversed(events):
        jobs = _jobs_of(event)
        if isinstance(event, Outage):
            later.clear()
        elif isinstance(event, Withdrawal):
            later -= {*event.jobs}
        elif isinstance(event, Results) and not later.isdisjoint(jobs):
            event = Results([row for row in event.rows if row[0] not in later])
        elif isinstance(event, Attempt) and event.lost and event.job in later:
            continue
        later.update(jobs)
        kept.append(event)
    return kept[::-1]
