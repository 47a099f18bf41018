"""Calls on the threads of one process take turns, if they seed a generator that all of them share.

`random.seed` and `numpy.random.seed` set one Mersenne Twister for the whole process, so calls that
overlap would draw each other's numbers. Libraries also draw from those generators now and then,
which does no harm. So a call counts as seeding only if drawing cannot explain the new state.
"""

from __future__ import annotations

import contextlib
import random
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

NOTE = (
    "The simulator seeds `random` or `numpy.random`, which the threads of a process share, so "
    "calls in one process took turns, and those that had overlapped were made again. To run them "
    "at once, draw from rng, or use processes: workers=, or Dask workers with one thread each."
)

# A Twister's state is a block of this many words, which is renewed when all have been drawn.
_WORDS = 624
_MOST_RENEWALS = 1000

Block = tuple[int, ...]


@dataclass(eq=False)
class Turn:
    """A call until its `deadline`: whether it `waited` for another, or `overlapped` with one."""

    deadline: float
    waited: bool
    overlapped: bool


class Turns:
    """The calls of one run in this process. They go one at a time once one has `seeded`."""

    def __init__(self) -> None:
        self.seeded, self._calls, self._changed = False, set[Turn](), threading.Condition()

    @contextlib.contextmanager
    def take(self, allowed: float) -> Iterator[Turn]:
        with self._changed:
            waited = False
            while self.seeded and self._in_time():
                waited = True
                self._changed.wait(0.5)
            others = self._in_time()
            for each in others:
                each.overlapped = True
            self._calls.add(turn := Turn(time.monotonic() + allowed, waited, bool(others)))
        try:
            before = [] if self.seeded else _blocks()
            yield turn
            if before and not all(map(_leads_to, before, _blocks())):
                self.seeded = True
        finally:
            with self._changed:
                self._calls.remove(turn)
                self._changed.notify_all()

    def _in_time(self) -> list[Turn]:
        """A call that has timed out may never end, so none waits for it."""
        return [each for each in self._calls if each.deadline > time.monotonic()]


_of_runs: dict[str, Turns] = {}


def turns_of(run: str) -> Turns:
    return _of_runs.setdefault(run, Turns())


def keep_dask_off_random() -> None:
    """Give Dask a generator of its own, in a process that has imported it.

    Its event loop samples from `random` to size and to route messages, even beside a worker's only
    thread. That would take numbers out of the sequence that a call has seeded.
    """
    for name in ("dask.sizeof", "distributed.utils_comm", "distributed.comm.core"):
        if getattr(sys.modules.get(name), "random", None) is random:
            vars(sys.modules[name])["random"] = random.Random()


def _blocks() -> list[Block]:
    state: Any = np.random.get_state(legacy=False)  # noqa: NPY002
    words = np.asarray(state["state"].get("key", ())).tolist()
    return [random.getstate()[1][:_WORDS], tuple(words) if len(words) == _WORDS else ()]


def _leads_to(before: Block, after: Block) -> bool:
    """Whether drawing alone takes a Twister from one block to the other."""
    if before == after or not before:
        return True
    twister = random.Random(0)
    twister.setstate((3, (*before, _WORDS), None))
    for _ in range(_MOST_RENEWALS):
        twister.getrandbits(32 * _WORDS)
        if twister.getstate()[1][:_WORDS] == after:
            return True
    return False
