"""The changes that a study can undergo, as it applies them and as its file keeps them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from gpovs.goals.outputs import Outputs
from gpovs.spaces.records import from_json, to_json

# A job to be: its coordinates, and the shared stream that it takes, if any.
Planned = tuple[Sequence[float], int | None]


class Decision(NamedTuple):
    """New jobs, numbered from `first`, chosen after so many `results` with some points `left_out`.

    The earliest files do not state `first`.
    """

    results: int
    left_out: int
    jobs: Sequence[Planned]
    first: int | None = None


class Results(NamedTuple):
    """For each job: its number, its objective, and its outputs by name."""

    rows: Sequence[tuple[int, float, Outputs]]


class Attempt(NamedTuple):
    """One failed call. If it was the job's last, the job is `lost`."""

    job: int
    reason: str
    lost: bool


class Pardon(NamedTuple):
    """The latest losses were an outage's doing, so their jobs are open again.

    In a list other jobs replaced them, with streams of their own. Those on shared streams take
    their places back if the pardon `reopens` them, which it does not in format 1.
    """

    reopens: bool = False


class Excuse(NamedTuple):
    """The failed calls of these jobs are known not to have hidden an outcome."""

    jobs: Sequence[int]


class Void(NamedTuple):
    """Jobs that were numbered and never handed out."""

    jobs: Sequence[Planned]


Event = Decision | Results | Attempt | Pardon | Excuse | Void
_KINDS = {"decision": Decision, "failure": Attempt, "pardon": Pardon, "excuse": Excuse}
_NAMES: dict[type, str] = {kind: name for name, kind in _KINDS.items()}


def event_to_record(event: Event) -> tuple[str, Any]:
    if isinstance(event, Results):
        return "results", [(job, value, to_json(named)) for job, value, named in event.rows]
    return _NAMES[type(event)], event._asdict()


def event_from_record(kind: str, body: Any) -> Event:
    if kind == "results":
        return Results([(job, value, from_json(named)) for job, value, named in body])
    return _KINDS[kind](**body or {})
