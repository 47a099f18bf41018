"""A study's state from its file."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from gpovs.errors import InputError, StorageError
from gpovs.io.tables.reading import TableSource
from gpovs.io.tables.replications import observations_from_table
from gpovs.models import BetaBernoulli, NormalGamma
from gpovs.models.belief import Belief
from gpovs.observations import Observations
from gpovs.policies import Standard
from gpovs.policies.records import memory_from_record
from gpovs.spaces.alternatives import Alternatives
from gpovs.spaces.space import Space
from gpovs.study.events import event_from_record
from gpovs.study.replay import replayed
from gpovs.study.setup import Setup
from gpovs.study.state import State
from gpovs.study.storage import Row, Storage, is_database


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
        state = _state(setup := Setup.from_record(setups[-1]), file, rows, memory)
        if "salt" not in setups[-1] and state.record.ledger.binary and (beta := _as_beta(setup)):
            return _state(replace(setup, prior=beta), file, rows, memory)
        return state


def _as_beta(setup: Setup) -> Belief | None:
    """In format 1, a comparison under the flat prior read outcomes of 0 or 1 as a beta would."""
    prior, policy = setup.prior, setup.policy
    if isinstance(policy, Standard) and type(prior) is NormalGamma and not prior.strength.any():
        with contextlib.suppress(InputError):
            if prior.observations.are_binary():
                return policy.check(BetaBernoulli(setup.space).condition(prior.observations))
    return None


def past_runs(
    data: TableSource, space: Space, output: str | None, storage: str | os.PathLike[str] | None
) -> Observations:
    """What `data=` holds: a table's rows, or the replications in a study's file."""
    if isinstance(data, str | os.PathLike) and is_database(data):
        if storage is not None and Storage(storage).path == Storage(data).path:
            raise InputError("data= and storage= name one file. To resume it, leave out data=.")
        earlier = loaded(data)
        ledger, its_output = earlier.record.ledger, earlier.setup.output
        table, output = ledger.history(its_output), output or ledger.objective_name(its_output)
        if set(earlier.setup.space.names) != set(space.names):
            raise InputError(
                f"The study in {os.fspath(data)} decides {', '.join(earlier.setup.space.names)}, "
                f"not {', '.join(space.names)}. Use a study with the same axes."
            )
        # Other outputs must not be taken for counts or spreads.
        data = table[[*space.names, output]] if output in table else table
    return observations_from_table(
        data, space, output=output, pooled=not isinstance(space, Alternatives)
    )


def resumed(setup: Setup, path: str | os.PathLike[str], *, seeded: bool) -> State:
    """The state in a file, which is made if it is new, and held."""
    file = Storage(path)
    rows, memory = file.read()
    stored = _setups(rows)[-1] if rows else None
    if stored and not seeded:
        setup = replace(setup, seed=stored["seed"])
    if stored:
        setup = replace(setup, salt=stored.get("salt", ""))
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
