"""A study's state from its file."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from gpovs.errors import StorageError
from gpovs.policies.records import memory_from_record
from gpovs.study.events import event_from_record
from gpovs.study.replay import replayed
from gpovs.study.setup import Setup
from gpovs.study.state import State
from gpovs.study.storage import Row, Storage


def loaded(path: str | os.PathLike[str]) -> State:
    """The state in a file, with the setup that it holds."""
    file = Storage(path)
    rows, memory = file.read()
    if not (setups := _setups(rows)):
        raise StorageError(f"There is no study in {os.fspath(path)}. Check the path.")
    if "unknown_function" in setups[-1]["space"]:
        raise StorageError(
            f"{os.fspath(path)} has a constraint function on a lattice too large to list, "
            f"which a file cannot hold. Open it with Study(space, ..., storage=)."
        )
    with _reading(file):
        return _state(Setup.from_record(setups[-1]), file, rows, memory)


def resumed(setup: Setup, path: str | os.PathLike[str], *, seeded: bool) -> State:
    """The state in a file, which is made if it is new, and held."""
    file = Storage(path)
    rows, memory = file.read()
    stored = _setups(rows)[-1] if rows else None
    if stored and not seeded:
        setup = replace(setup, seed=stored["seed"])
    record = setup.to_record()
    same_policy = stored and stored["policy"]["kind"] == record["policy"]["kind"]
    with _reading(file):
        if not (conflict := stored and setup.conflict(stored)):
            state = _state(setup, file, rows, memory if same_policy else {})
    if conflict := conflict or state.misfit():
        raise StorageError(
            f"{os.fspath(path)} holds another study: {conflict}. It was left as it is. "
            f"Use the same arguments to resume it, or name a new file."
        )
    file.hold()
    if record != stored:
        file.append("setup", record, None if same_policy else {})
    return state


def _setups(rows: Sequence[Row]) -> list[dict[str, Any]]:
    return [body for kind, body in rows if kind == "setup"]


def _state(setup: Setup, file: Storage, rows: Sequence[Row], memory: dict[str, Any]) -> State:
    events = [event_from_record(kind, body) for kind, body in rows if kind != "setup"]
    record, notes = replayed(setup, events)
    record.memory = memory_from_record(memory)
    record.hand_out_again()
    return State(setup, record, file, notes)


@contextlib.contextmanager
def _reading(file: Storage) -> Iterator[None]:
    try:
        yield
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise file.damaged(f"its records do not fit together: {error!r}") from error
