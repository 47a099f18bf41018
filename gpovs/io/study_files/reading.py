"""study.toml: a study and its simulator, without a script."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpovs.errors import InputError, check_choice
from gpovs.io.study_files.keys import (
    GOALS,
    KINDS,
    ONLY_FOR,
    ArrayKeys,
    Bounds,
    ProblemKeys,
    SimulatorKeys,
    StudyKeys,
)
from gpovs.io.study_files.named_tables import NamedTables
from gpovs.io.study_files.toml_file import checked, read_toml
from gpovs.spaces import Array, Lattice
from gpovs.spaces.alternatives import Alternatives
from gpovs.spaces.lattice.array import item_labels
from gpovs.spaces.robust.scenarios import Scenarios
from gpovs.spaces.root.interval import Interval
from gpovs.spaces.space import Space

# A file of jobs has these columns beside the decision's.
_RESERVED = ("job", "seed", "result")
_EXPRESSION_KEYS = ("constraints", "objective", "subject_to", "minimize", "maximize", "depends_on")
# Among the study's own keys, those that may not name an axis, and those that may name an output.
_NEVER_AXES = ProblemKeys.model_fields.keys() - {"data"}
_LIKELY_OUTPUTS = ("cost", "output", "storage", "variance")


@dataclass(frozen=True)
class StudyFile:
    """What a study file says.

    Attributes:
        path: The file. Its own paths start from its folder.
        kind: One of `KINDS`.
        space: What can be chosen.
        storage: The file that keeps the results.
        simulator: The [simulator] table.
        options: Keywords for this kind of study's one-call function.
    """

    path: Path
    kind: str
    space: Space
    storage: Path
    simulator: SimulatorKeys
    options: dict[str, Any]


def read_study_file(path: Path) -> StudyFile:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path, or start with `gpovs init`.")
    if path.suffix.lower() == ".db":
        raise InputError(f"{path} holds results. This command needs the study's .toml file.")
    try:
        return _interpret(path, read_toml(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _interpret(path: Path, document: dict[str, Any]) -> StudyFile:
    _check_placement(document)
    keys = checked(StudyKeys, document)
    simulator = checked(SimulatorKeys, keys.simulator, "simulator.")
    kind = _kind(keys)
    for key, kinds in ONLY_FOR.items():
        if key in document and kind not in kinds:
            uses = " or ".join(KINDS[each] for each in kinds)
            raise InputError(f"The key {key!r} is for {uses}, not {KINDS[kind]}. Remove it.")
    options = keys.model_dump(exclude=set(ProblemKeys.model_fields), exclude_none=True)
    if keys.goal in ("minimize", "maximize"):
        options["direction"] = keys.goal
    tables = NamedTables(path.parent)
    space = _interval(keys) if kind == "root" else _listed_space(keys, tables)
    if keys.data:
        names = [keys.data] if isinstance(keys.data, str) else keys.data
        options["data"] = [tables.path(name) for name in names]
    if keys.start is not None:
        options["start"] = tables.plans("start", keys.start, space.decisions)
    if keys.baseline is not None:
        options["baseline"] = tables.decision("baseline", keys.baseline, space.decisions)
    for name in {*space.names, *space.arrays} & set(_RESERVED):
        raise InputError(f"An axis is named {name!r}, which is taken. Rename it.")
    storage = path.parent / Path(keys.storage or f"{path.stem}.db").expanduser()
    return StudyFile(path, kind, space, storage, simulator, options)


def _check_placement(document: dict[str, Any]) -> None:
    """Refuse a key under the wrong table, as happens to one added at the end of the file."""
    for table in ("simulator", "axes", "constants", "depends_on"):
        entries = document.get(table)
        for key, value in entries.items() if isinstance(entries, dict) else ():
            if key in StudyKeys.model_fields and not _may_stand_under(table, key, value, document):
                raise InputError(f"{key!r} is under [{table}]. Move it above the first [table].")
    for key in document.keys() & SimulatorKeys.model_fields:
        raise InputError(f"{key!r} belongs under [simulator]. Move it there.")


def _may_stand_under(table: str, key: str, value: object, document: dict[str, Any]) -> bool:
    """Whether a study key such as "cost" could be the user's own name under this table."""
    if table == "axes":
        return isinstance(value, list | dict) and key not in _NEVER_AXES
    if table == "constants":
        expressions = " ".join(str(document.get(each, "")) for each in _EXPRESSION_KEYS)
        return key in re.findall(r"\w+", expressions)
    if table == "depends_on":
        return isinstance(value, str | list) and key in _LIKELY_OUTPUTS
    return False


def _kind(keys: StudyKeys) -> str:
    check_choice("goal", keys.goal, GOALS)
    if keys.goal in KINDS:
        return keys.goal
    if keys.scenarios is not None:
        return "robust"
    return "optimize" if keys.alternatives is None else "select"


def _listed_space(keys: StudyKeys, tables: NamedTables) -> Space:
    decisions: Lattice | Alternatives
    if keys.axes is not None and keys.alternatives is None:
        axes = {name: _levels(name, axis, tables) for name, axis in keys.axes.items()}
        labels = [each.labels for each in axes.values() if isinstance(each, Array)]
        constants = {
            name: tables.constant(f"constants.{name}", value, labels)
            for name, value in (keys.constants or {}).items()
        }
        decisions = Lattice(axes, constraints=keys.constraints, constants=constants)
    elif keys.alternatives is not None and keys.axes is None:
        if keys.constraints:
            raise InputError("constraints apply to [axes]. List only the feasible alternatives.")
        if keys.start is not None:
            raise InputError("start applies to [axes]. Every alternative is tried, so remove it.")
        if keys.constants:
            raise InputError("constants apply to [axes]. Write their numbers in the expressions.")
        decisions = Alternatives(keys.alternatives)
    else:
        raise InputError("Say what can be chosen with either [axes] or alternatives = [...].")
    return decisions if keys.scenarios is None else Scenarios(decisions, keys.scenarios)


def _levels(
    name: str, axis: list[Any] | dict[str, Any], tables: NamedTables
) -> Sequence[object] | Array:
    if isinstance(axis, list):
        return axis
    if "items" in axis:
        return _array(f"axes.{name}", checked(ArrayKeys, axis, f"axes.{name}."), tables)
    return tuple(checked(Bounds, axis, f"axes.{name}.").model_dump(exclude_none=True).values())


def _array(key: str, keys: ArrayKeys, tables: NamedTables) -> Array:
    bounds = keys.model_dump(include={"low", "high", "step"}, exclude_none=True)
    if keys.levels is None and bounds.keys() >= {"low", "high"}:
        labels = item_labels(keys.items)
        levels: Any = tuple(tables.for_each_item(f"{key}.{k}", bounds[k], labels) for k in bounds)
    elif keys.levels is not None and not bounds:
        levels = keys.levels
    else:
        raise InputError(f"{key} needs either low and high, or levels.")
    try:
        return Array(keys.items, levels)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _interval(keys: StudyKeys) -> Interval:
    match list((keys.axes or {}).items()):
        case [(name, dict(axis))]:
            bounds = checked(Bounds, axis, f"axes.{name}.")
            if bounds.step in (None, 1):
                return Interval(bounds.low, bounds.high, integer=bounds.step == 1, name=name)
    raise InputError(
        "A root needs one axis under [axes], such as x = { low = 0, high = 9 }, "
        "with no step for real numbers or step = 1 for whole ones."
    )
