"""Spaces as plain JSON values, and back. Each kind gives and takes its own record."""

from __future__ import annotations

import numpy as np

from gpovs.spaces.alternatives import Alternatives, Designs
from gpovs.spaces.expressions import Parsed
from gpovs.spaces.labels import from_json, in_fixed_order, to_json
from gpovs.spaces.lattice.lattice import CONSTRAINT_KEYS, Lattice
from gpovs.spaces.lattice.shortlist import Shortlist
from gpovs.spaces.robust.scenarios import Scenarios
from gpovs.spaces.root.interval import Interval
from gpovs.spaces.space import Record, Space

__all__ = [
    "from_json",
    "same_space",
    "space_from_record",
    "space_to_record",
    "to_json",
]

_KINDS = {
    kind.__name__.lower(): kind
    for kind in (Alternatives, Designs, Interval, Lattice, Scenarios, Shortlist)
}


def space_to_record(space: Space) -> Record:
    return space.to_record()


def space_from_record(record: Record) -> Space:
    inner = {k: space_from_record(v) for k, v in record.items() if isinstance(v, dict)}
    return _KINDS[record["kind"]].from_record(record | inner)


def same_space(given: Record, stored: Record) -> bool:
    """Whether a record holds a stored one's points, however their constraints are spelt."""
    ours, theirs = (in_fixed_order(_without_goal_constants(each)) for each in (given, stored))
    if ours == theirs or _unconstrained(ours) != _unconstrained(theirs):
        return bool(ours == theirs)
    # A function that could not be stored may since have been spelt out as an expression too.
    if all("unknown_function" in each for each in (given, stored)):
        return not stored["constraints"]
    one, other = (space_from_record(each).decisions for each in (given, stored))
    return one.listed and other.listed and np.array_equal(one.coordinates(), other.coordinates())


def _constraint_constants(record: Record) -> Record:
    if "constants" not in record:
        return {}
    known = {name for key in ("axes", "arrays", "constants") for name, *_ in record.get(key, ())}
    read = {name for text in record["constraints"] for name in Parsed(text, {}, known).names}
    return {name: numbers for name, numbers in record["constants"] if name in read}


def _without_goal_constants(record: Record) -> Record:
    """The record without the constants that no constraint reads, which do not affect the points."""
    kept = {k: _without_goal_constants(v) if isinstance(v, dict) else v for k, v in record.items()}
    return kept | {"constants": _constraint_constants(record)}


def _unconstrained(record: Record) -> Record:
    kept = {k: v for k, v in record.items() if k not in CONSTRAINT_KEYS}
    return {k: _unconstrained(v) if isinstance(v, dict) else v for k, v in kept.items()}
