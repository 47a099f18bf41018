"""The points of a space's earlier forms, in the coordinates of its present one."""

from __future__ import annotations

import json
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gpovs.spaces.alternatives import Alternatives
from gpovs.spaces.labels import in_fixed_order, to_json
from gpovs.spaces.lattice.lattice import Lattice
from gpovs.spaces.lattice.shortlist import Shortlist
from gpovs.spaces.robust.scenarios import Scenarios
from gpovs.spaces.space import Space

Point = tuple[float, ...]


class _Column(NamedTuple):
    """What one coordinate stands for: a number itself, or a place among `labels`."""

    name: str
    labels: Sequence[Any] | None


def _columns(space: Space) -> list[_Column] | None:
    """What each of a space's coordinates stands for, or None if the space cannot be edited."""
    match space:
        case Lattice():
            return [_Column(x.name, None if x.ordered else x.levels) for x in space.axes]
        case Scenarios():
            own = _columns(space.decisions)
            return own and [*own, _Column("scenario", space.scenarios.labels)]
        case Alternatives() if not isinstance(space, Shortlist):
            return [_Column(space.name, space.labels)]
    return None


def _key(label: object) -> str:
    """A label's stored description, by which labels are matched across a study's file."""
    return json.dumps(in_fixed_order(to_json(label)))


def why_unrelated(earlier: Space, present: Space) -> str | None:
    """Why a study cannot go on from one space to the other, if it cannot."""
    theirs, ours = _columns(earlier), _columns(present)
    if not (theirs and ours) or earlier.spatial != present.spatial:
        return f"its space is {earlier!r}"
    if {*earlier.columns} != {*present.columns} or {x.name for x in theirs} != {
        x.name for x in ours
    }:
        return f"its axes are {', '.join(earlier.columns[:8])}"
    listed = [{*map(_key, each[0].labels or ())} for each in (theirs, ours)]
    if not present.spatial and listed[0].isdisjoint(listed[1]):
        return "it has none of these alternatives"
    return None


class Translation:
    """Translates points into the `present` space. A label that it lacks gets a negative index."""

    def __init__(self, present: Space) -> None:
        self._present, self._columns = present, _columns(present) or []
        self._places = [
            {_key(label): float(place) for place, label in enumerate(each.labels or ())}
            for each in self._columns
        ]
        self.unknown: set[Point] = set()

    def __call__(self, earlier: Space, points: Sequence[Point]) -> list[Point]:
        """Translate points of the `earlier` space. Any with a lost label is added to `unknown`."""
        theirs = {
            each.name: (place, each.labels) for place, each in enumerate(_columns(earlier) or [])
        }
        found = []
        for point in points:
            own, known = [], True
            for column, places in zip(self._columns, self._places, strict=True):
                place, labels = theirs[column.name]
                level = point[place] if labels is None else labels[int(point[place])]
                if column.labels is None and isinstance(level, Real):
                    own.append(float(level))
                    continue
                if labels is None and level.is_integer() and _key(level) not in places:
                    level = int(level)
                # On a numeric axis, use a half-integer, which is unlikely to be one of its levels.
                spare = -1.0 - len(places) - 0.5 * (column.labels is None)
                own.append(places.setdefault(_key(level), spare))
                known &= own[-1] >= 0
            found.append(tuple(own))
            self.unknown |= set() if known else {found[-1]}
        return found

    def outside(self, points: Sequence[Point]) -> set[Point]:
        """The translated points that are not in the present space."""
        known, space = [x for x in points if x not in self.unknown], self._present
        if not (known and space.spatial):
            return {*points} - {*known}
        d = len(space.decisions.names)
        inside = {*map(tuple, space.decisions.feasible(np.array(known)[:, :d]).tolist())}
        return {x for x in points if x in self.unknown or x[:d] not in inside}
