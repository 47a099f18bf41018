"""One replication to run, and its random stream."""

from __future__ import annotations

import hashlib
import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import DTypeLike, NDArray

from gpovs.spaces.space import copied


def point_name(coordinates: tuple[float, ...]) -> str:
    """A name for a point that is the same on any machine and in any space that holds it."""
    return struct.pack(f"<{len(coordinates)}d", *(each + 0.0 for each in coordinates)).hex()


class _NamedSeed(ISpawnableSeedSequence):
    """Seeds a generator from the hash of a name, in a third of `SeedSequence`'s time."""

    def __init__(self, name: str) -> None:
        self._name, self._children = name, 0

    def generate_state(self, n_words: int, dtype: DTypeLike = np.uint32) -> NDArray[Any]:
        word = np.dtype(dtype).newbyteorder("<")
        digest = hashlib.shake_128(self._name.encode()).digest(n_words * word.itemsize)
        return np.frombuffer(digest, word).astype(dtype)

    def spawn(self, n_children: int) -> list[Any]:
        first, self._children = self._children, self._children + n_children
        return [_NamedSeed(f"{self._name}/{child}") for child in range(first, self._children)]


def generator(stream: str) -> np.random.Generator:
    """A generator at the start of the stream with this name."""
    return np.random.Generator(np.random.PCG64(_NamedSeed(stream)))  # type: ignore[arg-type]


@dataclass(eq=False, slots=True)
class Job:
    """One replication to run.

    Attributes:
        id: Its number in the study, from 0.
        x: The decision to simulate.
    """

    id: int
    x: Any
    _stream: str = field(repr=False)
    _rng: np.random.Generator | None = field(default=None, repr=False)

    @property
    def rng(self) -> np.random.Generator:
        """Its random stream, which follows from the study's seed and the job's own identity."""
        if self._rng is None:
            self._rng = generator(self._stream)
        return self._rng


def was_drawn_from(job: Job) -> bool:
    """Whether anything has been taken from a job's stream, or spawned from it."""
    bits = job.rng.bit_generator
    spawned = isinstance(bits.seed_seq, _NamedSeed) and bits.seed_seq._children > 0
    return spawned or bits.state != generator(job._stream).bit_generator.state


def rewound(job: Job) -> Job:
    """A copy of the job, with its random stream back at the start."""
    return Job(job.id, copied(job.x), job._stream)
