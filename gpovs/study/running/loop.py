"""The one study loop: keep the runner full, and record each result as it comes."""

from __future__ import annotations

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

from gpovs.errors import SimulatorError
from gpovs.study.learning.state import State
from gpovs.study.record.events import NOT_A_NUMBER, Pardon, Results
from gpovs.study.record.record import Record
from gpovs.study.running.calls import Call, Failed, Simulator
from gpovs.study.running.executors import Parallel
from gpovs.study.running.runners import Inline
from gpovs.study.running.watch import Watch

_MOST_IN_A_CALL = 10_000


def run_loop(
    state: State,
    simulate: Simulator,
    runner: Inline | Parallel,
    budget: float,
    deadline: float,
    vectorized: bool,
    retries: int,
    report: Callable[[bool], bool],
) -> None:
    """Run until `budget` is spent, the clock passes `deadline`, or the policy stops.

    After each call, `report` hears whether it gave a result, and says whether to start no more.
    """
    calls: deque[list[int]] = deque()
    record, under_way, failed, refusal = state.record, 0, None, None
    watch = Watch(state, copies=isinstance(runner, Parallel))
    while True:
        while (
            len(runner.running) < runner.slots
            and not refusal
            and (time.monotonic() < deadline or not record.spent + under_way)
        ):
            room = budget - record.spent - under_way
            if not calls and room > 0 and (record.waiting or state.decide(budget)):
                calls.extend(_grouped(record, room) if vectorized else [record.take(1)])
                under_way += sum(map(len, calls))
            if not calls:
                break
            if jobs := calls.popleft():
                call = _vectorized(record, jobs) if vectorized else Call(record.ledger.job(jobs[0]))
                runner.start(jobs, simulate, watch.before(jobs, call))
        if not runner.running:
            break
        for jobs, outcome in runner.collect():
            under_way, told = under_way - len(jobs), record.ledger.told
            try:
                watch.after(jobs, outcome)
                rows = outcome if isinstance(outcome, Failed) else outcome.rows
                failed = settle(state, jobs, rows, retries) or failed
            except SimulatorError as error:
                # The calls under way still end, and are kept.
                refusal = refusal or error
            if report(record.ledger.told > told):
                deadline = -math.inf
        if failed and record.failures.is_outage():
            raise _outage(state, failed)
    if refusal:
        raise refusal
    if failed and not record.ledger.told:
        raise _outage(state, failed)


def settle(
    state: State, jobs: list[int], outcome: list[Any] | Failed, retries: int
) -> Failed | None:
    """Record what a call gave for each of its jobs, and return its last failure, if any.

    A result that is refused leaves its job open, and raises once the others are recorded.
    """
    refusal = None
    setup, ledger, results, failures = state.setup, state.journal.record.ledger, [], []
    for place, job in enumerate(jobs):
        returned = outcome if isinstance(outcome, Failed) else outcome[place]
        if job not in ledger.open:
            continue
        if isinstance(returned, Failed):
            if returned.fatal:
                raise SimulatorError(f"At {state.at(job)}: {returned.reason}")
            failures.append((job, returned))
            continue
        try:
            value, named = state.read(job, returned)
            if usable := math.isfinite(value):
                setup.check_value(value)
        except SimulatorError as error:
            refusal = refusal or SimulatorError(f"At {state.at(job)}: {error}")
            continue
        if usable:
            results.append((job, value, named))
        else:
            what = (
                value if setup.goal.plain else "NaN or infinity for an output that the goal reads"
            )
            failures.append((job, Failed(f"{NOT_A_NUMBER} {what}")))
    if results:
        state.journal.commit(Results(results))
    for job, failure in failures:
        if job in ledger.open:
            state.fail(job, failure.reason, retries)
    if refusal:
        raise refusal
    return failures[-1][1] if failures else None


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


def _outage(state: State, last: Failed) -> SimulatorError:
    failures = state.record.failures
    count, where = len(failures.streak), state.at(failures.attempts[-1].job)
    state.journal.commit(Pardon(reopens=True))
    error = SimulatorError(
        f"The last {count} replications all failed, so the study stopped; mend the simulator and "
        f"run it again. At {where}: {last.reason}"
    )
    error.__cause__ = last.error
    if last.error is None and last.trace:
        error.add_note(last.trace)
    return error
