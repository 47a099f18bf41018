"""From a file's name to its study. This imports torch, so commands import it late."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from gpovs.cli.terminal import note
from gpovs.errors import InputError, StorageError
from gpovs.io.study_files.reading import StudyFile, read_study_file
from gpovs.solve.frontier import plan_tradeoff
from gpovs.solve.lattice.optimize import plan_optimization
from gpovs.solve.options import Plan
from gpovs.solve.root.find import plan_root
from gpovs.solve.selection.select import plan_selection
from gpovs.solve.standard.compare import plan_comparison
from gpovs.spaces.records import same_space
from gpovs.study.study import Study

_PLANNERS: dict[str, Callable[..., Plan]] = {
    "optimize": plan_optimization,
    "select": plan_selection,
    "robust": Plan,
    "tradeoff": plan_tradeoff,
    "compare": plan_comparison,
    "root": plan_root,
}


def open_study(file: StudyFile, **overrides: Any) -> tuple[Study, dict[str, Any]]:
    """The file's study, new or resumed, and the keywords for its `run`."""
    given = {name: value for name, value in overrides.items() if value is not None}
    return _study_of(file, storage=file.storage, **given)


def _study_of(file: StudyFile, **given: Any) -> tuple[Study, dict[str, Any]]:
    try:
        plan = _PLANNERS[file.kind](file.space, **file.options | given)
        return plan.study(), plan.for_run
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from None


def load_study(path: Path) -> Study:
    """The study that a .toml or .db file stands for, to read. It may be running.

    If the goal or the space in a .toml has been edited, the stored results answer the new one.
    """
    if path.suffix.lower() != ".toml":
        return Study.load(path)
    file = read_study_file(path)
    check_started(file)
    stored, asked = Study.load(file.storage), _study_of(file)[0]
    unmoved = same_space(asked.space.to_record(), stored.space.to_record())
    if unmoved and asked.view.setup.question == stored.view.setup.question:
        return stored
    try:
        return asked.on_results_in(file.storage)
    except StorageError as error:
        if not unmoved:
            raise
        note(f"This is for the goal before {path} was edited, not for the present one. {error}")
        return stored


def check_started(file: StudyFile) -> None:
    if not file.storage.exists():
        raise InputError(
            f"The study has not started: there is no {file.storage}. "
            f"Start it with `gpovs run` or `gpovs ask`."
        )
