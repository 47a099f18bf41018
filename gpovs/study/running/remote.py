"""A call as a worker makes it, on a thread or in another process."""

from __future__ import annotations

import contextlib
import ctypes
import math
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

from gpovs.study.job import rewound, was_drawn_from
from gpovs.study.running.calls import Call, Failed, Returned, make
from gpovs.study.running.shipping import Arrived, Shipped
from gpovs.study.running.turns import keep_dask_off_random, turns_of


class Again(NamedTuple):
    """The call is to be sent again: the worker `lacks` the simulator, or threads mixed draws."""

    lacks: bool = False


def timed_out(timeout: float) -> Failed:
    return Failed(f"Timed out after {timeout:g} s")


def make_in_worker(
    shipped: Shipped | Arrived,
    call: Call,
    timeout: float = math.inf,
    announce: Callable[[], object] | None = None,
) -> Returned | Failed | Again:
    """Load the simulator, wait for a turn, `announce` the start, and make the call."""
    if (simulate := shipped.load()) is None:
        return Again(lacks=True)
    keep_dask_off_random()
    # A thread must leave the sender's job as it is, in case that is sent again.
    call = call._replace(job=rewound(call.job))
    turns, allowed = turns_of(shipped.run), timeout * (1 + call.twice)
    with turns.take(allowed) as turn:
        if announce:
            with contextlib.suppress(OSError):
                announce()
        start = time.monotonic()
        outcome = make(simulate, call)
        # Compiled code that holds the interpreter's lock can keep the study itself from looking.
        late = time.monotonic() - start > allowed
    if isinstance(shipped, Arrived):
        _flush()
        shipped.settle(drew=was_drawn_from(call.job))
    if late:
        return timed_out(timeout)
    if turns.seeded and turn.overlapped:
        return Again()
    return outcome._replace(took_turns=turn.waited) if isinstance(outcome, Returned) else outcome


def _flush() -> None:
    """What Python and C still hold back would be lost if the process were killed."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()
    if sys.platform != "win32":
        ctypes.CDLL(None).fflush(None)
