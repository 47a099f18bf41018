"""A user's changes to a study's results: withdrawing, correcting and adding them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from gpovs.errors import InputError, SimulatorError
from gpovs.goals.outputs import Outputs
from gpovs.policies.memory import BLANK
from gpovs.spaces.alternatives import Alternatives
from gpovs.spaces.robust.scenarios import Scenarios
from gpovs.spaces.space import Space
from gpovs.study.job import Job
from gpovs.study.learning.state import State
from gpovs.study.record.events import Addition, Results, Withdrawal
from gpovs.study.setup.defaults import encoded


def number_of(state: State, job: Job | int) -> int:
    ledger, number = state.record.ledger, job.id if isinstance(job, Job) else job
    known = isinstance(number, Integral) and not isinstance(number, bool)
    known = known and 0 <= number < ledger.planned
    if not known or (isinstance(job, Job) and job._stream != ledger.job(job.id)._stream):
        raise InputError(f"{job!r} is not a job of this study. Pass one that ask() returned.")
    return int(number)


def check_unedited(state: State, job: Job) -> None:
    space, asked = state.setup.space, state.record.ledger.job(job.id).x
    if _differs(job.x, asked, space):
        raise InputError(
            f"Job {job.id} is for {space.describe(asked)}, but its x has been changed, so nothing "
            f"was recorded. If it was run at the new decision, use study.add(job.x, outputs). If "
            f"not, pass job.id to tell() in place of the job."
        )


def _differs(given: Any, asked: Any, space: Space) -> bool:
    """Whether `given` is another decision than `asked`. Added or removed keys are ignored."""
    if isinstance(space, Scenarios) and isinstance(given, tuple | list) and len(given) == 2:
        return any(map(_differs, given, asked, (space.decisions, space.scenarios)))
    if isinstance(given, Mapping) and isinstance(asked, Mapping):
        return any(_has_changed(given[name], asked[name]) for name in given.keys() & asked.keys())
    if isinstance(space, Alternatives) and not isinstance(asked, Real | str):
        return given is not asked and given in space.labels and given != asked
    return _has_changed(given, asked)


def _has_changed(given: Any, asked: Any) -> bool:
    """Whether a plain value differs. Other objects are not compared, as copies may be unequal."""
    plain = isinstance(asked, Real | str | np.ndarray) or asked is None
    return plain and not np.array_equal(given, asked) and repr(given) != repr(asked)


def withdraw(state: State, job: int) -> None:
    record = state.record
    if not record.ledger.has_told(job):
        why = "was withdrawn already" if job in record.withdrawn else "has no result to withdraw"
        raise InputError(
            f"Job {job} {why}. The index of study.history lists the jobs with results."
        )
    # The policy's memory may depend on this result, so it is cleared. A policy that works in rounds
    # keeps its memory, because it cannot continue without it.
    stale = record.has_used(job) and not state.setup.policy.waits
    state.journal.commit(Withdrawal([job]), BLANK if stale else None)


def tell_again(state: State, job: int, returned: object) -> None:
    """Record a corrected result for a job that was withdrawn."""
    point = state.record.ledger.coordinates([state.record.ledger.point_of[job]])[0].tolist()
    state.journal.commit(Results([(job, *_usable(state, point, returned))]))


def add(state: State, x: Any, returned: object) -> int:
    point = encoded(x, state.setup.space)
    state.journal.commit(Addition(point, *_usable(state, list(point), returned)))
    return state.record.ledger.planned - 1


def _usable(state: State, point: list[float], returned: object) -> tuple[float, Outputs]:
    failure = (
        "An exception, NaN or infinity is a failure and not a result, so nothing was recorded. "
        "Give a finite number."
    )
    if isinstance(returned, Exception):
        raise SimulatorError(failure)
    value, outputs = state.read_at(point, returned)
    if not math.isfinite(value):
        raise SimulatorError(failure)
    state.setup.check_value(value)
    return value, outputs
