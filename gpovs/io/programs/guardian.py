"""End what a run started, even if the run itself is killed outright.

This file also runs as a script, so it imports nothing from gpovs. The script waits until its
standard input closes, which happens however its parent ends. It then stops every process that has
the run's mark in its environment, and descendants inherit that mark.
"""

from __future__ import annotations

import contextlib
import os
import secrets
import signal
import subprocess
import sys
import time
from collections.abc import Iterable

import psutil  # type: ignore[import-untyped, unused-ignore]

GRACE_SECONDS = 2.0


class Guardian:
    """Watches over the processes that are started with `mark` among their environment's names."""

    def __init__(self) -> None:
        self.mark = f"GPOVS_RUN_{secrets.token_hex(8).upper()}"
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__, self.mark],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def close(self) -> None:
        """Stop whatever is left, and then the guardian."""
        # Send a byte as well as closing the pipe, since a forked child may hold the pipe open.
        self._process.communicate(b"\n")


def marked(mark: str, value: str | None = None) -> list[psutil.Process]:
    """The processes that have a mark, with this value or with any."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            held = process.environ().get(mark)
            found += [process] * (held is not None and value in (None, held))
    return found


def stop(processes: Iterable[psutil.Process]) -> None:
    """Send SIGTERM, and after a grace period SIGKILL. Windows has only the latter."""
    left = list(processes)
    try:
        _send(left, "terminate")
        left = wait_for(left)
    finally:
        _send(left, "kill")


def wait_for(processes: Iterable[psutil.Process]) -> list[psutil.Process]:
    """Wait up to the grace period, and return the processes that are still alive."""
    left, deadline = list(processes), time.monotonic() + GRACE_SECONDS
    # Not `wait_procs`, which would take their exit statuses from those who started them.
    while (left := list(filter(_alive, left))) and time.monotonic() < deadline:
        time.sleep(0.01)
    return left


def _send(processes: list[psutil.Process], action: str) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):
            getattr(process, action)()


def _alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _guard(mark: str) -> None:
    # A scheduler signals every process of a job, and this one must be the last to go.
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, signal.SIG_IGN)
    killed = not os.read(0, 1)
    # A child that was forked at that very moment has no mark until it has started its program.
    time.sleep(0.1 * killed)
    for _ in range(5):
        if not (found := marked(mark)):
            break
        stop(found)


if __name__ == "__main__":
    _guard(sys.argv[1])
