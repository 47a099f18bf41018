"""Where calls of the simulator run: here, in local processes, on an executor or on a cluster."""

from __future__ import annotations

import math
from concurrent.futures import Executor, Future
from typing import Protocol, runtime_checkable

from gpovs.errors import InputError, check_count, check_number
from gpovs.study.running.calls import Call, Simulator, make
from gpovs.study.running.cluster import OnCluster
from gpovs.study.running.executors import Finished, OnExecutor, Parallel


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

    def collect(self, until: Future[None] | None = None) -> list[Finished]:
        finished, self.running = self.running, []
        return finished

    def close(self) -> None:
        pass


def make_runner(
    workers: int | None, executor: Executor | DaskClient | None, timeout: float | None
) -> Inline | Parallel:
    slots = None if workers is None else check_count("workers", workers)
    limit = math.inf if timeout is None else check_number("timeout", timeout, above=0)
    if executor is None and slots is None and timeout is None:
        return Inline()
    if executor is None:
        # Here, so that a serial study does not load loky.
        from gpovs.study.running.workers import LocalWorkers

        # Only another process can be stopped when its time is up.
        return LocalWorkers(slots or 1, limit)
    if isinstance(executor, DaskClient):
        return OnCluster(executor, executor.get_executor(pure=False), slots, limit)
    if isinstance(client := getattr(executor, "_client", None), DaskClient):
        return OnCluster(client, executor, slots, limit)
    if not hasattr(executor, "submit"):
        raise InputError("executor must be a concurrent.futures executor or a Dask client.")
    slots = slots or getattr(executor, "_max_workers", None)
    if slots is None:
        raise InputError("Say how many calls this executor can run at once, with workers=.")
    return OnExecutor(executor, slots, limit)
