"""Telling a study's database from a table of runs."""

from __future__ import annotations

import os
from pathlib import Path

_SQLITE_HEADER = b"SQLite format 3"


def is_database(source: bytes | str | os.PathLike[str]) -> bool:
    """Whether this content, or the file at this path, is an SQLite database."""
    if isinstance(source, bytes):
        return source.startswith(_SQLITE_HEADER)
    path = Path(source).expanduser()
    try:
        # Only a regular file is opened, since looking into a pipe would use up its first bytes.
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return is_database(file.read(len(_SQLITE_HEADER)))
    except OSError:
        return False
