"""A function in the user's Python file as a simulator."""

from __future__ import annotations

import functools
import importlib.util
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from gpovs.errors import InputError, suggest


class FileFunction:
    """The function that "simulator.py:simulate" names. It pickles as that name alone."""

    def __init__(self, reference: str, folder: Path) -> None:
        file, _, self._name = reference.rpartition(":")
        if not file.endswith(".py"):
            raise InputError(f'function is {reference!r}. Write it as "simulator.py:simulate".')
        self._path = (folder / Path(file).expanduser()).resolve()
        if not self._path.is_file():
            raise InputError(f"There is no file {self._path}. Check the simulator's function.")
        self._version = self._path.stat().st_mtime_ns

    def load(self) -> Callable[..., Any]:
        """Import the file, once in each process."""
        names = vars(_imported(self._path, self._version))
        if not callable(names.get(self._name)):
            functions = [name for name, each in names.items() if callable(each)]
            hint = suggest(self._name, functions) if functions else "Define it."
            raise InputError(f"{self._path.name} has no function {self._name!r}. {hint}")
        return names[self._name]

    # Where `inspect.signature` looks, so that a study can check the arguments.
    __wrapped__ = property(load)

    def __call__(self, *arguments: object) -> object:
        return self.load()(*arguments)


@functools.cache
def _imported(path: Path, version: int) -> ModuleType:
    # As for a script, the file's neighbours can be imported.
    sys.path.insert(0, str(path.parent))
    name = f"_{path.stem}_simulator" if path.stem in sys.modules else path.stem
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f" at line {each.lineno}" for each in frames if each.filename == str(path)]
        raise InputError(
            f"Importing {path.name} failed{lines[-1] if lines else ''}: "
            f"{type(error).__name__}: {error}"
        ) from error
    return module
