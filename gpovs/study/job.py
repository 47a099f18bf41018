"""One replication to run, and its random stream."""

from __future__ import annotations

import hashlib
import struct
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

# The first word of a stream's key, which keeps the simulator's streams apart from the policy's.
_REPLICATION, _DECISION = 0, 1


def point_key(coordinates: tuple[float, ...]) -> int:
    """A name for a point that is the same on any machine and in any space that holds it."""
    packed = struct.pack(f"<{len(coordinates)}d", *(each + 0.0 for each in coordinates))
    return int.from_bytes(hashlib.blake2b(packed, digest_size=8).digest(), "little")


def replication_stream(seed: int, point: int, replicate: int) -> tuple[int, ...]:
    """The identity of the stream for replication number `replicate` at a `point_key`."""
    return seed, _REPLICATION, replicate, point


def decision_stream(seed: int, decision: int) -> tuple[int, ...]:
    """The identity of the stream for the policy's decision number `decision`."""
    return seed, _DECISION, decision


def generator(stream: tuple[int, ...]) -> np.random.Generator:
    """A generator at the start of a stream."""
    seed, *key = stream
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


@dataclass(eq=False)
class Job:
    """One replication to run.

    Attributes:
        id: Its number in the study, from 0.
        x: The decision to simulate.
    """

    id: int
    x: Any
    _stream: tuple[int, ...] = field(repr=False)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Its random stream, which follows from the seed, `x`, and which replication of x it is."""
        return generator(self._stream)
