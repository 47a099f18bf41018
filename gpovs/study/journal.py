"""Storing and applying an event as one step, as far as any exception can tell."""

from __future__ import annotations

from typing import NamedTuple

from gpovs.errors import StorageError
from gpovs.policies.memory import Memory
from gpovs.policies.records import memory_to_record
from gpovs.study.events import Event, event_to_record
from gpovs.study.record import Record
from gpovs.study.storage import Storage

# The log starts again from a new copy once the jobs have grown by this share, and this many.
_GROWTH, _LEAST = 1 / 16, 1000


class _Commit(NamedTuple):
    """An event, its place in the log and in the file, and the memory without it and with it."""

    event: Event
    place: int
    number: int
    before: Memory
    after: Memory


class Journal:
    """A record, with an earlier copy of it and the events since.

    A commit is marked unfinished by one assignment and unmarked by another. If an exception comes
    between them, the next reader gets a record that is rebuilt from the copy, with the event if
    the file has it and otherwise without. An exception during that changes nothing.
    """

    def __init__(self, record: Record, storage: Storage | None) -> None:
        self._record, self.storage = record, storage
        self._log: tuple[Record, list[Event]] = record.copy(), []
        self._unfinished: _Commit | None = None

    @property
    def record(self) -> Record:
        if self._unfinished:
            self._record = self._rebuilt(self._unfinished)
            self._unfinished = None
        return self._record

    def commit(self, event: Event, memory: Memory | None = None) -> None:
        """Store and apply an event, and with it the policy's new memory, if there is one."""
        record, storage, (copy, since) = self.record, self.storage, self._log
        number, after = storage.events if storage else 0, memory or record.memory
        self._unfinished = _Commit(event, len(since), number, record.memory, after)
        try:
            if storage:
                storage.append(*event_to_record(event), memory and memory_to_record(memory))
        except StorageError:
            self._unfinished = None
            raise
        since.append(event)
        record.apply(event)
        record.memory = after
        self._unfinished = None
        if memory and record.ledger.planned > (1 + _GROWTH) * copy.ledger.planned + _LEAST:
            self._log = record.copy(), []

    def _rebuilt(self, commit: _Commit) -> Record:
        storage, (copy, since) = self.storage, self._log
        kept = storage and storage.resumed_at(commit.number, *event_to_record(commit.event))
        since[commit.place :] = [commit.event] if kept else []
        record = copy.copy()
        for event in since:
            record.apply(event)
        record.memory = commit.after if kept else commit.before
        record.hand_out_again(but=self._record.handed_out)
        return record
