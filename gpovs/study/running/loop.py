"""The one study loop: keep the runner full, and record each result as it comes."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from gpovs.errors import SimulatorError
from gpovs.study.events import Pardon, Results
from gpovs.study.outputs import read_outputs
from gpovs.study.record import Record
from gpovs.study.running.calls import Failed, Simulator, call
from gpovs.study.running.runners import Inline, Parallel
from gpovs.study.state import State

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
    record, under_way, failed = state.record, 0, None
    while True:
        while len(runner.running) < runner.slots and (
            time.monotonic() < deadline or not record.spent + under_way
        ):
            room = budget - record.spent - under_way
            if not calls and room > 0 and (record.waiting or state.decide(budget)):
                calls.extend(_grouped(record, room) if vectorized else [record.take(1)])
                under_way += sum(map(len, calls))
            if not calls:
                break
            if jobs := calls.popleft():
                size = len(jobs) if vectorized else None
                runner.start(jobs, call, simulate, record.ledger.job(jobs[0]), size)
        if not runner.running:
            break
        for jobs, outcome in runner.collect():
            under_way, told = under_way - len(jobs), record.ledger.told
            failed = settle(state, jobs, outcome, retries) or failed
            if report(record.ledger.told > told):
                deadline = -math.inf
        if failed and record.failures.is_outage():
            raise _outage(state, failed)
    if failed and not record.ledger.told:
        raise _outage(state, failed)


def settle(
    state: State, jobs: list[int], outcome: list[Any] | Failed, retries: int
) -> Failed | None:
    """Record what a call gave for each of its jobs, and return its last failure, if any."""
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
            if setup.output == "objective":
                returned = setup.prior.read(ledger.job(job).x, returned)
            value, named = read_outputs(returned, setup.output)
            usable = math.isfinite(value) and setup.prior.check_value(value, named)
        except SimulatorError as error:
            raise SimulatorError(f"At {state.at(job)}: {error}") from None
        if usable:
            results.append((job, value, named))
        else:
            what = "NaN or infinity for a limited output" if math.isfinite(value) else value
            failures.append((job, Failed(f"The simulator returned {what}")))
    if results:
        state.journal.commit(Results(results))
    for job, failure in failures:
        if job in ledger.open:
            state.fail(job, failure.reason, retries)
    return failures[-1][1] if failures else None


def _grouped(record: Record, room: float) -> list[list[int]]:
    """Waiting jobs, grouped by point into the calls of a vectorized simulator."""
    groups: dict[int, list[int]] = {}
    for job in record.take(room):
        groups.setdefault(record.ledger.point_of[job], []).append(job)
    size = _MOST_IN_A_CALL
    return [jobs[at : at + size] for jobs in groups.values() for at in range(0, len(jobs), size)]


def _outage(state: State, last: Failed) -> SimulatorError:
    failures = state.record.failures
    count, where = len(failures.streak), state.at(failures.attempts[-1].job)
    state.journal.commit(Pardon())
    error = SimulatorError(
        f"The last {count} replications all failed, so the study stopped; mend the simulator and "
        f"run it again. At {where}: {last.reason}"
    )
    error.__cause__ = last.error
    if last.error is None and last.trace:
        error.add_note(last.trace)
    return error
