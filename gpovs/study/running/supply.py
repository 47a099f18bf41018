"""Turning a study's decisions into calls, as early as its workers need them."""

from __future__ import annotations

import contextlib
import time
from collections import defaultdict

from gpovs.study.learning.state import State
from gpovs.study.record.record import Record
from gpovs.study.running.calls import Call
from gpovs.study.running.dispatch import Dispatcher
from gpovs.study.running.pace import Pace
from gpovs.study.running.watch import Watch

_MOST_IN_A_CALL = 10_000


class Supply:
    """Keeps a dispatcher stocked with calls, within a budget.

    Attributes:
        under_way: The jobs that the dispatcher was given, and whose outcomes are not yet recorded.
    """

    def __init__(
        self, state: State, dispatcher: Dispatcher, watch: Watch, budget: float, vectorized: bool
    ) -> None:
        self._state, self._dispatcher, self._watch = state, dispatcher, watch
        self._budget, self._vectorized = budget, vectorized
        self._pace = Pace(dispatcher, fits=state.setup.space.spatial)
        self.under_way, self._lost = 0, 0

    def top_up(self, *, early: bool = False) -> None:
        """Start a call on each free worker, and have enough ready to outlast the next decision.

        No decision is made while outcomes wait to be recorded, except one that is to be `early`.
        """
        dispatcher, record = self._dispatcher, self._state.record
        self._drop_closed()
        # However short its time limit, a study gets one result.
        while dispatcher.start(regardless=not record.spent):
            room = self._budget - record.spent - self.under_way
            # A reserve is not worth planning until the first round of results is in.
            ahead = early or record.spent >= dispatcher.runner.slots
            lacking, batch = self._pace.demand(record.ledger.planned, room, ahead=ahead)
            if room <= 0 or lacking <= 0:
                return
            if not record.waiting:
                if (dispatcher.finished and not early) or not self._decide(batch):
                    return
                early = False
            if self._vectorized:
                groups = _grouped(record, room)
            else:
                # Workers can take only ready calls while the next decision is being made.
                groups = [[job] for job in record.take(min(room, max(lacking, batch)))]
            if not groups and record.waiting:
                return
            for jobs in groups:
                call = _vectorized(record, jobs) if self._vectorized else _single(record, jobs)
                dispatcher.add(jobs, self._watch.before(jobs, call))
                self.under_way += len(jobs)

    def _decide(self, batch: int) -> bool:
        start = time.monotonic()
        with self._dispatcher.in_background() if batch else contextlib.nullcontext():
            decided = self._state.decide(self._budget, batch=batch)
        if decided and self._state.record.ledger.told:
            self._pace.add_decision(time.monotonic() - start)
        return decided

    def _drop_closed(self) -> None:
        """An alternative that always fails loses its other jobs, which may be ready by then."""
        record, dispatcher = self._state.record, self._dispatcher
        if self._lost < record.failures.lost:
            self._lost, before = record.failures.lost, dispatcher.jobs_ready
            dispatcher.keep_only(record.ledger.open)
            self.under_way -= before - dispatcher.jobs_ready


def _single(record: Record, jobs: list[int]) -> Call:
    return Call(record.ledger.job(jobs[0]))


def _grouped(record: Record, room: float) -> list[list[int]]:
    """Waiting jobs, grouped into the calls of a vectorized simulator.

    What a call draws can depend on its size, so on shared streams a round runs whole or not at all.
    """
    ledger, groups = record.ledger, defaultdict[tuple[int, range | None], list[int]](list)
    taken = record.take(room)
    for job in sorted(taken):
        groups[ledger.point_of[job], ledger.block(job)].append(job)
    if record.waiting and any(block and len(block) > 1 for _, block in groups):
        record.hand_out_again(but=record.handed_out.keys() - taken)
        return []
    size = _MOST_IN_A_CALL
    return [jobs[at : at + size] for jobs in groups.values() for at in range(0, len(jobs), size)]


def _vectorized(record: Record, jobs: list[int]) -> Call:
    """On shared streams it is the same call at every point, whichever of its results are wanted."""
    ledger = record.ledger
    if (block := ledger.block(jobs[0])) is None:
        return Call(ledger.job(jobs[0]), len(jobs))
    places = [block.index(ledger.shared_stream(job) or 0) for job in jobs]
    return Call(ledger.job(jobs[0], shared=block.start), len(block), places)
