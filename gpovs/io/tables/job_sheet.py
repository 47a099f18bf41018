"""A file of jobs, filled in by hand and read back after a spreadsheet has been at it."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from gpovs.errors import InputError
from gpovs.io.tables.columns import (
    cell_error,
    columns_like,
    find_column,
    folded,
    numbers,
    numbers_or_nan,
    refuse_cells,
    shown,
    unguarded,
)
from gpovs.io.tables.numerals import MARKS, is_numeral, to_number

_FAILED = re.compile(r"failed\b[\s:,-]*(.*)", re.IGNORECASE | re.DOTALL)
# A spreadsheet saves a number as it shows it, which can be to six digits.
_ROUNDING = 1e-5


@dataclass(frozen=True)
class Entry:
    """A row of the file.

    Attributes:
        job: Its job's number.
        outcome: Its result; or why it failed; or None if it is still blank.
        error: Makes an error about its result's cell.
    """

    job: int
    outcome: float | str | None
    error: Callable[[str], InputError]


def read_entries(
    table: pd.DataFrame, jobs: int, asked: Callable[[int], Mapping[str, object]]
) -> list[Entry]:
    """The rows of a file, if each is one of a study's jobs as it was handed out.

    Args:
        table: The file.
        jobs: How many jobs the study has.
        asked: A job's decision and seed, by column. Those that the file still has are checked.
    """
    ids = numbers(table, "job")
    unknown = (ids % 1 != 0) | (ids < 0) | (ids >= jobs)
    refuse_cells(table, find_column(table, "job"), unknown, "is not a job of this study.")
    for position, job in enumerate(ids):
        _check_unchanged(table, position, asked(int(job)))
    column = find_column(table, "result")
    rows = zip(ids, table[column], numbers_or_nan(table, column), strict=True)
    return [_entry(*row, partial(cell_error, table, at, column)) for at, row in enumerate(rows)]


def _entry(job: float, cell: object, number: float, error: Callable[[str], InputError]) -> Entry:
    if math.isfinite(number):
        return Entry(int(job), float(number), error)
    if pd.isna(cell):
        return Entry(int(job), None, error)
    if failed := _FAILED.match(str(cell)):
        return Entry(int(job), failed[1] or "Marked as failed", error)
    raise error(f"{shown(cell)} is not a result. Enter a number or 'failed', or leave it blank.")


def _check_unchanged(table: pd.DataFrame, position: int, asked: Mapping[str, object]) -> None:
    for name, value in asked.items():
        for column in columns_like(table, name):
            cell = table[column].iloc[position]
            if (column == name or column not in asked) and not _same(cell, value):
                seen = "an empty cell" if pd.isna(cell) else shown(cell)
                problem = (
                    f"the job was asked with {shown(value)}, not {seen}. "
                    f"Restore it, and check that the file is this study's."
                )
                raise cell_error(table, position, column, problem)


def _same(cell: object, value: object) -> bool:
    """Whether `cell` is what a spreadsheet may make of `value`: 7 for "007", TRUE for "true"."""
    if pd.isna(cell):
        return folded(value) in ("", "nan")
    if folded(value) in ("true", "false"):
        return folded(cell) == folded(value)
    if _words(cell) == _words(value):
        return True
    rounding = _ROUNDING if isinstance(value, float) else 0
    return any(
        math.isclose(seen, meant, rel_tol=rounding)
        for seen in _readings(cell)
        for meant in _readings(value)
    )


def _words(value: object) -> list[str]:
    return unicodedata.normalize("NFKC", unguarded(str(value))).removeprefix("'").split()


def _readings(value: Any) -> list[float]:
    if not isinstance(value, str):
        return [float(value)] if pd.api.types.is_number(value) else []
    return [to_number(value, mark) for mark in MARKS if is_numeral(value, mark)]
