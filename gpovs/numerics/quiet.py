"""Keeping a compiled library's stray prints out of the user's output."""

from __future__ import annotations

import contextlib
import ctypes
import os
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def c_output_discarded() -> Iterator[None]:
    """Within this, what C code writes to file descriptor 1 is lost. It does nothing off POSIX."""
    try:
        flush, kept = ctypes.CDLL(None).fflush, os.dup(1)
    except (OSError, TypeError):
        yield
        return
    try:
        flush(None)
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        flush(None)
        os.dup2(kept, 1)
        os.close(kept)
