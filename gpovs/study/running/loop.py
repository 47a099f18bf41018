"""The one study loop: keep the runner full, and record each result as it comes."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from gpovs.errors import SimulatorError
from gpovs.study.outputs import read_outputs
from gpovs.study.running.calls import Failed, Simulator, call
from gpovs.study.running.runners import Inline, Parallel
from gpovs.study.state import State

_MOST_IN_A_CALL = 10_000


def run_loop(
    state: State,
    simulate: Simulator,
    runner: Inline | Parallel,
    *,
    budget: float,
    deadline: float,
    vectorized: bool,
    retries: int,
    show: Callable[[int], None],
) -> None:
    """Run until `budget` is spent, the clock passes `deadline`, or the policy stops."""
    calls: deque[list[int]] = deque()
    under_way, failed = 0, None
    while True:
        while len(runner.running) < runner.slots and (
            time.monotonic() < deadline or not state.spent + under_way
        ):
            room = budget - state.spent - under_way
            if not calls and room > 0 and (state.waiting or state.decide(budget)):
                calls.extend(_grouped(state, room) if vectorized else [state.take(1)])
                under_way += sum(map(len, calls))
            if not calls:
                break
            if jobs := calls.popleft():
                size = len(jobs) if vectorized else None
                runner.start(jobs, call, simulate, state.ledger.job(jobs[0]), size)
        if not runner.running:
            break
        for jobs, outcome in runner.collect():
            under_way -= len(jobs)
            failed = settle(state, jobs, outcome, retries) or failed
        show(state.spent)
        if failed and state.failures.is_outage():
            raise _outage(state, failed)
    if failed and not len(state.ledger):
        raise _outage(state, failed)


def settle(
    state: State, jobs: list[int], outcome: list[Any] | Failed, retries: int
) -> Failed | None:
    """Record what a call gave for each of its jobs, and return its last failure, if any."""
    setup, results, failures = state.setup, [], []
    for job, returned in zip(
        jobs, [outcome] * len(jobs) if isinstance(outcome, Failed) else outcome, strict=True
    ):
        if job not in state.ledger.open:
            continue
        if isinstance(returned, Failed):
            if returned.fatal:
                raise SimulatorError(f"At {_at(state, job)}: {returned.reason}")
            failures.append((job, returned))
            continue
        try:
            if setup.output == "objective":
                returned = setup.prior.read(state.ledger.job(job).x, returned)
            value, named = read_outputs(returned, setup.output)
            usable = math.isfinite(value) and setup.prior.check_value(value, named)
        except SimulatorError as error:
            raise SimulatorError(f"At {_at(state, job)}: {error}") from None
        if usable:
            results.append((job, value, named))
        else:
            what = "NaN or infinity for a limited output" if math.isfinite(value) else value
            failures.append((job, Failed(f"The simulator returned {what}")))
    if results:
        state.record(results)
    for job, failure in failures:
        if job in state.ledger.open:
            state.fail(job, failure.reason, retries)
    return failures[-1][1] if failures else None


def _grouped(state: State, room: float) -> list[list[int]]:
    """Waiting jobs, grouped by point into the calls of a vectorized simulator."""
    groups: dict[int, list[int]] = {}
    for job in state.take(room):
        groups.setdefault(state.ledger.point_of[job], []).append(job)
    size = _MOST_IN_A_CALL
    return [jobs[at : at + size] for jobs in groups.values() for at in range(0, len(jobs), size)]


def _at(state: State, job: int) -> str:
    return state.setup.space.describe(state.ledger.job(job).x)


def _outage(state: State, last: Failed) -> SimulatorError:
    count, where = len(state.failures.streak), _at(state, state.failures.attempts[-1].job)
    state.pardon()
    error = SimulatorError(
        f"The last {count} replications all failed, so the study stopped; mend the simulator and "
        f"run it again. At {where}: {last.reason}"
    )
    error.__cause__ = last.error
    if last.error is None and last.trace:
        error.add_note(last.trace)
    return error
