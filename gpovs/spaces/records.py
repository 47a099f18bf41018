"""Spaces as plain JSON values, and back."""

from __future__ import annotations

import base64
import re
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpovs.spaces.alternatives import Alternatives
from gpovs.spaces.axis import Axis
from gpovs.spaces.lattice.constraints import Expression
from gpovs.spaces.lattice.lattice import Lattice
from gpovs.spaces.robust.scenarios import Scenarios
from gpovs.spaces.root.interval import Interval
from gpovs.spaces.space import Space


@dataclass(frozen=True, eq=False)
class Described:
    """Stands for a user's object, of which a file keeps only the description."""

    text: str

    def __repr__(self) -> str:
        return self.text


def to_json(value: Any) -> Any:
    """A label or an output as JSON. What JSON cannot hold becomes its `repr`."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is list:
        return [to_json(each) for each in value]
    if type(value) is tuple:
        return {"tuple": to_json(list(value))}
    if type(value) is dict:
        return {"dict": [[to_json(key), to_json(each)] for key, each in value.items()]}
    # An address would make the same object look new in each process.
    return {"described": re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))}


def from_json(record: Any) -> Any:
    match record:
        case list():
            return [from_json(each) for each in record]
        case {"tuple": items}:
            return tuple(from_json(items))
        case {"dict": pairs}:
            return dict(from_json(pairs))
        case {"described": text}:
            return Described(text)
    return record


def space_to_record(space: Space) -> dict[str, Any]:
    match space:
        case Lattice():
            expressions = [each.text for each in space.constraints if isinstance(each, Expression)]
            record = {
                "kind": "lattice",
                "axes": [[axis.name, _levels_to_record(axis)] for axis in space.axes],
                "constraints": expressions,
            }
            by_function = len(expressions) < len(space.constraints)
            if by_function and not space.listed:
                return record | {"unknown_function": True}
            return record | ({"feasible": _pack(space.feasible_positions())} if by_function else {})
        case Alternatives():
            return {"kind": "alternatives", "labels": to_json(space.labels)}
        case Scenarios():
            decisions, labels = space_to_record(space.decisions), to_json(space.scenarios.labels)
            return {"kind": "scenarios", "decisions": decisions, "scenarios": labels}
        case Interval():
            ends = {"low": space.low, "high": space.high}
            return {"kind": "interval", **ends, "integer": space.integer, "name": space.name}
    raise TypeError(f"{space!r} has no record")


def space_from_record(record: dict[str, Any]) -> Any:
    match record["kind"]:
        case "lattice":
            axes = {name: _levels_from_record(levels) for name, levels in record["axes"]}
            listed = [_Listed(axes, record["feasible"])] if "feasible" in record else []
            return Lattice(axes, constraints=[*record["constraints"], *listed])
        case "alternatives":
            return Alternatives(from_json(record["labels"]))
        case "scenarios":
            return Scenarios(space_from_record(record["decisions"]), from_json(record["scenarios"]))
        case "interval":
            options = {"integer": record["integer"], "name": record["name"]}
            return Interval(record["low"], record["high"], **options)
    raise KeyError(record["kind"])


def same_space(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Whether two records hold the same points, however their constraints are spelt."""
    if first == second or first["kind"] != second["kind"]:
        return first == second
    if first["kind"] == "scenarios":
        same_scenarios = first["scenarios"] == second["scenarios"]
        return same_scenarios and same_space(first["decisions"], second["decisions"])
    if first["kind"] != "lattice" or first["axes"] != second["axes"]:
        return False
    spaces = [space_from_record(each) for each in (first, second)]
    listed = all(space.listed for space in spaces)
    return listed and np.array_equal(*(space.coordinates() for space in spaces))


def _levels_to_record(axis: Axis) -> Any:
    levels = axis.levels
    if len(levels) > 2 and all(type(level) is int for level in levels):
        steps = range(levels[0], levels[-1] + 1, levels[1] - levels[0])
        if len(steps) == len(levels) and tuple(steps) == levels:
            return {"range": [steps.start, steps.stop, steps.step]}
    return to_json(list(levels))


def _levels_from_record(record: Any) -> Any:
    return range(*record["range"]) if isinstance(record, dict) else from_json(record)


def _pack(positions: Any) -> str:
    return base64.b64encode(zlib.compress(positions.astype("<u4").tobytes("F"))).decode()


class _Listed:
    """Stands for a constraint function, by the points that it accepted."""

    def __init__(self, axes: dict[str, Any], packed: str) -> None:
        flat = np.frombuffer(zlib.decompress(base64.b64decode(packed)), "<u4")
        self._rows = set(map(tuple, flat.reshape(len(axes), -1).T.tolist()))
        self._axes = [Axis.parse(name, levels) for name, levels in axes.items()]

    def __call__(self, x: dict[str, Any]) -> bool:
        return tuple(axis.position(x[axis.name]) for axis in self._axes) in self._rows
