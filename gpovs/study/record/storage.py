"""A study's file: an SQLite log of events, each durable and checksummed."""

from __future__ import annotations

import contextlib
import json
import os
import sqlite3
import weakref
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from gpovs.errors import StorageError
from gpovs.study.record.overflow import Overflow, Waiting

FORMAT = 3
_APPLICATION = int.from_bytes(b"GPOV")
_TABLES = (
    "CREATE TABLE events (number INTEGER PRIMARY KEY, kind TEXT, body TEXT, checksum INTEGER)",
    "CREATE TABLE memory (only INTEGER PRIMARY KEY, body TEXT, checksum INTEGER)",
    f"PRAGMA application_id = {_APPLICATION}",
)

_CHECKPOINTS = "checkpoints (name TEXT PRIMARY KEY, events INTEGER, body BLOB, checksum INTEGER)"

# The seconds to wait for another connection: where there is no other way, and before an overflow.
_PATIENCE, _BRIEFLY = 30, 0.25

Row = tuple[str, Any]

# Running a notebook cell again opens the file while the old study still exists.
_holders: weakref.WeakValueDictionary[Path, Storage] = weakref.WeakValueDictionary()


class Storage:
    """Any number of processes may read the file. One at a time holds it, and may append.

    It keeps SQLite's rollback journal, since a write-ahead log does not work over a network.
    A reader can then block a write, and the event waits in an `Overflow` until it lets go.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._connection: sqlite3.Connection | None = None
        self.path = Path(path).expanduser().resolve()
        self.name = os.fspath(path)
        if self.path.is_dir() or not self.path.parent.is_dir():
            raise StorageError(
                f"Cannot keep a study in {self.name}. Name a file in a folder that exists."
            )
        self._lock = FileLock(f"{self.path}.lock", timeout=0, thread_local=False)
        self.events, self._marked = 0, False
        # By name, as last read: the number of events when each was taken, and its bytes.
        self.checkpoints: dict[str, tuple[int, bytes]] = {}
        self._overflow, self._waiting = Overflow(self.path), list[Waiting]()

    def read(self) -> tuple[list[Row], Any]:
        """Every event, and the policy's memory. A missing or empty file has none."""
        if not self.path.exists():
            return [], {}
        with self._explaining("read"), contextlib.closing(self._connect()) as connection:
            # This comes first, since the writer may move events from it into the file.
            waiting = self._overflow.read()
            connection.execute("BEGIN")
            if not self._check_format(connection):
                return [], {}
            rows = connection.execute("SELECT * FROM events ORDER BY number").fetchall()
            memory = connection.execute("SELECT body, checksum FROM memory").fetchone()
            self.checkpoints = self._read_checkpoints(connection)
            for each in self._unmerged(connection, waiting):
                rows.append(each[:4])
                memory = memory if each.memory is None else each[4:]
        events = []
        for expected, (_, kind, body, checksum) in enumerate(rows):
            self._verify(checksum, expected, kind, body)
            events.append((kind, json.loads(body)))
        if memory:
            self._verify(memory[1], memory[0])
        self.events = len(events)
        return events, json.loads(memory[0]) if memory else {}

    @staticmethod
    def _read_checkpoints(connection: sqlite3.Connection) -> dict[str, tuple[int, bytes]]:
        if not connection.execute("PRAGMA table_info(checkpoints)").fetchall():
            return {}
        return {
            name: (events, body)
            for name, events, body, checksum in connection.execute("SELECT * FROM checkpoints")
            if isinstance(body, bytes) and checksum == zlib.crc32(body, _checksum(name, events))
        }

    def save_checkpoint(self, name: str, body: bytes) -> None:
        """Keep bytes that follow from the events so far. A failure to write them loses nothing."""
        if (connection := self._connection) is None or self._waiting:
            return
        row = name, self.events, body, zlib.crc32(body, _checksum(name, self.events))
        with contextlib.suppress(sqlite3.Error), connection:
            connection.execute("PRAGMA busy_timeout = 0")
            connection.execute("BEGIN EXCLUSIVE")
            connection.execute(f"CREATE TABLE IF NOT EXISTS {_CHECKPOINTS}")
            connection.execute("REPLACE INTO checkpoints VALUES (?, ?, ?, ?)", row)

    @property
    def is_held(self) -> bool:
        return self._connection is not None

    def hold(self) -> None:
        """Become the one writer, provided that nobody has written since this object last read."""
        if self._connection is not None:
            return
        if holder := _holders.get(self.path):
            holder.release()
        try:
            with self._explaining("write to"):
                self._lock.acquire()
                self._connection = self._connect()
                _holders[self.path] = self
                self._waiting, stored = [], 0
                if self._check_format(self._connection):
                    self._waiting = self._unmerged(self._connection, self._overflow.read())
                    stored = self._count(self._connection) + len(self._waiting)
                if not self._waiting:
                    self._overflow.clear()
            if stored != self.events:
                raise StorageError(f"{self.name} was changed by another study. Open it again.")
        except BaseException:
            self.release()
            raise

    def release(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            if self._waiting:
                with contextlib.suppress(sqlite3.Error, OSError):
                    self._write(connection, self._waiting)
            connection.close()
        self._lock.release(force=True)

    def __del__(self) -> None:
        if self._connection is not None:
            self.release()

    def resumed_at(self, number: int, kind: str, body: object) -> bool:
        """Whether an `append` that was cut short stored its event. The next one follows on."""
        self.release()
        self.events = number
        # If the file cannot say, `hold` will refuse it unless the event is missing.
        with contextlib.suppress(StorageError):
            events, self.events = self.read()[0], number
            self.events += [(k, json.dumps(b)) for k, b in events[number:]] == [
                (kind, json.dumps(body))
            ]
        return self.events > number

    def append(self, kind: str, body: object, memory: object = None) -> None:
        """Add an event, and replace the memory if one is given. Both are on disk upon return."""
        self.hold()
        assert self._connection is not None
        row, kept = (
            (self.events, kind, json.dumps(body)),
            None if memory is None else json.dumps(memory),
        )
        event = Waiting(*row, _checksum(*row), kept, _checksum(kept))
        with self._explaining("write to"):
            if not self._write(self._connection, [*self._waiting, event]):
                self._overflow.append(event)
                self._waiting.append(event)
        self.events += 1

    def _write(self, connection: sqlite3.Connection, events: list[Waiting]) -> bool:
        """Whether the events went into the file, as they do unless a reader holds it."""
        first = not events[0].number
        patience = _PATIENCE if first else 0 if self._waiting else _BRIEFLY
        connection.execute(f"PRAGMA busy_timeout = {round(1000 * patience)}")
        try:
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if first or error.sqlite_errorname != "SQLITE_BUSY":
                raise
            return False
        with connection:
            for statement in _TABLES if first else ():
                connection.execute(statement)
            if not self._marked:
                connection.execute(f"PRAGMA user_version = {FORMAT}")
            for event in events:
                connection.execute("INSERT INTO events VALUES (?, ?, ?, ?)", event[:4])
                if event.memory is not None:
                    connection.execute("REPLACE INTO memory VALUES (0, ?, ?)", event[4:])
        self._marked, waited, self._waiting = True, self._waiting, []
        if waited:
            with contextlib.suppress(OSError):
                self._overflow.clear()
        return True

    def _unmerged(self, connection: sqlite3.Connection, waiting: list[Waiting]) -> list[Waiting]:
        """Those that the file lacks. It has the others if the writer ended before clearing them."""
        count, query = self._count(connection), "SELECT * FROM events WHERE number = ?"
        rest = [each for each in waiting if each.number >= count]
        merged = (each[:4] for each in waiting if each.number < count)
        same = all(connection.execute(query, row[:1]).fetchone() == row for row in merged)
        if not same or [each.number for each in rest] != [*range(count, count + len(rest))]:
            raise StorageError(
                f"{self._overflow.path.name} does not follow on from {self.name}. "
                f"Restore both from one copy, or delete the first and lose its results."
            )
        return rest

    def damaged(self, detail: object) -> StorageError:
        return StorageError(
            f"{self.name} is damaged ({detail}), and was left as it is. "
            f"Restore a copy, or name a new file."
        )

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(
            self.path, _PATIENCE, isolation_level=None, check_same_thread=False
        )
        # Checking this also reads the header, which is where a foreign file fails.
        try:
            connection.execute("PRAGMA synchronous = EXTRA")
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    @staticmethod
    def _count(connection: sqlite3.Connection) -> int:
        return connection.execute("SELECT count(*) FROM events").fetchone()[0]

    def _check_format(self, connection: sqlite3.Connection) -> bool:
        """Whether the file holds a study, as opposed to nothing yet."""
        application, version, schema, verdict = (
            connection.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "schema_version", "quick_check")
        )
        # SQLite takes a file of one byte for an empty one.
        if not application and not schema and self.path.stat().st_size % 512 == 0:
            return False
        if application != _APPLICATION:
            raise self._foreign()
        if version > FORMAT:
            raise StorageError(
                f"{self.name} has format {version}, and this gpovs reads up to {FORMAT}. "
                f"Upgrade gpovs."
            )
        if verdict != "ok":
            raise self.damaged(verdict.splitlines()[-1])
        return True

    def _foreign(self) -> StorageError:
        return StorageError(f"{self.name} is not a gpovs study. Name another file.")

    def _verify(self, checksum: int, *parts: object) -> None:
        if checksum != _checksum(*parts):
            raise self.damaged("a record does not match its checksum")

    @contextlib.contextmanager
    def _explaining(self, action: str) -> Iterator[None]:
        try:
            yield
        except Timeout:
            raise StorageError(
                f"Another process is running the study in {self.name}. Wait for it to end; "
                f"to simulate in parallel, give one process workers=."
            ) from None
        except NotImplementedError:
            raise StorageError(
                f"The file system of {self.name} has no locks. Keep the study on a local disk."
            ) from None
        except (sqlite3.Error, OSError, TypeError, ValueError) as error:
            name = getattr(error, "sqlite_errorname", "")
            if name == "SQLITE_NOTADB":
                raise self._foreign() from None
            if name == "SQLITE_READONLY_DBMOVED" or (self.events and not self.path.exists()):
                raise StorageError(
                    f"{self.name} was moved or deleted while the study ran. Put it back and open "
                    f"it again, or save this study's history."
                ) from None
            if not isinstance(error, OSError) and name in ("", "SQLITE_CORRUPT", "SQLITE_ERROR"):
                raise self.damaged(error) from None
            raise StorageError(
                f"Cannot {action} {self.name}: {error}. What it already held is safe. "
                f"Check the disk's free space and the folder's permissions, then try again."
            ) from None


def is_database(path: str | os.PathLike[str]) -> bool:
    try:
        with Path(path).expanduser().open("rb") as file:
            return file.read(15) == b"SQLite format 3"
    except OSError:
        return False


def _checksum(*parts: object) -> int:
    return zlib.crc32("\n".join(map(str, parts)).encode())
