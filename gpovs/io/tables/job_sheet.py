"""Read back a file of jobs that was filled in by hand, perhaps in a spreadsheet."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpovs.errors import InputError, SimulatorError
from gpovs.goals.goal import Goal
from gpovs.goals.outputs import is_list
from gpovs.io.tables.columns import (
    cell_error,
    columns_like,
    find_column,
    folded,
    numbers,
    numbers_or_nan,
    refuse_cells,
    shown,
)
from gpovs.io.tables.guard import unguarded
from gpovs.io.tables.missing import FAILED, nan_cells
from gpovs.io.tables.numerals import MARKS, is_numeral, to_number
from gpovs.io.tables.outputs import OutputColumns, has_gap, with_names
from gpovs.io.tables.reading import text_labels

_GAVE_NAN = "The result was NaN"
# A spreadsheet saves a number as it shows it, which can be to six digits.
_ROUNDING = 1e-5
_NO_NUMBER = (
    "this is not a number. Enter one for every output, or 'failed', or leave them all blank. "
    "A list takes a column an item, as in late[0], or one cell such as [0.1, 0.3]."
)

Outcome = float | dict[str, Any] | str


@dataclass(frozen=True)
class Entry:
    """A row of the file.

    Attributes:
        job: The job's number.
        outcome: The result, the outputs by name, the reason for a failure, or None if still blank.
        error: Makes an error that points to the result's cell.
    """

    job: int
    outcome: Outcome | None
    error: Callable[[str], InputError]


def read_entries(
    table: pd.DataFrame, jobs: int, asked: Callable[[int], Mapping[str, object]], goal: Goal
) -> list[Entry]:
    """The rows of a file, if each is one of a study's jobs as it was handed out.

    Args:
        table: The file.
        jobs: How many jobs the study has.
        asked: Gives a job's decision and seed by column, to check against the file's columns.
        goal: The study's goal. A plain one needs a "result" column, and any other a column for each
            output.
    """
    ids = numbers(table, "job")
    unknown = (ids % 1 != 0) | (ids < 0) | (ids >= jobs)
    refuse_cells(table, find_column(table, "job"), unknown, "is not a job of this study.")
    labels = {name: {*map(str, each)} for name, each in text_labels(goal.space).items()}
    for position, job in enumerate(ids):
        _check_unchanged(table, position, asked(int(job)), labels)
    if not goal.plain:
        return _with_outputs(table, [int(job) for job in ids], goal)
    column = find_column(table, "result")
    rows = zip(
        ids, table[column], numbers_or_nan(table, column), nan_cells(table, column), strict=True
    )
    return [_entry(*row, partial(cell_error, table, at, column)) for at, row in enumerate(rows)]


def _with_outputs(table: pd.DataFrame, jobs: list[int], goal: Goal) -> list[Entry]:
    taken = [c for name in ("job", "seed", *goal.space.columns) for c in columns_like(table, name)]
    nans = {column: nan_cells(table, column) for column in table.columns if column not in taken}
    if goal.output and not columns_like(table, goal.output):
        for column in columns_like(table, "result"):
            table, nans[goal.output] = table.rename(columns={column: goal.output}), nans[column]
    found = OutputColumns(table, taken, goal.wanted)
    columns = [column for name in found.layout for column in found.columns(name)]
    if not columns:
        raise InputError(f"The file needs a column for each of: {', '.join(goal.wanted)}.")
    values, entries = {name: found.values(name) for name in found.layout}, []
    for at, job in enumerate(jobs):
        error = partial(cell_error, table, at, columns[0])
        row = {name: each[at] for name, each in values.items()}
        failed = [FAILED.match(str(table[column].iloc[at])) for column in columns]
        if failure := next(filter(None, failed), None):
            entries.append(Entry(job, failure[1] or "Marked as failed", error))
            continue
        # A list that failed is one NaN, which the goal would refuse for its shape.
        whole = [name for name in goal.wanted if name in row and found.layout[name] is None]
        if any(nans[found.columns(name)[0]][at] for name in whole):
            entries.append(Entry(job, _GAVE_NAN, error))
            continue
        try:
            reader = goal.reader(row)
            needed = [name for name in (*reader.used, *reader.pooled) if name in row]
        except (InputError, SimulatorError) as raised:
            if table[columns].iloc[at].notna().any():
                raise error(str(raised)) from None
            needed = []
        read = {k: None if k in reader.pooled else reader.items_read[k] for k in needed}
        said = {k: [nans[column][at] for column in found.columns(k)] for k in needed}
        if any(_gave_nan(row[name], said[name], read[name], found.layout[name]) for name in needed):
            entries.append(Entry(job, _GAVE_NAN, error))
            continue
        cells = [column for name in needed for column in found.columns(name)]
        if table[cells].iloc[at].isna().all():
            entries.append(Entry(job, None, error))
            continue
        for name in needed:
            missing = np.isnan(row[name]) if name in reader.pooled else ~np.isfinite(row[name])
            places = np.flatnonzero(missing)
            for place in np.intersect1d(places, reader.items_read.get(name, places))[:1]:
                column = found.columns(name)[place if found.layout[name] else 0]
                raise cell_error(table, at, column, _NO_NUMBER)
        usable = {
            name: with_names(each)
            for name, each in row.items()
            if name in needed or np.isfinite(each).all()
        }
        entries.append(Entry(job, usable, error))
    return entries


def _gave_nan(value: Any, said: list[bool], items: list[int] | None, length: int | None) -> bool:
    """Whether one of an output's `items` was written as NaN. `said` flags each of its columns."""
    if length is not None:
        return any(said if items is None else (said[item] for item in items))
    return has_gap(value, items) if is_list(value) else said[0]


def _entry(
    job: float, cell: object, number: float, is_nan: bool, error: Callable[[str], InputError]
) -> Entry:
    if is_nan:
        return Entry(int(job), _GAVE_NAN, error)
    if math.isfinite(number):
        return Entry(int(job), float(number), error)
    if pd.isna(cell):
        return Entry(int(job), None, error)
    if failed := FAILED.match(str(cell)):
        return Entry(int(job), failed[1] or "Marked as failed", error)
    raise error(f"{shown(cell)} is not a result. Enter a number or 'failed', or leave it blank.")


def _check_unchanged(
    table: pd.DataFrame, position: int, asked: Mapping[str, object], labels: Mapping[str, set[str]]
) -> None:
    for name, value in asked.items():
        for column in columns_like(table, name):
            cell = table[column].iloc[position]
            another = str(cell) != str(value) and str(cell) in labels.get(name, ())
            if (column == name or column not in asked) and (another or not _same(cell, value)):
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
