"""From a study file's [simulator] to a function, and the keywords that say where it runs."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpovs.errors import InputError

if TYPE_CHECKING:
    from gpovs.io.study_files.reading import StudyFile
    from gpovs.study.running.calls import Simulator


def simulator_of(
    file: StudyFile, workers: int | None, *, keep: bool = True
) -> contextlib.AbstractContextManager[tuple[Simulator, dict[str, Any]]]:
    """A context that gives the file's simulator and the keywords for `Study.run`.

    A command's job folders are temporary unless `keep` is set.
    """
    if (file.simulator.function is None) == (file.simulator.command is None):
        raise InputError(
            f"{file.path} needs either function or command under [simulator]. "
            f"To simulate by hand, use `gpovs ask` and `gpovs tell`."
        )
    if file.simulator.command is not None:
        return _command(file, workers, keep)
    if file.simulator.folders is not None:
        raise InputError(
            f"{file.path} has folders under [simulator], which is only for a command. "
            f"A function can make its own, with tempfile."
        )
    return _function(file, workers)


@contextlib.contextmanager
def _function(file: StudyFile, workers: int | None) -> Iterator[tuple[Simulator, dict[str, Any]]]:
    from gpovs.io.programs.function import FileFunction

    function = FileFunction(file.simulator.function or "", file.path.parent)
    with contextlib.chdir(file.path.parent):
        function.load()
    yield function, {"workers": workers, "timeout": file.simulator.timeout}


@contextlib.contextmanager
def _command(
    file: StudyFile, workers: int | None, keep: bool
) -> Iterator[tuple[Simulator, dict[str, Any]]]:
    """Run an external command from threads, which outlive it and can end its process group."""
    from gpovs.io.programs.command import Command
    from gpovs.io.programs.guardian import Guardian

    folders = file.simulator.folders
    with contextlib.closing(Guardian()) as guardian, ThreadPoolExecutor(workers or 1) as threads:
        command = Command(
            file.simulator.command or [],
            file.space.names,
            file.path.parent,
            apart=folders is not None,
            keep_in=Path(folders) if folders and keep else None,
            timeout=file.simulator.timeout,
            output=file.options.get("output"),
            plain=not file.options.keys() & {"objective", "subject_to", "minimize", "maximize"},
            arrays={k: [a.name for a in each.axes] for k, each in file.space.arrays.items()},
            mark=guardian.mark,
        )
        try:
            yield command, {"executor": threads, "workers": workers or 1}
        finally:
            command.cancel()
