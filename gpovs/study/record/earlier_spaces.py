"""The events of a study whose space has changed, as those of its present space."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from gpovs.spaces.space import Space
from gpovs.spaces.translation import Point, Translation
from gpovs.study.job import point_name
from gpovs.study.record.events import Addition, Decision, Event


class Former(NamedTuple):
    """What a ledger must know of the points that were planned in an earlier space.

    Attributes:
        names: Each point's original name, from which its random streams are still seeded.
        outside: For each point that is not in the present space, its decision.
        unknown: The outside points that have a label which the present space lacks.
    """

    names: dict[Point, str]
    outside: dict[Point, Any]
    unknown: set[Point]


def translated(
    stages: Sequence[tuple[Space | None, Sequence[Event]]], present: Space
) -> tuple[list[Event], Former]:
    """All events in the coordinates of the `present` space, and what is known of earlier points.

    `stages` has each of the study's spaces in turn, with its events. None stands for the present
    space.
    """
    translate, events = Translation(present), list[Event]()
    former = Former({}, {}, translate.unknown)
    if all(space is None for space, _ in stages):
        return [event for _, own in stages for event in own], former
    for space, own in stages:
        old = list(dict.fromkeys(point for event in own for point in _points_of(event)))
        new = dict(zip(old, translate(space, old) if space else old, strict=True))
        outside = translate.outside([*new.values()]) if space else set()
        for before, after in new.items():
            former.names.setdefault(after, point_name(before))
            if space and after in outside:
                former.outside[after] = space.decode(before)
        events += [_moved(event, new) for event in own]
    return events, former


def _points_of(event: Event) -> list[Point]:
    if isinstance(event, Decision):
        return [tuple(point) for point, _ in event.jobs]
    return [tuple(event.point)] if isinstance(event, Addition) else []


def _moved(event: Event, new: dict[Point, Point]) -> Event:
    if isinstance(event, Decision):
        return event._replace(jobs=[(new[tuple(point)], stream) for point, stream in event.jobs])
    return event._replace(point=new[tuple(event.point)]) if isinstance(event, Addition) else event
