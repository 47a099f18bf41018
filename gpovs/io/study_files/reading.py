"""study.toml: a study and its simulator, without a script."""

from __future__ import annotations

from collections.abc import Collection, Sequence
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
from gpovs.io.study_files.toml_file import checked, read_toml
from gpovs.spaces import Array, Lattice
from gpovs.spaces.alternatives import Alternatives
from gpovs.spaces.robust.scenarios import Scenarios
from gpovs.spaces.root.interval import Interval
from gpovs.spaces.space import Space

# A file of jobs has these columns beside the decision's.
_RESERVED = ("job", "seed", "result")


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
    if keys.data:
        options["data"] = _beside(path.parent, keys.data)
    space = _interval(keys) if kind == "root" else _listed_space(keys, path.parent)
    if isinstance(keys.start, str):
        options["start"] = _table_of_plans(_beside(path.parent, keys.start), space)
    for name in {*space.names, *space.arrays} & set(_RESERVED):
        raise InputError(f"An axis is named {name!r}, which is taken. Rename it.")
    storage = path.parent / Path(keys.storage or f"{path.stem}.db").expanduser()
    return StudyFile(path, kind, space, storage, simulator, options)


def _check_placement(document: dict[str, Any]) -> None:
    """A key added at the end of a file falls into its last table, which is easily missed."""
    for table in ("simulator", "axes", "constants", "depends_on"):
        entries = document.get(table)
        for key, value in entries.items() if isinstance(entries, dict) else ():
            # "cost" or "policy" is a fair name for an axis.
            is_axis = table == "axes" and isinstance(value, list | dict)
            misplaced = ProblemKeys.model_fields.keys() - {"data"}
            if table in ("constants", "depends_on"):
                misplaced |= {"objective", "subject_to", "baseline", "seed"}
            elif not is_axis:
                misplaced = set(StudyKeys.model_fields)
            if key in misplaced:
                raise InputError(f"{key!r} is under [{table}]. Move it above the first [table].")
    for key in document.keys() & SimulatorKeys.model_fields:
        raise InputError(f"{key!r} belongs under [simulator]. Move it there.")


def _kind(keys: StudyKeys) -> str:
    check_choice("goal", keys.goal, GOALS)
    if keys.goal in KINDS:
        return keys.goal
    if keys.scenarios is not None:
        return "robust"
    return "optimize" if keys.alternatives is None else "select"


def _listed_space(keys: StudyKeys, folder: Path) -> Space:
    decisions: Lattice | Alternatives
    if keys.axes is not None and keys.alternatives is None:
        axes = {name: _levels(name, axis, folder) for name, axis in keys.axes.items()}
        labels = [each.labels for each in axes.values() if isinstance(each, Array)]
        constants = {
            k: _given(value, folder, labels) for k, value in (keys.constants or {}).items()
        }
        decisions = Lattice(axes, constraints=keys.constraints, constants=constants)
    elif keys.alternatives is not None and keys.axes is None:
        if keys.constraints:
            raise InputError("constraints apply to [axes]. List only the feasible alternatives.")
        if keys.constants:
            raise InputError("constants apply to [axes]. Write their numbers in the expressions.")
        decisions = Alternatives(keys.alternatives)
    else:
        raise InputError("Say what can be chosen with either [axes] or alternatives = [...].")
    return decisions if keys.scenarios is None else Scenarios(decisions, keys.scenarios)


def _beside(folder: Path, name: str) -> Path:
    """In full, since a run changes to the study's folder."""
    return (folder / Path(name).expanduser()).absolute()


def _given(value: Any, folder: Path, labels: Collection[Sequence[object]]) -> Any:
    """Some numbers as they stand, or from the file that a text names."""
    if not isinstance(value, str):
        return value
    from gpovs.io.tables.constant import read_constant

    return read_constant(_beside(folder, value), labels)


def _table_of_plans(path: Path, space: Space) -> Any:
    from gpovs.io.tables.columns import find_column
    from gpovs.io.tables.reading import as_table

    table = as_table(path, space)
    return table[[find_column(table, name) for name in space.names]].set_axis(space.names, axis=1)


def _levels(name: str, axis: list[Any] | dict[str, Any], folder: Path) -> Sequence[object] | Array:
    if isinstance(axis, list):
        return axis
    if "items" not in axis:
        return tuple(checked(Bounds, axis, f"axes.{name}.").model_dump(exclude_none=True).values())
    given = checked(ArrayKeys, axis, f"axes.{name}.").model_dump(exclude_none=True)
    items, levels = given.pop("items"), given.pop("levels", None)
    if given if levels else not given.keys() >= {"low", "high"}:
        raise InputError(f"axes.{name} needs either low and high, or levels.")
    labels = [Array(items, [0]).labels]
    return Array(items, levels or tuple(_given(each, folder, labels) for each in given.values()))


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
