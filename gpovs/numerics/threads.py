"""Run tiles of work on as many Python threads as torch is allowed.

Each thread takes a tile through its matrix product and its compiled loops alone. Letting torch
spread the product instead leaves its idle OpenMP threads spinning against those loops, and
numba's `parallel=True` loads a second OpenMP, which breaks forked children.
"""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import torch
from torch import Tensor

from gpovs.numerics.modes import ordinary_tensors

T = TypeVar("T")


class _Local(threading.local):
    allowed: int | None = None

    def __init__(self) -> None:
        self.buffers = [torch.empty(0, dtype=torch.float64)] * 2


_local = _Local()


def map_tiles(work: Callable[[slice], T], rows: int, tile: int, *, threads: bool = True) -> list[T]:
    """Call `work`, without gradients, on slices of at most `tile` that cover `rows` rows."""
    count = max(1, -(-rows // tile))
    slices = [slice(rows * i // count, rows * (i + 1) // count) for i in range(count)]
    # Grad mode is per thread, and tensors made in inference mode can be filled only in that mode.
    work = (torch.inference_mode if torch.is_inference_mode_enabled() else torch.no_grad)()(work)
    allowed = _local.allowed or torch.get_num_threads()
    if not threads or count < 2 or allowed < 2:
        return [work(each) for each in slices]
    return list(_pool(allowed, os.getpid()).map(work, slices))


@contextlib.contextmanager
def tiles_only() -> Iterator[None]:
    """Within this, the user's threads go to `map_tiles`, and torch itself is serial.

    A step is thousands of small operations. Each would wait for every OpenMP thread, which makes
    it many times slower once simulators keep the cores busy.
    """
    allowed = torch.get_num_threads()
    if allowed < 2:
        yield
        return
    _local.allowed = allowed
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(allowed)
        _local.allowed = None


def scratch(rows: int, columns: int, *, spare: bool = False) -> Tensor:
    """This thread's reusable matrix, or its `spare` one, valid until it is next asked for.

    Reusing a buffer avoids the page faults of fresh memory.
    """
    if len(_local.buffers[spare]) < rows * columns:
        # One made in inference mode could not be written outside it.
        with ordinary_tensors():
            _local.buffers[spare] = torch.empty(rows * columns, dtype=torch.float64)
    return _local.buffers[spare][: rows * columns].view(rows, columns)


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Threads in which torch is serial. One pool a process, since a fork inherits no threads."""
    everyone, before = threading.Barrier(threads), torch.get_num_threads()

    def make_serial(_: int) -> None:
        # torch sets a thread up on first use, which must not come after the change.
        torch.get_num_threads()
        torch.set_num_threads(1)
        everyone.wait()

    pool = ThreadPoolExecutor(threads, thread_name_prefix="gpovs")
    list(pool.map(make_serial, range(threads)))
    # The setting is per thread, but the last one made is also the default for new threads.
    torch.set_num_threads(before)
    return pool
