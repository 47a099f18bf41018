"""An external program as a simulator."""

from __future__ import annotations

import json
import math
import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gpovs.errors import InputError, SimulatorError, suggest
from gpovs.io.programs.process import run_program
from gpovs.numerics.seeds import seed_from

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")
_SHOWN = 80


class Command:
    """Runs a program once for each replication, with no shell, and reads what it prints.

    Args:
        arguments: The program and its arguments, with placeholders for `names` and `{seed}`.
        names: The names of a decision's parts, as a space's `names`.
        folder: Where the program runs.
        timeout: The seconds after which it is ended, with all that it started.
        output: The output that must be a number, if the program prints several.
        plain: Whether that is all that the study reads. If not, the study checks the outputs.
        arrays: For each array by name, the `names` of its items. Its own placeholder is JSON.
        mark: That of a `Guardian`, which ends the program if this process is killed.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        names: Sequence[str],
        folder: Path,
        *,
        timeout: float | None = None,
        output: str | None = None,
        plain: bool = True,
        arrays: Mapping[str, Sequence[str]] | None = None,
        mark: str | None = None,
    ) -> None:
        self._plain, self._mark, self._arrays = plain, mark, dict(arrays or {})
        self._names, self._folder, self._output = tuple(names), folder.resolve(), output
        self._timeout, self._cancelled = timeout or math.inf, False
        self._program, self._arguments = arguments[0], arguments[1:]
        blanks = dict.fromkeys([*names, *self._arrays, "seed"], "")
        for argument in arguments:
            _fill(argument, blanks)
        if not _PLACEHOLDER.search(self._program):
            self._locate(self._program)

    def __call__(self, *parts: Any) -> float | dict[str, Any]:
        """Take `x, rng` or `x, scenario, rng`, as a Python simulator does."""
        x, *scenario, rng = parts
        values = self._placeholders(x, scenario) | {"seed": seed_from(rng)}
        program = self._locate(_fill(self._program, values))
        arguments = [program, *(_fill(each, values) for each in self._arguments)]
        printed, tail = run_program(
            arguments, self._folder, self._timeout, lambda: self._cancelled, self._mark
        )
        try:
            if not isinstance(found := _read_result(printed), dict):
                return found
            return _checked_outputs(found, self._output) if self._plain else _without_nulls(found)
        except SimulatorError as error:
            raise SimulatorError(f"{error}{tail}") from None

    def cancel(self) -> None:
        """End the calls that other threads are making."""
        self._cancelled = True

    def _placeholders(self, x: Any, scenario: list[Any]) -> dict[str, Any]:
        """Each part of a decision by name. An array is there whole, and item by item."""
        whole = {}
        for name, items in self._arrays.items():
            listed = x[name].tolist()
            whole[name] = json.dumps(listed, separators=(",", ":"))
            x = x | dict(zip(items, listed, strict=True))
        levels = [x[name] for name in self._names if name in x] if isinstance(x, dict) else [x]
        return dict(zip(self._names, [*levels, *scenario], strict=True)) | whole

    def _locate(self, program: str) -> str:
        beside = self._folder / Path(program).expanduser()
        on_path = shutil.which(program) if Path(program).name == program else None
        if found := on_path or shutil.which(str(beside)):
            return str(Path(found).absolute())
        raise InputError(
            f"Cannot run {program!r}: it is not an executable on the PATH or in {self._folder}. "
            f"The command's first item is the program alone, and each argument is another item."
        )


def _fill(argument: str, values: dict[str, Any]) -> str:
    """Replace the placeholders in one pass, so that braces in a label stay as they are."""

    def replacement(match: re.Match[str]) -> str:
        name = match[1]
        if name is None:
            return match[0][0]
        if name not in values:
            raise InputError(
                f"The command has an unknown placeholder {match[0]}. {suggest(name, values)} "
                f"For a brace itself, double it."
            )
        return json.dumps(values[name]) if isinstance(values[name], bool) else str(values[name])

    return _PLACEHOLDER.sub(replacement, argument)


def _read_result(printed: str) -> float | dict[str, Any]:
    """The number on the last line, or the JSON object that the output ends with."""
    printed = printed.strip().replace("\r", "\n")
    last = printed.rpartition("\n")[2].strip()
    # An object over several lines starts at the last brace that is not indented.
    block = printed[printed.rfind("\n{") + 1 :]
    for text in (last, block):
        try:
            return json.loads(text) if text.startswith("{") else float(text)
        except (ValueError, RecursionError):
            continue
    seen = f"ended its output with {last[-_SHOWN:]!r}" if last else "printed nothing"
    raise SimulatorError(
        f"The command {seen}. Print a number alone on the last line, or JSON of named outputs."
    )


def _checked_outputs(outputs: dict[str, Any], output: str | None) -> dict[str, Any]:
    if output is None and len(outputs) > 1:
        return outputs  # The study asks which one is meant.
    name = output or next(iter(outputs), "")
    if not isinstance(outputs.get(name), int | float):
        shown = json.dumps(outputs)[: 2 * _SHOWN]
        raise SimulatorError(f"The command printed {shown}, which has no number for {name!r}.")
    return outputs


def _without_nulls(value: Any) -> Any:
    """Many JSON writers print null for NaN."""
    if isinstance(value, dict):
        return {name: _without_nulls(each) for name, each in value.items()}
    if isinstance(value, list):
        return [math.nan if each is None else each for each in value]
    return math.nan if value is None else value
