"""The one study loop: keep the runner full, and record each result as it comes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from gpovs.errors import SimulatorError
from gpovs.numerics.envelope import warm_up
from gpovs.study.learning.state import State
from gpovs.study.record.events import NOT_A_NUMBER, Outage, Results
from gpovs.study.running.calls import Failed, Simulator
from gpovs.study.running.dispatch import Dispatcher
from gpovs.study.running.executors import Parallel
from gpovs.study.running.runners import Inline
from gpovs.study.running.supply import Supply
from gpovs.study.running.watch import Watch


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
    dispatcher = Dispatcher(runner, simulate, deadline)
    watch = Watch(state, copies=isinstance(runner, Parallel))
    supply = Supply(state, dispatcher, watch, budget, vectorized)
    record, failed, refusal = state.record, None, None
    supply.top_up()
    if runner.slots > 1 and state.setup.space.spatial:
        with dispatcher.in_background():
            warm_up()
    while runner.running or dispatcher.finished:
        if not dispatcher.finished:
            dispatcher.collect()
        if runner.slots > 1 and not record.ledger.told and dispatcher.seconds_a_job < math.inf:
            # The first results show how quick the calls are. Recording them leads to the first
            # fit, so the workers are given enough to last through that beforehand.
            supply.top_up(early=True)
        while dispatcher.finished:
            jobs, outcome = dispatcher.finished.popleft()
            supply.under_way, told = supply.under_way - len(jobs), record.ledger.told
            try:
                watch.after(jobs, outcome)
                rows = outcome if isinstance(outcome, Failed) else outcome.rows
                failed = settle(state, jobs, rows, retries) or failed
            except SimulatorError as error:
                # The calls under way still end, and are kept.
                refusal = refusal or error
            if report(record.ledger.told > told) or refusal:
                dispatcher.stop()
        if failed and record.failures.is_outage():
            raise _outage(state, failed)
        supply.top_up()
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


def _outage(state: State, last: Failed) -> SimulatorError:
    failures = state.record.failures
    count, where = len(failures.streak), state.at(failures.attempts[-1].job)
    state.journal.commit(Outage(reopens=True))
    error = SimulatorError(
        f"The last {count} replications all failed, so the study stopped; mend the simulator and "
        f"run it again. At {where}: {last.reason}"
    )
    error.__cause__ = last.error
    if last.error is None and last.trace:
        error.add_note(last.trace)
    return error
