"""Calls under way on a `concurrent.futures` executor, and how long each has really run."""

from __future__ import annotations

import math
import secrets
import tempfile
import time
from collections import Counter
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gpovs.errors import SimulatorError
from gpovs.study.running.calls import Call, Failed, Returned, Simulator
from gpovs.study.running.remote import Again, make_in_worker, timed_out
from gpovs.study.running.shipping import Shipped

# The jobs of a call, and what it returned for each or why it failed.
Finished = tuple[list[int], Returned | Failed]

# If calls that timed out still hold every worker after this many time-outs, the run stops.
_STUCK = 10


@dataclass
class Running:
    """A call under way, with the seconds that it is `allowed`, and when it was seen to start."""

    jobs: list[int]
    shipped: Shipped
    call: Call
    allowed: float
    started: float | None = None
    handle: Any = None


class Parallel:
    """Keeps up to `slots` calls under way. A subclass says how they are sent and seen to start."""

    def __init__(self, slots: int, timeout: float) -> None:
        self.slots, self._timeout = slots, timeout
        self.running: dict[Future[Any], Running] = {}
        self._run, self._tries = secrets.token_hex(8), Counter[int]()
        self._pickles: dict[str, bytes] = {}
        # The jobs whose calls were made again, as threads had mixed their draws.
        self._mixed: set[int] = set()

    def start(self, jobs: list[int], simulate: Simulator, call: Call) -> None:
        # A retry gets other draws of the simulator's own, as it would in this process.
        self._tries[call.job.id] += 1
        name = f"{call.job._stream} {call.job.id} {self._tries[call.job.id]}"
        shipped = Shipped(simulate, self._run, name, self._pickles, whole=False)
        self._send(Running(jobs, shipped, call, self._timeout * (1 + call.twice)))

    def _send(self, running: Running) -> None:
        try:
            self.running[self._submit(running)] = running
        except Exception:
            if running.shipped.refusal:
                raise SimulatorError(running.shipped.refusal) from None
            raise

    def collect(self, until: Future[None] | None = None) -> list[Finished]:
        """Wait a while for a call to end or run out of time, and return all that have.

        The wait also ends once the future `until` is done.
        """
        # In short waits, since on some systems a long one ignores Ctrl-C.
        wait([*self.running, *filter(None, [until])], min(0.5, self._timeout / 10), FIRST_COMPLETED)
        if self._timeout < math.inf:
            self._note_starts(time.monotonic())
        now, late = time.monotonic(), set()
        for future, each in self.running.items():
            if each.started is not None and now - each.started > each.allowed:
                late.add(future)
        return self._ended([each for each in self.running if each.done() or each in late])

    def close(self) -> None:
        for future in self.running:
            future.cancel()

    def _ended(self, futures: list[Future[Any]]) -> list[Finished]:
        """The outcomes, but for those of calls that a worker wants sent again."""
        finished: list[Finished] = []
        for running, outcome in [self._end(each) for each in futures]:
            call = running.call
            if isinstance(outcome, Again):
                self._mixed |= set() if outcome.lacks else {call.job.id}
                shipped = replace(running.shipped, whole=outcome.lacks)
                self._send(Running(running.jobs, shipped, call, running.allowed))
                continue
            if isinstance(outcome, Returned) and call.job.id in self._mixed:
                outcome = outcome._replace(took_turns=True)
            finished.append((running.jobs, outcome))
        return finished

    def _end(self, future: Future[Any]) -> tuple[Running, Returned | Failed | Again]:
        running = self.running.pop(future)
        try:
            outcome, healthy = future.result(timeout=0), True
        except (Exception, CancelledError) as error:
            outcome, healthy = Failed(f"The worker failed: {Failed.by(error).reason}", error), False
            if not future.done():
                outcome = timed_out(self._timeout)
            if running.shipped.refusal:
                outcome = Failed(running.shipped.refusal, fatal=True)
        self._release(future, running, healthy)
        return running, outcome

    def _submit(self, running: Running) -> Future[Any]:
        raise NotImplementedError

    def _note_starts(self, now: float) -> None:
        """Set `started` for the calls that are seen to have left the queue."""

    def _release(self, future: Future[Any], running: Running, healthy: bool) -> None:
        """Deal with what is left of a call."""

    def _check_not_stuck(self, given_up: list[float], threads: int) -> None:
        """Stop if calls that were `given_up` at these times have long held all the `threads`."""
        held = len(given_up) >= max(1, threads)
        if held and time.monotonic() - max(given_up) > _STUCK * self._timeout:
            raise SimulatorError(
                "Every worker of the executor is still busy with a call that timed out. Run the "
                "study again with workers= and no executor, which can stop such a call."
            )


class OnExecutor(Parallel):
    """On the user's executor, where a call may wait in a queue.

    A call on this machine shows that it has started by making a file. Elsewhere the executor is
    believed, and if it never says that anything is running, the time counts from the sending.
    """

    def __init__(self, executor: Executor, slots: int, timeout: float) -> None:
        super().__init__(slots, timeout)
        self._executor, self._given_up = executor, dict[Future[Any], float]()
        self._folder = tempfile.TemporaryDirectory(prefix="gpovs-", ignore_cleanup_errors=True)
        self._local = isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor)
        self._reports = False

    def close(self) -> None:
        super().close()
        self._folder.cleanup()

    def _submit(self, running: Running) -> Future[Any]:
        timed = self._timeout < math.inf
        running.handle = Path(self._folder.name, secrets.token_hex(8)) if timed else None
        given = (
            running.shipped,
            running.call,
            self._timeout,
            running.handle and running.handle.touch,
        )
        try:
            return self._executor.submit(make_in_worker, *given)
        except (BrokenExecutor, RuntimeError) as error:
            raise SimulatorError(
                f"The executor takes no more work: {error} Run the study again with a new one, "
                f"or use workers=, which replaces a dead worker."
            ) from error

    def _note_starts(self, now: float) -> None:
        announced = {future for future, each in self.running.items() if each.handle.exists()}
        reported = {future for future in self.running if future.running()}
        self._local, self._reports = self._local or bool(announced), self._reports or bool(reported)
        begun = announced if self._local else reported if self._reports else self.running
        for future, each in self.running.items():
            each.started = (each.started or now) if future in begun else None
        stuck = [when for future, when in self._given_up.items() if not future.done()]
        if not begun:
            self._check_not_stuck(stuck, getattr(self._executor, "_max_workers", self.slots))

    def _release(self, future: Future[Any], running: Running, healthy: bool) -> None:
        if not future.done() and not future.cancel():
            self._given_up[future] = time.monotonic()
        if running.handle:
            running.handle.unlink(missing_ok=True)
