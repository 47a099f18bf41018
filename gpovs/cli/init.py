"""`gpovs init`: a study to start from."""

from __future__ import annotations

import os
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from gpovs.cli.terminal import command_line
from gpovs.errors import InputError

_TEMPLATES = ("study.toml", "simulator.py")


def init(
    folder: Annotated[Path, typer.Argument(help="Where to put them. It is made if new.")] = Path(),
) -> None:
    """Write a commented study.toml and a sample simulator."""
    paths = [folder / name for name in _TEMPLATES]
    for path in filter(os.path.lexists, paths):
        raise InputError(f"{path} exists, so nothing was written. Name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path in paths:
        path.write_bytes((files("gpovs.cli") / "templates" / path.name).read_bytes())
    print(f"Wrote {paths[0]} and {paths[1]}. Next: {command_line('run', paths[0])}")
