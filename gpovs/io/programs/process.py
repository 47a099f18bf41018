"""Run a program within limits of time and output, and leave none of its children behind."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO

import psutil  # type: ignore[import-untyped, unused-ignore]

from gpovs.errors import SimulatorError
from gpovs.io.programs.guardian import stop

MAX_OUTPUT_BYTES = 10_000_000
_TAIL_BYTES = 400
_POLL_SECONDS = 0.02


def run_program(
    arguments: Sequence[str],
    folder: Path,
    timeout: float,
    cancelled: Callable[[], bool],
    mark: str | None = None,
) -> tuple[str, str]:
    """A program's standard output, and the tail of its standard error for use in a message.

    `mark` is a `Guardian`'s mark, which is put in the program's environment.
    """
    # Use files: a full pipe blocks the program, and reading one blocks while any child holds it
    # open.
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        process = subprocess.Popen(
            arguments,
            cwd=folder,
            env=os.environ | {mark: "program"} if mark else None,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            start_new_session=True,
        )
        try:
            problem = _watch(process, (out, err), timeout, cancelled)
        finally:
            _end_group(process)
        if problem:
            raise SimulatorError(f"The command {problem}.{_tail(err)}")
        out.seek(0)
        return out.read(MAX_OUTPUT_BYTES).decode("utf-8-sig", "replace"), _tail(err)


def _watch(
    process: subprocess.Popen[bytes],
    streams: Sequence[IO[bytes]],
    timeout: float,
    cancelled: Callable[[], bool],
) -> str | None:
    """Wait for the process, and say what went wrong if anything did."""
    deadline = time.monotonic() + timeout
    while not cancelled():
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_SECONDS)
        if max(map(_size, streams)) > MAX_OUTPUT_BYTES:
            return f"printed more than the limit of {MAX_OUTPUT_BYTES:,} bytes; log to a file"
        if (status := process.returncode) is not None:
            if status < 0:
                return f"was ended by signal {-status}"
            return f"exited with status {status}" if status else None
        if time.monotonic() > deadline:
            return f"timed out after {timeout:g} s"
    return "was cancelled"


def _end_group(process: subprocess.Popen[bytes]) -> None:
    """Stop the descendants, which may have left the group, and the group, which holds orphans."""
    try:
        stop(dict.fromkeys([*_family(process), *_group(process.pid)]))
    finally:
        # Kill anything that was started during the grace period.
        _signal_group(process.pid, "SIGKILL")
        process.kill()
        process.wait()


def _family(process: subprocess.Popen[bytes]) -> list[psutil.Process]:
    with contextlib.suppress(psutil.Error):
        if process.returncode is None:
            parent = psutil.Process(process.pid)
            return [parent, *parent.children(recursive=True)]
    return []


def _group(leader: int) -> list[psutil.Process]:
    members = []
    for each in psutil.process_iter() if _signal_group(leader, None) else ():
        with contextlib.suppress(OSError):
            members += [each] * (os.getpgid(each.pid) == leader)
    return members


def _signal_group(leader: int, name: str | None) -> bool:
    """Signal a process group, and return whether it had members. Windows has no groups."""
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, getattr(signal, name) if name else 0)
            return True
    return False


def _size(stream: IO[bytes]) -> int:
    return os.fstat(stream.fileno()).st_size


def _tail(stream: IO[bytes]) -> str:
    start = max(0, _size(stream) - _TAIL_BYTES)
    stream.seek(start)
    text = " ".join(stream.read(_TAIL_BYTES).decode(errors="replace").split())
    return f" Its error output: {'...' if start else ''}{text}" if text else ""
