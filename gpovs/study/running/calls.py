"""Calling the user's simulator."""

from __future__ import annotations

import inspect
import reprlib
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpovs.errors import InputError, SimulatorError
from gpovs.goals.values import plain
from gpovs.io.programs.job_number import JOB_NUMBER
from gpovs.study.job import Job, rewound, was_drawn_from

Simulator = Callable[..., Any]

_LONGEST_REASON = 2000


def checked_simulator(simulate: Simulator, leading: str, vectorized: bool) -> Simulator:
    """`simulate` as a function of one decision, if it takes the `leading` arguments and more."""
    arguments = f"{leading}, rng{', size' if vectorized else ''}"
    remedy = f"Define it as simulate({arguments}), where rng is a numpy Generator."
    if not callable(simulate):
        raise InputError(f"The simulator must be a function, not {simulate!r}. {remedy}")
    try:
        inspect.signature(simulate).bind(*arguments.split())
    except TypeError:
        raise InputError(f"The simulator does not take those arguments. {remedy}") from None
    except ValueError:
        pass  # A compiled function need not have a signature.
    return partial(_unpacking, simulate) if "," in leading else simulate


def _unpacking(simulate: Simulator, parts: tuple[Any, ...], *rest: object) -> Any:
    return simulate(*(each.copy() if type(each) is dict else each for each in parts), *rest)


@dataclass(frozen=True)
class Failed:
    """Why a call failed.

    Attributes:
        reason: In words.
        error: The exception, which stays behind if this crosses to another process.
        trace: Its traceback as text, which does cross.
        fatal: Whether the simulator is written wrongly, so that no retry can help.
        drew: Whether it may have drawn from its stream before it failed.
    """

    reason: str
    error: BaseException | None = None
    trace: str = ""
    fatal: bool = False
    drew: bool = True

    @classmethod
    def by(cls, error: BaseException) -> Failed:
        reason = f"{type(error).__name__}: {error}".removesuffix(": ")[:_LONGEST_REASON]
        if "supported seed types" in reason:
            reason = (
                "TypeError: random.seed takes no numpy integer or Generator. "
                "Give it gpovs.seed_from(rng)."
            )
        return cls(
            reason, error, "".join(traceback.format_exception(error))[-4 * _LONGEST_REASON :]
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Failed, (self.reason, None, self.trace, self.fatal, self.drew)


class Call(NamedTuple):
    """One call of the simulator, at a job's point and on its stream.

    Attributes:
        size: How many replications a vectorized simulator is to return.
        places: Which of those are wanted, if not all.
        watched: Whether to see if it draws from the stream.
        twice: Whether to make it again at once, to see if it gives the same.
    """

    job: Job
    size: int | None = None
    places: list[int] | None = None
    watched: bool = False
    twice: bool = False


class Returned(NamedTuple):
    """What each replication returned and, if asked, whether the call `drew` and `repeated`.

    It `took_turns` if it could not run beside other threads' calls.
    """

    rows: list[Any]
    drew: bool | None = None
    repeated: bool | None = None
    took_turns: bool = False


class Unusable(NamedTuple):
    """What a worker has in place of a simulator that it could not load."""

    reason: str


def make(simulate: Simulator | Unusable, call: Call) -> Returned | Failed:
    if isinstance(simulate, Unusable):
        return Failed(simulate.reason, fatal=True)
    job, again = call.job, rewound(call.job) if call.twice else None
    JOB_NUMBER.set(job.id)
    rows = _once(simulate, job, call.size)
    if isinstance(rows, Failed):
        return replace(rows, drew=was_drawn_from(job))
    repeated = alike(rows, _once(simulate, again, call.size)) if again else None
    wanted = rows if call.places is None else [rows[place] for place in call.places]
    return Returned(wanted, was_drawn_from(job) if call.watched else None, repeated)


def alike(first: object, second: object) -> bool:
    """Whether two calls returned the same, be it arrays or NaN."""
    try:
        np.testing.assert_equal(first, second)
    except (AssertionError, RuntimeError, TypeError, ValueError):
        return False
    return True


def _once(simulate: Simulator, job: Job, size: int | None) -> list[Any] | Failed:
    try:
        returned = simulate(job.x, job.rng) if size is None else simulate(job.x, job.rng, size)
    except (Exception, SystemExit) as error:
        return Failed.by(error)
    try:
        return [returned] if size is None else _rows(returned, size)
    except SimulatorError as error:
        return Failed(str(error), fatal=True)


def _rows(returned: object, size: int) -> list[Any]:
    if not isinstance(returned, Mapping):
        return _column(returned, size, lists=False)
    columns = [_column(values, size, lists=True) for values in returned.values()] or [[]] * size
    return [dict(zip(returned, row, strict=False)) for row in zip(*columns, strict=True)]


def _column(values: object, size: int, *, lists: bool) -> list[Any]:
    column = np.asarray(plain(values), dtype=None if hasattr(values, "dtype") else object)
    if column.shape[:1] != (size,) or column.ndim > 1 + lists:
        raise SimulatorError(
            f"The simulator was asked for {size} replications, and returned "
            f"{reprlib.repr(values)}. Return `size` numbers, or a dict of arrays with `size` rows."
        )
    return column.tolist()
