"""Sending a simulator to another process, without letting its own generators replay their draws.

The simulator is pickled once, and each worker keeps its copy, with whatever that loads. A generator
in the copy or in the worker's modules would start from the same state everywhere, so it is seeded
anew where it arrives.
"""

from __future__ import annotations

import contextlib
import inspect
import io
import os
import pickle
import random
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np

from gpovs.study.job import generator
from gpovs.study.running.calls import Failed, Unusable

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
# A simulator that pickles to more bytes than this is sent only to a worker that lacks it.
_LARGE = 1_000_000
# The runs for which this process has been prepared.
_prepared_for: set[str] = set()
_preparing = threading.Lock()
# A copy for each thread, since a simulator need not be safe to share.
_kept = threading.local()


@dataclass
class Shipped:
    """A simulator for one call. The `run` and the `call` are names that no other has.

    Attributes:
        pickles: By run. Its calls share this, so that the simulator is pickled once.
        whole: Whether to send the simulator even if it is large.
        refusal: Why it could not be sent, once that has been tried. Executors lose the cause.
    """

    simulate: Callable[..., Any]
    run: str
    call: str
    pickles: dict[str, bytes] = field(default_factory=dict, repr=False)
    whole: bool = True
    refusal: str | None = None

    def load(self) -> Callable[..., Any]:
        """For a thread of this process."""
        return self.simulate

    def __reduce__(self) -> tuple[Any, ...]:
        if self.run not in self.pickles:
            self.pickles[self.run] = self._pickled()
        packed = self.pickles[self.run]
        sent = packed if self.whole or len(packed) <= _LARGE else None
        return Arrived, (sent, self.run, self.call, os.getpid())

    def _pickled(self) -> bytes:
        packer = _Packer(file := io.BytesIO())
        try:
            packer.dump(self.simulate)
        except Exception as error:
            self.refusal = (
                f"The simulator cannot be sent to a worker{_culprit(self.simulate)}: {error}. "
                f"Make that inside the simulator, or use threads: executor=ThreadPoolExecutor(4)."
            )
            raise
        # The same pickler keeps identities, so these are the very ones inside the simulator.
        packer.dump(list(packer.generators))
        return file.getvalue()


@dataclass
class _Copy:
    """A worker's simulator, the generators in it, and whether it `stays` for the whole run."""

    run: str
    simulate: Callable[..., Any]
    generators: list[Any]
    stays: bool


class Arrived:
    """A `Shipped` after pickling. A scheduler on the way passes it on without loading it."""

    def __init__(self, packed: bytes | None, run: str, call: str, sender: int) -> None:
        self._packed, self.run, self.call, self._sender = packed, run, call, sender

    def load(self) -> Callable[..., Any] | Unusable | None:
        """This thread's copy, seeded for the call; None if it has none and none was sent."""
        copy = getattr(_kept, "copy", None)
        if copy is None or copy.run != self.run:
            copy = _kept.copy = None  # An earlier run's makes room first.
            if self._packed is None:
                return None
            reader = pickle.Unpickler(io.BytesIO(self._packed))
            try:
                copy = _Copy(self.run, reader.load(), reader.load(), len(self._packed) > _LARGE)
                inspect.unwrap(copy.simulate)  # A function named by its file is imported now.
            except Exception as error:
                return Unusable(
                    f"A worker cannot load the simulator: {Failed.by(error).reason}. Install "
                    f"what it imports there, or use threads: executor=ThreadPoolExecutor(4)."
                )
            _kept.copy = copy
        _seed_all(copy.generators, f"{self.call} copies")
        with _preparing:
            if self.run not in _prepared_for and os.getpid() != self._sender:
                _prepared_for.add(self.run)
                _print_by_lines()
                _seed_all(_generators_in_modules(), f"{self.call} modules")
        return copy.simulate

    def settle(self, *, drew: bool) -> None:
        """After a call, drop the copy if it is small and has never drawn from its stream.

        It may hold a generator of an unknown kind. Fresh copies then give equal results, which a
        study notices, whereas workers that each replay one sequence would pass unseen.
        """
        if copy := getattr(_kept, "copy", None):
            copy.stays = copy.stays or drew or not _is_small(copy.simulate)
            _kept.copy = copy if copy.stays else None


class _Scale:
    """A file that refuses to grow large."""

    size = 0

    def write(self, data: bytes) -> None:
        self.size += memoryview(data).nbytes
        if self.size > _LARGE:
            raise OverflowError


def _is_small(simulate: object) -> bool:
    """One that can no longer be pickled has opened something, which is also worth keeping."""
    try:
        cloudpickle.dump(simulate, _Scale())
    except Exception:
        return False
    return True


def _print_by_lines() -> None:
    """Whole lines survive a crash or a time-out, and do not mix with other workers' lines."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.closed:
            stream.reconfigure(line_buffering=True, write_through=False)


def _culprit(simulate: Any) -> str:
    """Words that name the variable which cannot be pickled, if one can be found."""
    held = dict(getattr(getattr(simulate, "__self__", simulate), "__dict__", {}))
    with contextlib.suppress(TypeError, ValueError):
        found = inspect.getclosurevars(simulate)
        held |= {**found.globals, **found.nonlocals}
    for name, value in held.items():
        try:
            cloudpickle.dumps(value)
        except Exception:
            return f", because of {name!r}"
    return ""


class _Packer(cloudpickle.Pickler):
    """Unlike plain pickle it carries a lambda, or a function from a notebook."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.generators: list[object] = []

    def reducer_override(self, thing: object) -> object:
        if type(thing) in _GENERATORS:
            self.generators.append(thing)
        return super().reducer_override(thing)


def _generators_in_modules() -> list[Any]:
    modules = [vars(each) for each in list(sys.modules.values()) if inspect.ismodule(each)]
    return [x for names in modules for x in [*names.values()] if type(x) in _GENERATORS]


def _seed_all(copies: list[Any], stream: str) -> None:
    seeds = generator(stream)
    for each in copies:
        _seed(each, int(seeds.integers(2**63)))


def _seed(copy: np.random.Generator | np.random.RandomState | random.Random, seed: int) -> None:
    if isinstance(copy, random.Random):
        copy.seed(seed)
    elif isinstance(copy, np.random.RandomState):
        copy.seed(divmod(seed, 2**32))
    else:
        # Setting the state would leave what it spawns as it was.
        type(copy.bit_generator).__init__(copy.bit_generator, seed)
