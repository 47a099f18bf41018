"""Calls on a Dask cluster, which may grow, shrink or go away during a run."""

from __future__ import annotations

import contextlib
import math
import secrets
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from functools import partial
from typing import Any

from gpovs.errors import SimulatorError
from gpovs.study.running.calls import Failed, Returned
from gpovs.study.running.executors import Finished, Parallel, Running
from gpovs.study.running.remote import Again, make_in_worker

# The seconds between questions to the scheduler about its workers.
_RECOUNT = 0.5
_RESTART_SECONDS = 60
_PREFIX = "replication-"


class OnCluster(Parallel):
    """Keeps as many calls under way as the cluster now has threads, unless `slots` is given.

    Under a time-out, a call tells the scheduler as it starts. A worker cannot be asked, since it
    answers nothing while compiled code holds the interpreter's lock.

    Args:
        client: A Dask client.
        executor: That client's, with any resources or workers that the user asked for.
    """

    def __init__(self, client: Any, executor: Any, slots: int | None, timeout: float) -> None:
        super().__init__(slots or 1, timeout)
        self._client, self._executor, self._follows = client, executor, slots is None
        self._counted_at, self._threads = -math.inf, dict[str, int]()
        self._topic = f"gpovs-{self._run}"
        # By a call's key, the worker on which it last started.
        self._places: dict[str, str] = {}
        # The late calls that could not be stopped, with their workers and when they were given up.
        self._given_up: dict[Future[Any], tuple[str, float]] = {}
        self._recount()

    def collect(self, until: Future[None] | None = None) -> list[Finished]:
        # What has come back is kept, even if the cluster has since gone.
        if kept := [each for each in self.running if each.done() and _succeeded(each)]:
            finished = self._ended(kept)
        else:
            finished = super().collect(until)
        if not finished or time.monotonic() - self._counted_at > _RECOUNT:
            self._recount(lenient=bool(finished))
        return finished

    def close(self) -> None:
        if self._client.status == "running":
            super().close()
            for future in self._given_up:
                future.cancel()

    def _recount(self, *, lenient: bool = False) -> None:
        with contextlib.suppress(*[SimulatorError] * lenient), self._connected():
            self._threads = self._client.nthreads()
        for future, (address, _) in list(self._given_up.items()):
            if future.done() or address not in self._threads:
                future.cancel()  # Or Dask would make the call again on another worker.
                del self._given_up[future]
        if self._follows:
            # With no workers yet, one call waits for the first.
            self.slots = max(1, sum(self._threads.values()) - len(self._given_up))
        self._counted_at = time.monotonic()

    def _submit(self, running: Running) -> Future[Any]:
        # A key of its own, or Dask would answer a retry with the failure that it remembers.
        key = running.handle = f"{_PREFIX}{secrets.token_hex(16)}"
        announce = partial(_announce, self._topic, key) if self._timeout < math.inf else None
        given = running.shipped, running.call, self._timeout, announce
        with self._connected():
            return self._executor.submit(make_in_worker, *given, key=key)

    def _note_starts(self, now: float) -> None:
        with self._connected():
            starts = self._client.get_metadata([self._topic], {}).values()
        self._recount()
        places = {key: address for key, address in starts if address in self._threads}
        for each in self.running.values():
            place = places.get(each.handle)
            # When a worker dies, Dask makes its calls again elsewhere, and their time starts anew.
            if place != self._places.get(each.handle):
                each.started = now if place else None
        self._places = places
        given_up = [when for _, when in self._given_up.values()]
        self._check_not_stuck(given_up, sum(self._threads.values()))

    def _end(self, future: Future[Any]) -> tuple[Running, Returned | Failed | Again]:
        running, outcome = super()._end(future)
        if isinstance(outcome, Failed) and type(outcome.error).__name__ == "KilledWorker":
            reason = "The worker failed: its process died each time that Dask made this call."
            outcome = Failed(reason, outcome.error)
        return running, outcome

    def _release(self, future: Future[Any], running: Running, healthy: bool) -> None:
        if healthy:
            return
        # A call that ended with its cluster is no failure of the simulator.
        self._recount()
        address = self._places.get(running.handle)
        if future.done() or address not in self._threads:
            future.cancel()
        elif self._may_restart(address):
            future.cancel()
            # If it does not come back, the cluster has only shrunk.
            with contextlib.suppress(Exception):
                self._client.restart_workers([address], _RESTART_SECONDS, raise_for_error=False)
        else:
            # Were it cancelled, the scheduler would think its thread idle, and queue calls there.
            self._given_up[future] = address, time.monotonic()
        self._recount()

    def _may_restart(self, address: str) -> bool:
        """Whether a worker has a nanny to start it again, and holds nobody else's work or data."""
        with self._connected():
            client = self._client
            workers = client.sync(client.scheduler.identity)["workers"]
            held = [*client.processing().get(address, ()), *client.has_what().get(address, ())]
        ours = all(str(key).startswith(_PREFIX) for key in held)
        return ours and bool(workers.get(address, {}).get("nanny"))

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        remedy = "Run the study again with a new client; its results so far are kept."
        if self._client.status != "running":
            raise SimulatorError(f"The Dask client is closed, or has lost its cluster. {remedy}")
        try:
            yield
        except (Exception, CancelledError) as error:
            raise SimulatorError(f"The Dask cluster takes no work: {error} {remedy}") from error


def _announce(topic: str, key: str) -> None:
    """On a worker, tell the scheduler which call this thread starts, and wait until it knows."""
    from distributed import get_worker
    from distributed.utils import sync

    worker = get_worker()
    keys = [topic, f"{worker.address} {threading.get_ident()}"]
    sync(worker.loop, worker.scheduler.set_metadata, keys=keys, value=[key, worker.address])


def _succeeded(future: Future[Any]) -> bool:
    return not future.cancelled() and future.exception() is None
