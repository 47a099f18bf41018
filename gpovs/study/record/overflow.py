"""A side file for new events, used while a reader's lock blocks writes to the study's file."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import NamedTuple


class Waiting(NamedTuple):
    """A row of the table `events`, and the policy's new memory as JSON, if there is one."""

    number: int
    kind: str
    body: str
    checksum: int
    memory: str | None
    memory_checksum: int


class Overflow:
    """A file with a line of JSON for each waiting event. Only the study's writer changes it."""

    def __init__(self, study: Path) -> None:
        self.path = study.with_name(f"{study.name}.waiting")

    def read(self) -> list[Waiting]:
        """The events. An unfinished last line is ignored, since it was never reported as stored."""
        try:
            lines = self.path.read_bytes().split(b"\n")[:-1]
        except FileNotFoundError:
            return []
        return [Waiting(*json.loads(line)) for line in lines]

    def append(self, event: Waiting) -> None:
        """Add an event, and return only once it is on disk."""
        with self.path.open("a+b") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(0, size - 1))
            if size and file.read(1) != b"\n":
                file.seek(0)
                file.truncate(file.read().rfind(b"\n") + 1)
            file.write(json.dumps(event).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())

    def clear(self) -> None:
        self.path.unlink(missing_ok=True)
