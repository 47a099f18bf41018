"""Where calls of the simulator run: here, in local processes, or on the user's executor."""

from __future__ import annotations

import math
import os
import secrets
import time
from collections import Counter
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from dataclasses import dataclass
from pickle import PicklingError
from typing import Any, Protocol, runtime_checkable

from gpovs.errors import InputError, SimulatorError, check_count, check_number
from gpovs.study.running.calls import Call, Failed, Returned, Simulator, make
from gpovs.study.running.shipping import Shipped

# The jobs of a call, and what it returned for each or why it failed.
Finished = tuple[list[int], Returned | Failed]

# An idle worker leaves after this long, so none outlives a study that was killed.
_IDLE_SECONDS = 60


@runtime_checkable
class DaskClient(Protocol):
    def nthreads(self) -> dict[str, int]: ...

    def get_executor(self, *, pure: bool) -> Executor: ...


class Inline:
    """Runs each call at once, in this process."""

    slots = 1

    def __init__(self) -> None:
        self.running: list[Finished] = []

    def start(self, jobs: list[int], simulate: Simulator, call: Call) -> None:
        self.running.append((jobs, make(simulate, call)))

    def collect(self) -> list[Finished]:
        finished, self.running = self.running, []
        return finished

    def close(self) -> None:
        pass


@dataclass
class _Running:
    jobs: list[int]
    executor: Any
    deadline: float


class Parallel:
    """Keeps up to `slots` calls under way on an executor that the user owns."""

    def __init__(self, executor: Executor, slots: int, timeout: float) -> None:
        self._executor, self.slots, self._timeout = executor, slots, timeout
        self.running: dict[Future[Any], _Running] = {}
        self._run, self._tries = secrets.token_hex(8), Counter[int]()

    def start(self, jobs: list[int], simulate: Simulator, call: Call) -> None:
        # A retry gets other draws of the simulator's own, as it would in this process.
        self._tries[call.job.id] += 1
        name = f"{call.job._stream} {call.job.id} {self._tries[call.job.id]}"
        shipped = Shipped(simulate, self._run, name)
        executor = self._free_executor(shipped)
        try:
            future = executor.submit(make, shipped, call)
        except (BrokenExecutor, RuntimeError) as error:
            raise SimulatorError(
                f"The executor takes no more work: {error} Run the study again with a new one, "
                f"or use workers=, which replaces a dead worker."
            ) from error
        self.running[future] = _Running(jobs, executor, time.monotonic() + self._timeout)

    def collect(self) -> list[Finished]:
        """Wait until a call has ended or run out of time, and return all that have."""
        patience = min(each.deadline for each in self.running.values()) - time.monotonic()
        # In short waits, since on some systems a long one ignores Ctrl-C.
        wait(self.running, min(max(patience, 0), 1.0), FIRST_COMPLETED)
        now = time.monotonic()
        over = [f for f, each in self.running.items() if f.done() or each.deadline <= now]
        return [self._end(future) for future in over]

    def close(self) -> None:
        for future in self.running:
            future.cancel()

    def _end(self, future: Future[Any]) -> Finished:
        running = self.running.pop(future)
        try:
            outcome, healthy = future.result(timeout=0), True
        except (Exception, CancelledError) as error:
            future.cancel()
            late = isinstance(error, TimeoutError)
            died = f"The worker failed: {type(error).__name__}: {error}"
            reason = f"Timed out after {self._timeout:g} s" if late else died
            outcome, healthy = Failed(reason, None if late else error), False
        self._release(running.executor, healthy)
        return running.jobs, outcome

    def _free_executor(self, simulate: object) -> Executor:
        return self._executor

    def _release(self, executor: Executor, healthy: bool) -> None:
        pass


class LocalWorkers(Parallel):
    """One process a slot, each in a pool of its own, so that ending one spares the others."""

    def __init__(self, slots: int, timeout: float) -> None:
        super().__init__(Executor(), slots, timeout)
        self._idle = [self._new_worker() for _ in range(slots)]

    def close(self) -> None:
        for worker in [*self._idle, *(r.executor for r in self.running.values())]:
            worker.shutdown(kill_workers=True)

    def _new_worker(self) -> Any:
        from loky import ProcessPoolExecutor

        # Each worker's numerical libraries get their share of the cores, unless the user chose.
        share = str(max(1, (os.cpu_count() or 1) // self.slots))
        names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
        threads = {name: os.environ.get(name, share) for name in names}
        worker = ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, env=threads)
        worker.submit(Failed, "to import what a call needs")
        return worker

    def _free_executor(self, simulate: object) -> Executor:
        worker = self._idle.pop(0)
        try:
            # Starting up, and importing the simulator, must not count against the time-out.
            worker.submit(bool, simulate if self._timeout < math.inf else None).result()
        except BrokenExecutor:
            worker.shutdown(kill_workers=True)
            worker = self._new_worker()
        except PicklingError:
            pass  # The call itself will fail, with the reason.
        return worker

    def _release(self, executor: Any, healthy: bool) -> None:
        if not healthy:
            executor.shutdown(kill_workers=True)
        self._idle.append(executor if healthy else self._new_worker())


def make_runner(
    workers: int | None, executor: Executor | DaskClient | None, timeout: float | None
) -> Inline | Parallel:
    slots = None if workers is None else check_count("workers", workers)
    limit = math.inf if timeout is None else check_number("timeout", timeout, above=0)
    if executor is None:
        # Only another process can be stopped when its time is up.
        return Inline() if slots is None and timeout is None else LocalWorkers(slots or 1, limit)
    if isinstance(executor, DaskClient):
        slots = slots or max(1, sum(executor.nthreads().values()))
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError("executor must be a concurrent.futures executor or a Dask client.")
    slots = slots or getattr(executor, "_max_workers", None)
    if slots is None:
        raise InputError("Say how many calls this executor can run at once, with workers=.")
    return Parallel(executor, slots, limit)
