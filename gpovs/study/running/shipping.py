"""Sending a simulator to another process, without letting its own generators replay their draws.

Each call gets a copy of the simulator, and each worker its own copy of the modules. A generator in
either would start from the same state every time, so it is seeded anew where it arrives.
"""

from __future__ import annotations

import inspect
import io
import os
import pickle
import random
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from gpovs.study.job import generator

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
# The runs for which this process's modules have been seeded.
_seeded_for: set[str] = set()


@dataclass(frozen=True)
class Shipped:
    """A simulator for one call. The `run` and the `call` are names that no other has."""

    simulate: Callable[..., Any]
    run: str
    call: str

    def __call__(self, *arguments: object) -> object:
        return self.simulate(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        packer = _Packer(file := io.BytesIO())
        packer.dump(self.simulate)
        # The same pickler keeps identities, so these are the very ones inside the simulator.
        packer.dump(list(packer.generators))
        return _unpacked, (file.getvalue(), self.run, self.call, os.getpid())


class _Packer(cloudpickle.Pickler):
    """Unlike plain pickle it carries a lambda, or a function from a notebook."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.generators: list[object] = []

    def reducer_override(self, thing: object) -> object:
        if type(thing) in _GENERATORS:
            self.generators.append(thing)
        return super().reducer_override(thing)


def _unpacked(packed: bytes, run: str, call: str, sender: int) -> Callable[..., Any]:
    reader = pickle.Unpickler(io.BytesIO(packed))
    simulate, generators = reader.load(), reader.load()
    if run not in _seeded_for and os.getpid() != sender:
        _seeded_for.add(run)
        inspect.unwrap(simulate)  # A function that is named by its file is imported now.
        modules = [vars(each) for each in list(sys.modules.values()) if inspect.ismodule(each)]
        generators += [x for names in modules for x in [*names.values()] if type(x) in _GENERATORS]
    seeds = generator(f"{call} copies")
    for each in generators:
        _seed(each, int(seeds.integers(2**63)))
    return simulate


def _seed(copy: np.random.Generator | np.random.RandomState | random.Random, seed: int) -> None:
    if isinstance(copy, random.Random):
        copy.seed(seed)
    elif isinstance(copy, np.random.RandomState):
        copy.seed(divmod(seed, 2**32))
    else:
        # Setting the state would leave what it spawns as it was.
        type(copy.bit_generator).__init__(copy.bit_generator, seed)
