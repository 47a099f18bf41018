"""Calling the user's simulator."""

from __future__ import annotations

import inspect
import reprlib
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpovs.errors import InputError, SimulatorError
from gpovs.study.job import Job

Simulator = Callable[..., Any]

_LONGEST_REASON = 2000


def checked_simulator(
    simulate: Simulator, leading: str, vectorized: bool, executor: object
) -> Simulator:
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
    if isinstance(executor, ProcessPoolExecutor):
        from loky import wrap_non_picklable_objects

        # Plain pickle cannot carry a lambda, or a function from a notebook.
        simulate = wrap_non_picklable_objects(simulate)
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
    """

    reason: str
    error: BaseException | None = None
    trace: str = ""
    fatal: bool = False

    @classmethod
    def by(cls, error: BaseException) -> Failed:
        reason = f"{type(error).__name__}: {error}".removesuffix(": ")[:_LONGEST_REASON]
        return cls(
            reason, error, "".join(traceback.format_exception(error))[-4 * _LONGEST_REASON :]
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Failed, (self.reason, None, self.trace, self.fatal)


def call(simulate: Simulator, job: Job, size: int | None) -> list[Any] | Failed:
    """What each replication returned: one, or `size` from the job's stream in a single call."""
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
        return _column(returned, size)
    columns = [_column(values, size) for values in returned.values()] or [[]] * size
    return [dict(zip(returned, row, strict=False)) for row in zip(*columns, strict=True)]


def _column(values: object, size: int) -> list[Any]:
    column = np.asarray(values, dtype=None if hasattr(values, "dtype") else object)
    if column.shape != (size,):
        raise SimulatorError(
            f"The simulator was asked for {size} replications, and returned "
            f"{reprlib.repr(values)}. Return `size` numbers, or a dict of such arrays."
        )
    return column.tolist()
