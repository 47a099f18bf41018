"""Calls in local processes, which end with the run however it ends."""

from __future__ import annotations

import contextlib
import math
import os
import secrets
import threading
import time
from concurrent.futures import BrokenExecutor, Future
from dataclasses import replace
from pickle import PicklingError
from typing import Any

from loky import ProcessPoolExecutor, cpu_count, process_executor

from gpovs.io.programs.guardian import Guardian, marked, stop, wait_for
from gpovs.study.running.executors import Parallel, Running
from gpovs.study.running.remote import make_in_worker
from gpovs.study.running.shipping import Arrived

_THREAD_SETTINGS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"),
)


def thread_settings(workers: int) -> dict[str, str]:
    """The settings that the user left out: the least that they chose, or a share of the cores.

    The cores are those that this process may use, by its affinity and its container's quota.
    """
    chosen = {name: text for name in _THREAD_SETTINGS if (text := os.environ.get(name))}
    firsts = [text.split(",")[0].strip() for text in chosen.values()]
    least = min((int(text) for text in firsts if text.isdecimal()), default=0)
    share = max(1, cpu_count() // workers)
    # OpenMP's setting is the one that the other libraries would follow by themselves.
    threads = least if least and "OMP_NUM_THREADS" in chosen else min(least or share, share)
    return {name: str(threads) for name in _THREAD_SETTINGS if name not in chosen}


class _Worker:
    """One process in a pool of its own, so that ending it spares the others."""

    def __init__(self, mark: str, settings: dict[str, str]) -> None:
        self._mark = mark, secrets.token_hex(4)
        # This unbuffers C's streams too, so what compiled code prints survives its crash.
        env = settings | dict([self._mark]) | {"PYTHONUNBUFFERED": "1"}
        self.pool = ProcessPoolExecutor(1, env=env)
        self.started, self.loaded = self.pool.submit(_prepare), False

    def processes(self) -> list[Any]:
        """It, and all that it has started."""
        return marked(*self._mark)

    def end(self) -> None:
        self.pool.shutdown(kill_workers=True)

    def own_process(self) -> list[Any]:
        started = self.started.done() and not self.started.exception()
        return [each for each in self.processes() if started and each.pid == self.started.result()]


def _let_exit(workers: list[_Worker]) -> None:
    """Idle workers get a grace to exit as a script does, which closes the simulator's files."""
    processes = [each for worker in workers for each in worker.own_process()]
    exits = [threading.Thread(target=worker.pool.shutdown) for worker in workers]
    for each in exits:
        each.start()
    stop(wait_for(processes))
    for each in exits:
        each.join()


def _prepare() -> int:
    # loky would take a model that the simulator loads and keeps for a leak, and start afresh.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    return os.getpid()


def _load(arrived: Arrived) -> None:
    arrived.load()


class LocalWorkers(Parallel):
    """One process a slot, so no call ever waits in a queue."""

    def __init__(self, slots: int, timeout: float) -> None:
        super().__init__(slots, timeout)
        self._guardian, self._settings = Guardian(), thread_settings(slots)
        self._idle, self._all = list[_Worker](), list[_Worker]()
        try:
            self._idle += [self._new_worker() for _ in range(slots)]
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with contextlib.closing(self._guardian):
            stop(each for busy in self.running.values() for each in busy.handle.processes())
            _let_exit([worker for worker in self._idle if worker.loaded])
            for worker in self._all:
                worker.end()

    def _new_worker(self) -> _Worker:
        self._all.append(_Worker(self._guardian.mark, self._settings))
        return self._all[-1]

    def _replaced(self, worker: _Worker) -> _Worker:
        stop(worker.processes())
        worker.end()
        self._all.remove(worker)
        return self._new_worker()

    def _submit(self, running: Running) -> Future[Any]:
        worker, whole = self._idle.pop(0), replace(running.shipped, whole=True)
        # Starting up, and loading the simulator, must not count against the time-out.
        timed = self._timeout < math.inf
        for _ in range(2):
            try:
                task = (_load, whole) if timed and not worker.loaded else (bool,)
                worker.pool.submit(*task).result()
                worker.loaded |= timed
                break
            except BrokenExecutor:
                worker = self._replaced(worker)
            except PicklingError:
                break  # The call itself will fail, with the reason.
        running.shipped = running.shipped if worker.loaded else whole
        running.handle, running.started, worker.loaded = worker, time.monotonic(), True
        return worker.pool.submit(make_in_worker, running.shipped, running.call)

    def _release(self, future: Future[Any], running: Running, healthy: bool) -> None:
        self._idle.append(running.handle if healthy else self._replaced(running.handle))
