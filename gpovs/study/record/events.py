"""The changes that a study can undergo, as it applies them and as its file keeps them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from gpovs.goals.outputs import Outputs
from gpovs.spaces.records import from_json, to_json

# How the reason begins for a call that gave NaN or infinity, and did not itself fail.
NOT_A_NUMBER = "The simulator returned"

# A planned job: its coordinates, and the shared stream that it takes, if any.
Planned = tuple[Sequence[float], int | None]


class Decision(NamedTuple):
    """A step of the policy: the `jobs` that it planned, numbered from `first`.

    It had seen so many `results`, and so many alternatives were `left_out` for failing. The
    earliest files do not state `first`.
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


class Outage(NamedTuple):
    """The simulator was down, so the latest run of lost jobs is open again.

    In a list, each lost job was replaced by one with a stream of its own. If `reopens` is set, a
    lost job that was on a shared stream takes its place back from that replacement. Files of format
    1 never set it.
    """

    reopens: bool = False


class HarmlessFailures(NamedTuple):
    """These jobs' failed calls cannot have hidden an outcome, so a guarantee still holds.

    Either a call failed before it drew from its stream, or its retry proved to be repeatable.
    """

    jobs: Sequence[int]


class Withdrawal(NamedTuple):
    """The results of these jobs no longer count. A later result for one is its correction."""

    jobs: Sequence[int]


class Addition(NamedTuple):
    """A replication that the user made, which becomes the next job."""

    point: Sequence[float]
    value: float
    outputs: Outputs


class ObsoleteFailures(NamedTuple):
    """These jobs failed only on an output that an earlier goal read.

    Their decisions are therefore no longer avoided.
    """

    jobs: Sequence[int]


class SkippedJobs(NamedTuple):
    """Jobs that were numbered and never handed out."""

    jobs: Sequence[Planned]


Event = (
    Decision
    | Results
    | Attempt
    | Outage
    | HarmlessFailures
    | Withdrawal
    | Addition
    | ObsoleteFailures
    | SkippedJobs
)
# The stored names are part of the file format, so they differ from those of the classes.
_KINDS: dict[str, type] = {"decision": Decision, "failure": Attempt, "pardon": Outage}
_KINDS |= {"excuse": HarmlessFailures, "withdrawal": Withdrawal, "amnesty": ObsoleteFailures}
_NAMES: dict[type, str] = {kind: name for name, kind in _KINDS.items()}


def event_to_record(event: Event) -> tuple[str, Any]:
    if isinstance(event, Results):
        return "results", [(job, value, to_json(named)) for job, value, named in event.rows]
    if isinstance(event, Addition):
        return "addition", (list(event.point), event.value, to_json(event.outputs))
    return _NAMES[type(event)], event._asdict()


def event_from_record(kind: str, body: Any) -> Event:
    if kind == "results":
        return Results([(job, value, from_json(named)) for job, value, named in body])
    if kind == "addition":
        return Addition(body[0], body[1], from_json(body[2]))
    return _KINDS[kind](**body or {})
