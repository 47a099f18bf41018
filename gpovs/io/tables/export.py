"""CSV that a spreadsheet can open safely, and JSON that any parser can read."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence

from gpovs.io.tables.guard import guarded


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """The rows as CSV text. Numbers keep every digit, and a missing value is an empty cell."""
    return "".join(map(_line, [header, *rows]))


def to_json(value: object) -> str:
    """The value as JSON text. NaN and infinity, which JSON lacks, become null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _line(row: Sequence[object]) -> str:
    line = io.StringIO()
    # The writer quotes a carriage return only if it is part of the line ending.
    csv.writer(line, lineterminator="\r\n").writerow(map(_cell, row))
    return line.getvalue().removesuffix("\r\n") + "\n"


def _cell(value: object) -> object:
    value = _plain(value)
    value = json.dumps(value) if isinstance(value, list | dict) else value
    return guarded(value) if isinstance(value, str) else value


def _plain(value: object) -> object:
    """`value` in JSON's types."""
    value = value.tolist() if hasattr(value, "tolist") else value
    match value:
        case float():
            return value if math.isfinite(value) else None
        case None | int() | str():
            return value
        case Mapping():
            return {str(key): _plain(each) for key, each in value.items()}
        case list() | tuple():
            return [_plain(each) for each in value]
    return repr(value)
