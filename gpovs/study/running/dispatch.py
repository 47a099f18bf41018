"""Handing planned calls to a runner as its workers come free, even while the study plans."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections import deque
from collections.abc import Container, Iterator
from concurrent.futures import Future

from gpovs.study.running.calls import Call, Failed, Simulator
from gpovs.study.running.executors import Finished, Parallel
from gpovs.study.running.runners import Inline

# In the mean duration, each call counts this much as the one after it.
_MEMORY = 0.95


class Dispatcher:
    """Calls go from `ready` to the runner, and from there to `finished`. It never reads the study.

    Attributes:
        ready: The calls that have not started, with their jobs.
        jobs_ready: How many jobs those have.
        finished: The outcomes that the study has yet to record.
        deadline: The time after which calls no longer start.
    """

    def __init__(self, runner: Inline | Parallel, simulate: Simulator, deadline: float) -> None:
        self.runner, self._simulate, self.deadline = runner, simulate, deadline
        self.ready, self.finished = deque[tuple[list[int], Call]](), deque[Finished]()
        self.jobs_ready, self._stopped = 0, False
        self._started: dict[int, float] = {}
        self._seconds, self._jobs = 0.0, 0.0

    @property
    def free(self) -> int:
        """The workers that have no call."""
        return max(0, self.runner.slots - len(self.runner.running))

    @property
    def seconds_a_job(self) -> float:
        """The mean time of a replication in the latest successful calls; infinite before any."""
        return self._seconds / self._jobs if self._jobs else math.inf

    def add(self, jobs: list[int], call: Call) -> None:
        self.ready.append((jobs, call))
        self.jobs_ready += len(jobs)

    def keep_only(self, open_jobs: Container[int]) -> None:
        """Drop the ready calls that are for none of these jobs."""
        self.ready = deque(each for each in self.ready if any(job in open_jobs for job in each[0]))
        self.jobs_ready = sum(len(jobs) for jobs, _ in self.ready)

    def start(self, *, regardless: bool = False) -> bool:
        """Give each free worker a ready call, and say whether more may start.

        With nothing under way, one call starts `regardless` of the deadline, unless told to `stop`.
        """
        while True:
            idle = not (self.runner.running or self.finished)
            if self._stopped or not (time.monotonic() < self.deadline or (regardless and idle)):
                return False
            if not (self.ready and self.free):
                return True
            jobs, call = self.ready.popleft()
            self.jobs_ready -= len(jobs)
            self._started[jobs[0]] = time.monotonic()
            self.runner.start(jobs, self._simulate, call)

    def stop(self) -> None:
        """Start no more calls."""
        self._stopped = True

    def collect(self, until: Future[None] | None = None) -> None:
        """Wait a while for calls to end, or `until` that future is done."""
        for jobs, outcome in self.runner.collect(until):
            seconds = time.monotonic() - self._started.pop(jobs[0])
            if not isinstance(outcome, Failed):
                self._seconds = _MEMORY * self._seconds + seconds
                self._jobs = _MEMORY * self._jobs + len(jobs)
            self.finished.append((jobs, outcome))

    @contextlib.contextmanager
    def in_background(self) -> Iterator[None]:
        """Within this, another thread keeps the workers busy, and the caller must not touch them.

        The planning stays on the caller's thread, so that Ctrl-C can interrupt it.
        """
        if not self.runner.running:
            yield
            return
        planned, errors = Future[None](), list[BaseException]()

        def keep_busy() -> None:
            try:
                while not planned.done() and self.runner.running:
                    self.collect(planned)
                    self.start()
            except BaseException as error:
                errors.append(error)

        thread = threading.Thread(target=keep_busy, name="gpovs-dispatch", daemon=True)
        try:
            thread.start()
            yield
        finally:
            planned.set_result(None)
            if thread.ident:
                thread.join()
        if errors:
            raise errors[0]
