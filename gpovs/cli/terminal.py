"""What the commands share: their common arguments, and how they print."""

from __future__ import annotations

import contextlib
import ctypes
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import typer

from gpovs.errors import InputError
from gpovs.io.tables.export import to_csv, to_json

DEFAULT_STUDY = Path("study.toml")


def _checked_csv(path: Path | None) -> Path | None:
    if path is not None and (path.suffix.lower() != ".csv" or not path.parent.is_dir()):
        raise InputError(f"Cannot write {path}. Name a .csv file in a folder that exists.")
    return path


TomlPath = Annotated[Path, typer.Argument(help="The study's .toml file.")]
TomlOrDbPath = Annotated[Path, typer.Argument(help="The study's .toml or .db file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
CsvPath = Annotated[
    Path | None,
    typer.Option(help="Write this .csv file instead of printing.", callback=_checked_csv),
]


def if_ambiguous(text: str) -> object:
    """An option that says how to read a table."""
    return typer.Option(help=text, rich_help_panel="If the file is ambiguous")


DecimalMark = Annotated[str | None, if_ambiguous("The decimal mark, '.' or ','.")]
Delimiter = Annotated[str | None, if_ambiguous("The character between cells.")]
Encoding = Annotated[str | None, if_ambiguous("The text's encoding, such as cp1250.")]
HeaderRow = Annotated[int | None, if_ambiguous("The row that names the columns.")]
SheetName = Annotated[str | None, if_ambiguous("The name of a workbook's sheet.")]


def note(text: str) -> None:
    """Print a message on standard error, so that it stays out of the data on standard output."""
    print(text, file=sys.stderr)


def command_line(*arguments: object) -> str:
    """A gpovs command that can be pasted into a shell."""
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return join(["gpovs", *map(str, arguments)])


def emit_table(
    header: Sequence[str], rows: Sequence[Sequence[object]], out: Path | None, as_json: bool
) -> None:
    if out is not None:
        # Without the byte-order mark, Excel reads UTF-8 as a legacy code page.
        out.write_text(to_csv(header, rows), encoding="utf-8-sig", newline="")
        note(f"Wrote {out}")
    if as_json:
        print(to_json([dict(zip(header, row, strict=True)) for row in rows]))
    elif out is None:
        typer.echo(to_csv(header, rows).encode(), nl=False)


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Divert all printing: Python's, a compiled library's and a child process's."""
    _flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        _flush()
        os.dup2(saved, 1)
        os.close(saved)


def _flush() -> None:
    sys.stdout.flush()
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
