"""A study's state from its file."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from gpovs.errors import InputError, SimulatorError, StorageError
from gpovs.goals.goal import Goal
from gpovs.goals.outputs import Outputs
from gpovs.goals.reader import Reader
from gpovs.models import BetaBernoulli, NormalGamma
from gpovs.models.belief import Belief
from gpovs.policies import Standard
from gpovs.policies.records import memory_from_record
from gpovs.spaces.records import same_space, space_from_record
from gpovs.spaces.space import Record, Space
from gpovs.study.learning.state import State
from gpovs.study.record.earlier_spaces import translated
from gpovs.study.record.events import NOT_A_NUMBER, Event, ObsoleteFailures, event_from_record
from gpovs.study.record.record import Record as StudyRecord
from gpovs.study.record.replay import replayed
from gpovs.study.record.storage import Row, Storage
from gpovs.study.setup.setup import Setup, upgraded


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
        setup = Setup.from_record(setups[-1])
    # Without its function, an objective is read from the results, which is no edit of the goal.
    state = _state(setup, file, rows, memory, unchanged=True, asked=upgraded(setups[-1]))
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


def resumed(setup: Setup, path: str | os.PathLike[str], *, seeded: bool) -> State:
    """The state in a file, which is made if it is new, and held."""
    file = Storage(path)
    state, stored = _under(setup, file, seeded=seeded)
    file.hold()
    if (record := state.stated.to_record()) != stored:
        file.append("setup", record, None if _same_course(record, stored) else {})
    if obsolete := _obsolete_failures(state, stored):
        state.journal.commit(obsolete)
    return state


def reread(setup: Setup, path: str | os.PathLike[str]) -> State:
    """The state that resuming a file would give, with the file left as it is."""
    state, stored = _under(setup, Storage(path), seeded=False)
    if obsolete := _obsolete_failures(state, stored):
        state.record.apply(obsolete)
    return state


def _obsolete_failures(state: State, stored: Record | None) -> ObsoleteFailures | None:
    """If the goal has changed, for the jobs that were lost because an output was not a number."""
    goal, failures = state.setup.goal, state.record.failures
    if stored is None or (upgraded(stored)["goal"], stored["output"]) == (
        goal.to_record(),
        goal.output,
    ):
        return None
    lost = (x.job for x in failures.attempts if x.lost and x.reason.startswith(NOT_A_NUMBER))
    jobs = [job for job in lost if job not in failures.forgiven]
    return ObsoleteFailures(jobs) if jobs else None


def _under(setup: Setup, file: Storage, *, seeded: bool) -> tuple[State, Record | None]:
    """A file's results under this setup, and the setup that it holds."""
    rows, memory = file.read()
    stored = _setups(rows)[-1] if rows else None
    if stored:
        seed = setup.seed if seeded else stored["seed"]
        setup = replace(setup, seed=seed, salt=stored.get("salt", ""))
    kept = memory if _same_course(record := setup.to_record(), stored) else {}
    with _reading(file):
        conflict = stored and setup.conflict(stored)
    if not conflict:
        try:
            state = _state(setup, file, rows, kept, unchanged=record == stored)
            state.check_results()
            return state, stored
        except (SimulatorError, InputError) as error:
            conflict = f"its earlier results do not suit this one ({str(error).rstrip('.')})"
    raise StorageError(
        f"{file.name} holds another study: {conflict}. It was left as it is. "
        f"Use the same arguments to resume it, or name a new file."
    )


def _same_course(record: Record, stored: Record | None) -> bool:
    """Whether what the stored study's policy remembers still applies."""
    if stored is None or stored["policy"]["kind"] != record["policy"]["kind"]:
        return False
    return upgraded(stored)["goal"] == record["goal"] and same_space(
        record["space"], stored["space"]
    )


def _setups(rows: Sequence[Row]) -> list[dict[str, Any]]:
    return [body for kind, body in rows if kind == "setup"]


def _checkpoints(file: Storage, rows: Sequence[Row]) -> dict[str, bytes]:
    """Those that were taken since the setup last changed, and since any result was withdrawn."""
    changes = [place for place, (kind, _) in enumerate(rows) if kind in ("setup", "withdrawal")]
    found, file.checkpoints = file.checkpoints, {}
    return {name: body for name, (events, body) in found.items() if events > changes[-1]}


def _state(
    setup: Setup,
    file: Storage,
    rows: Sequence[Row],
    memory: Record,
    *,
    unchanged: bool = False,
    asked: Record | None = None,
) -> State:
    """The state that a file's events give under a setup.

    Args:
        unchanged: Whether the setup is the one that the file holds.
        asked: The setup whose goal counts as the present one, if not this one's own.
    """
    with _reading(file):
        record, notes = replayed(setup, *translated(_stages(rows, setup.space), setup.space))
        record.leave_earlier_spaces()
        record.memory = memory_from_record(memory)
        earlier = [upgraded(each) for each in _setups(rows)]
    ours = setup.goal.to_record(), setup.goal.output
    if any((each["goal"], each["output"]) != ours for each in earlier):
        _read_again(record, setup.goal, earlier)
    record.hand_out_again()
    state = State(setup, record, file, notes, _checkpoints(file, rows) if unchanged else {})
    last = max((place for place, (kind, _) in enumerate(rows) if kind != "setup"), default=0)
    now = (asked["goal"], asked["output"]) if asked else ours
    run = earlier[: len(_setups(rows[:last]))]
    if run and (run[-1]["goal"], run[-1]["output"]) != now:
        state.edited_at = record.ledger.told
    return state


def _stages(rows: Sequence[Row], present: Space) -> list[tuple[Space | None, list[Event]]]:
    """The events under each setup, with its space unless that is the present one."""
    stages, ours = list[tuple[Space | None, list[Event]]](), present.to_record()
    for kind, body in rows:
        if kind == "setup":
            same = same_space(ours, body["space"])
            stages.append((None if same else space_from_record(body["space"]), []))
        else:
            stages[-1][1].append(event_from_record(kind, body))
    return stages


def _read_again(record: StudyRecord, goal: Goal, earlier: Sequence[Record]) -> None:
    """Give the stored results their values under another goal. Any that have none are set aside."""
    ledger, name = record.ledger, earlier[0]["output"] or "value"
    held = ledger.rows() | ledger.aside
    if not held or (goal.plain and not any(named for _, named in held.values())):
        return
    stale = any("function" in each["goal"] for each in earlier) and goal.output != "objective"
    outputs = {
        job: {k: y for k, y in (named or {name: value}).items() if not (stale and k == "objective")}
        for job, (value, named) in held.items()
    }
    # An output may have been added to the simulator on the way.
    reader, rows = goal.reader(max(outputs.values(), key=len)), {}
    for job, own in outputs.items():
        point = ledger.coordinates([ledger.point_of[job]])[0].tolist()
        # A label that the space has lost has no value in an expression.
        lost = tuple(point) in ledger.former.unknown and (goal.exact or reader.formula.has_axes)
        rows[job] = (math.nan, own) if lost else _read(reader, point, own)
    unreadable = [job for job in ledger.told_jobs if math.isnan(rows[job][0])]
    if unreadable and len(unreadable) == ledger.told:
        job = unreadable[0]
        reader.read(ledger.coordinates([ledger.point_of[job]])[0].tolist(), outputs[job])
        raise SimulatorError("they hold NaN or infinity for an output that it reads")
    ledger.aside = {job: rows[job] for job in ledger.aside}
    ledger.rewrite({job: rows[job] for job in ledger.told_jobs})
    if unreadable:
        record.take_out(unreadable, keeping=True)


def _read(reader: Reader, point: list[float], outputs: dict[str, Any]) -> tuple[float, Outputs]:
    try:
        return reader.read(point, outputs)
    except (SimulatorError, InputError):
        return math.nan, outputs


@contextlib.contextmanager
def _reading(file: Storage) -> Iterator[None]:
    try:
        yield
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise file.damaged(f"its records do not fit together: {error!r}") from error
