"""Calling the user's simulator."""

from __future__ import annotations

import inspect
import reprlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from gpovs.errors import InputError, SimulatorError
from gpovs.study.job import Job

Simulator = Callable[..., Any]


def checked_simulator(simulate: Any, leading: str, vectorized: bool) -> Simulator:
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


def _unpacking(simulate: Simulator, parts: tuple[Any, ...], *rest: Any) -> Any:
    return simulate(*(each.copy() if type(each) is dict else each for each in parts), *rest)


def call(simulate: Simulator, job: Job, size: int | None) -> list[Any]:
    """What each replication returned: one, or `size` from the job's stream in a single call."""
    try:
        if size is None:
            return [simulate(job.x, job.rng)]
        returned = simulate(job.x, job.rng, size)
    except Exception as error:
        raise SimulatorError(f"The simulator raised {error!r}.") from error
    if not isinstance(returned, Mapping):
        return _column(returned, size)
    columns = [_column(values, size) for values in returned.values()] or [[]] * size
    return [dict(zip(returned, row, strict=False)) for row in zip(*columns, strict=True)]


def _column(values: Any, size: int) -> list[Any]:
    column = np.asarray(values, dtype=None if hasattr(values, "dtype") else object)
    if column.shape != (size,):
        raise SimulatorError(
            f"The simulator was asked for {size} replications, and returned "
            f"{reprlib.repr(values)}. Return `size` numbers, or a dict of such arrays."
        )
    return column.tolist()
