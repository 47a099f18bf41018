"""An external program as a simulator."""

from __future__ import annotations

import contextlib
import itertools
import json
import math
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from gpovs.errors import InputError, SimulatorError, suggest
from gpovs.io.programs.job_number import JOB_NUMBER
from gpovs.io.programs.process import run_program
from gpovs.numerics.seeds import seed_from

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")
_SHOWN = 80
# Built-in placeholders. An axis of the same name takes precedence.
_OF_THE_CALL = ("job", "folder", "study_folder")


class Command:
    """Runs a program once for each replication, with no shell, and reads what it prints.

    Args:
        arguments: The program and its arguments, with placeholders for `names`, `{seed}`, `{job}`,
            the call's own empty `{folder}`, and `{study_folder}`.
        names: The names of a decision's parts, as a space's `names`.
        folder: The study's folder, where the program runs unless it runs `apart`.
        apart: Whether each call runs in its own folder.
        keep_in: Where the calls' folders are made and left. By default they are temporary.
        timeout: The seconds after which the program and its children are ended.
        output: The output that must be a number, if the program prints several.
        plain: Whether the study reads only that output. If not, the study checks the outputs.
        arrays: For each array by name, the `names` of its items. The placeholder for a whole array
            is filled with JSON.
        mark: The mark of a `Guardian`, which ends the program if this process is killed.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        names: Sequence[str],
        folder: Path,
        *,
        apart: bool = False,
        keep_in: Path | None = None,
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
        blanks = dict.fromkeys([*names, *self._arrays, "seed", *_OF_THE_CALL], "")
        for argument in arguments:
            _fill(argument, blanks)
        if not _PLACEHOLDER.search(self._program):
            self._locate(self._program)
        named = {match[1] for each in arguments for match in _PLACEHOLDER.finditer(each)}
        self._apart, self._keep_in = apart, keep_in and (self._folder / keep_in.expanduser())
        self._needs_folder = apart or "folder" in named - {*names, *self._arrays}
        if self._keep_in:
            try:
                self._keep_in.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"Cannot make the folder {self._keep_in}: {error.strerror}. "
                    f"Name another as the simulator's folders."
                ) from None

    def __call__(self, *parts: Any) -> float | dict[str, Any]:
        """Take `x, rng` or `x, scenario, rng`, as a Python simulator does."""
        x, *scenario, rng = parts
        values = self._placeholders(x, scenario) | {"seed": seed_from(rng)}
        with self._own_folder(job := JOB_NUMBER.get()) as own:
            values = dict(zip(_OF_THE_CALL, (job, own, self._folder), strict=True)) | values
            program = self._locate(_fill(self._program, values))
            arguments = [program, *(_fill(each, values) for each in self._arguments)]
            printed, tail = run_program(
                arguments,
                own if self._apart else self._folder,
                self._timeout,
                lambda: self._cancelled,
                self._mark,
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

    @contextlib.contextmanager
    def _own_folder(self, job: int) -> Iterator[Path]:
        """A new folder for each call, so that a retry does not find what the last try left."""
        if not self._needs_folder:
            yield self._folder
        elif self._keep_in is None:
            with tempfile.TemporaryDirectory(prefix="gpovs-", ignore_cleanup_errors=True) as name:
                yield Path(name)
        else:
            for attempt in itertools.count(1):
                own = self._keep_in / (f"job-{job}" + f"-{attempt}" * (attempt > 1))
                with contextlib.suppress(FileExistsError):
                    own.mkdir(parents=True)
                    break
            yield own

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
    """The value with each None replaced by NaN, since many JSON writers print NaN as null."""
    if isinstance(value, dict):
        return {name: _without_nulls(each) for name, each in value.items()}
    if isinstance(value, list):
        return [math.nan if each is None else each for each in value]
    return math.nan if value is None else value
