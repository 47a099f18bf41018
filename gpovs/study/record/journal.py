"""Storing an event and applying it, atomically with respect to exceptions such as Ctrl-C."""

from __future__ import annotations

import copy
from array import array
from collections import deque
from typing import Generic, TypeVar

from gpovs.errors import StorageError
from gpovs.policies.memory import Memory
from gpovs.policies.records import memory_to_record
from gpovs.study.record.events import Event, event_to_record
from gpovs.study.record.record import Record
from gpovs.study.record.storage import Storage

T = TypeVar("T")

# The jobs between snapshots: at least this many, plus this share of the last snapshot's size.
_LEAST, _SHARE = 500, 1 / 16


class _Snapshot(Generic[T]):
    """A cheap snapshot of an object whose arrays only grow, and whose items never change."""

    def __init__(self, thing: T) -> None:
        self._thing = copy.copy(thing)
        self._lengths = {name: len(p) for name, p in vars(thing).items() if isinstance(p, array)}
        self._own = {k: copy.copy(p) for k, p in vars(thing).items() if isinstance(p, list | dict)}
        self.size = sum(map(len, self._own.values()))

    def restored(self) -> T:
        parts = vars(thing := copy.copy(self._thing))
        parts |= {name: parts[name][:length] for name, length in self._lengths.items()}
        parts |= {name: copy.copy(part) for name, part in self._own.items()}
        return thing


class _Log:
    """A snapshot of a record, and the events `since` then."""

    def __init__(self, record: Record) -> None:
        self._record, self._ledger = _Snapshot(record), _Snapshot(record.ledger)
        self._failures, self.since = _Snapshot(record.failures), list[Event]()
        self.due = record.ledger.planned + _LEAST + _SHARE * self._ledger.size

    def replayed(self) -> Record:
        record = self._record.restored()
        record.ledger, record.failures = self._ledger.restored(), self._failures.restored()
        record.failures.ledger, record.waiting = record.ledger, deque()
        for event in self.since:
            record.apply(event)
        return record


# An event, its places in the log and in the file, and the policy's memory before and after it.
_Commit = tuple[Event, int, int, Memory, Memory]


class Journal:
    """A record, with a log from which it can be rebuilt.

    A commit is marked unfinished by one assignment and unmarked by another. If an exception comes
    between them, the next reader gets a record that is rebuilt from the log, with the event if
    the file has it and otherwise without. An exception during that changes nothing.
    """

    def __init__(self, record: Record, storage: Storage | None) -> None:
        self._record, self.storage = record, storage
        self._log = _Log(record)
        self._unfinished: _Commit | None = None

    @property
    def record(self) -> Record:
        if self._unfinished:
            self._record = self._rebuilt(*self._unfinished)
            self._unfinished = None
        return self._record

    def commit(self, event: Event, memory: Memory | None = None) -> None:
        """Store and apply an event, and with it the policy's new memory, if there is one."""
        record, storage, since = self.record, self.storage, self._log.since
        number, after = storage.events if storage else 0, memory or record.memory
        self._unfinished = event, len(since), number, record.memory, after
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
        if memory and record.ledger.planned > self._log.due:
            self._log = _Log(record)

    def _rebuilt(
        self, event: Event, place: int, number: int, before: Memory, after: Memory
    ) -> Record:
        storage = self.storage
        kept = storage and storage.resumed_at(number, *event_to_record(event))
        self._log.since[place:] = [event] if kept else []
        record = self._log.replayed()
        record.memory = after if kept else before
        record.hand_out_again(but=self._record.handed_out)
        return record
