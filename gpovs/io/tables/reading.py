"""Tables as people save them: CSV, TSV and xlsx."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gpovs.errors import InputError, check_count
from gpovs.io.tables.columns import ambiguity, cell_error, columns_like, find_column, shown
from gpovs.io.tables.database import is_database
from gpovs.io.tables.delimited import delimited_rows, find_delimiter
from gpovs.io.tables.dialects import finished_runs
from gpovs.io.tables.encodings import decode
from gpovs.io.tables.guard import unguarded
from gpovs.io.tables.layout import Row, cells_under_header
from gpovs.io.tables.limits import MAX_BYTES, check_limit
from gpovs.io.tables.lists import list_in
from gpovs.io.tables.missing import note_nan_cells
from gpovs.io.tables.numerals import MARKS, has_mark, marks_that_read, to_number, two_spellings
from gpovs.io.tables.workbooks import is_workbook, sheet_rows
from gpovs.spaces import Lattice
from gpovs.spaces.alternatives import Alternatives, Designs
from gpovs.spaces.lattice.array import Items
from gpovs.spaces.robust.scenarios import Scenarios
from gpovs.spaces.space import Space

_MOST_LABELS = 1000
TableSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]


def read_table(
    path: str | os.PathLike[str],
    *,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    labels: Collection[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file. The options are needed only if the file is ambiguous.

    The index holds the file's own row numbers, from 1. Only empty rows and a title above the
    header are left out. A column of numbers becomes numeric, any other keeps its text, and an
    empty cell is NaN.

    Args:
        path: The file. Its content tells its format, whatever its name.
        decimal: The decimal mark, "." or ",".
        delimiter: The character between cells.
        encoding: The text's encoding, such as "cp1250".
        header: The number of the row that names the columns.
        sheet: The name of a workbook's sheet.
        labels: Columns that stay text even if they look like numbers, as "1.1" and "1.10" do.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give a table as the path of a file, not as {type(path).__name__}.")
    if decimal not in (None, *MARKS):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    header = None if header is None else check_count("header", header)
    with naming_the_file(path):
        rows, delimiter = read_rows(Path(path), delimiter, encoding, sheet)
        cells = cells_under_header(rows, header)
    names = [labels] if isinstance(labels, str) else labels
    kept = [column for name in names for column in columns_like(cells, name)]
    cells.attrs = {"source": os.fspath(path), "decimal": decimal, "labels": kept, "spellings": {}}
    return typed_table(cells, decimal, delimiter)


@contextlib.contextmanager
def naming_the_file(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except InputError as error:
        raise InputError(f"Cannot read {path}. {error}") from None


def as_table(
    source: TableSource, space: Space | None = None, inputs: Collection[str] = ()
) -> tuple[pd.DataFrame, list[str]]:
    """The finished runs in a DataFrame or a file, a row each, and notes on any other rows.

    Without a `space`, `inputs` may name the decision's columns.
    """
    if not isinstance(source, pd.DataFrame):
        source = read_table(source, labels=text_labels(space) if space else ())
    table, notes = finished_runs(source, [*space.columns, *space.arrays] if space else inputs)
    for items in space.arrays.values() if space else ():
        table = _with_item_columns(table, items)
    return table, notes


def _with_item_columns(table: pd.DataFrame, items: Items) -> pd.DataFrame:
    """With a column for each item, if the table has a whole array in each cell."""
    names = [axis.name for axis in items.axes]
    if columns_like(table, names[0]) or not columns_like(table, items.name):
        return table
    column, rows = find_column(table, items.name), []
    for position, cell in enumerate(table[column]):
        try:
            if isinstance(levels := list_in(cell) if isinstance(cell, str) else cell, str):
                raise InputError(f"{shown(cell)} is not a list. Write one as in [4, 9, 6].")
            rows.append(items.split(levels))
        except InputError as error:
            raise cell_error(table, position, column, str(error)) from None
    split = pd.concat([table.drop(columns=column), pd.DataFrame(rows, table.index, names)], axis=1)
    split.attrs = table.attrs
    return split


def text_labels(space: Space) -> dict[str, list[Any]]:
    """For each of a space's columns in which some label is text, its labels."""
    found = labels_by_column(space)
    return {k: labels for k, labels in found.items() if any(isinstance(x, str) for x in labels)}


def labels_by_column(space: Space) -> dict[str, list[Any]]:
    """For each of a space's columns that has no order, its labels."""
    match space:
        case Scenarios():
            return labels_by_column(space.decisions) | labels_by_column(space.scenarios)
        case Designs():
            return {name: [each[name] for each in space.labels] for name in space.columns}
        case Alternatives():
            return {space.columns[0]: space.labels}
        case Lattice():
            return {axis.name: list(axis.levels) for axis in space.axes if not axis.ordered}
    return {}


def read_rows(
    path: Path, delimiter: str | None, encoding: str | None, sheet: str | None
) -> tuple[Iterable[Row], str | None]:
    """The rows as the file has them, and the delimiter if there is one."""
    check_limit(path.stat().st_size, MAX_BYTES, "bytes")
    with path.open("rb") as file:
        # A pipe states no size.
        data = file.read(MAX_BYTES + 1)
    check_limit(len(data), MAX_BYTES, "bytes or more")
    if is_workbook(data):
        return sheet_rows(data, sheet), None
    if is_database(data):
        raise InputError("It is a database. For a study's results as a table, use `gpovs export`.")
    if sheet is not None:
        raise InputError("It is not a workbook, so it has no sheets. Leave out the sheet.")
    text = decode(data, encoding)
    delimiter = delimiter or find_delimiter(text)
    return delimited_rows(text, delimiter), delimiter


def typed_table(cells: pd.DataFrame, decimal: str | None, delimiter: str | None) -> pd.DataFrame:
    """Convert the columns of numbers. One such as "1,234" follows the other columns' mark."""
    texts = {
        name: [cell for cell in column.unique() if isinstance(cell, str) and cell]
        for name, column in cells.items()
    }
    readings = {name: marks_that_read(texts[name], decimal or MARKS) for name in cells}
    readings |= {name: [] for name in cells.attrs["labels"]}
    evident = {marks[0] for marks in readings.values() if len(marks) == 1}
    columns = {}
    for name, marks in readings.items():
        doubtful = next(filter(has_mark, texts[name]), None) if len(marks) > 1 else None
        # A workbook says which cells are text. In any other file, only the user can.
        if marks and (spellings := two_spellings(texts[name][:_MOST_LABELS], marks[0])):
            if delimiter is None:
                marks, doubtful = [], None
                cells.attrs["labels"].append(name)
            else:
                cells.attrs["spellings"][name] = spellings
        if doubtful and len(evident) == 1:
            marks = list(evident)
        # Where commas part the cells, a point is a decimal one.
        elif doubtful and not (delimiter == "," and "." in doubtful and not evident):
            position = int((cells[name] == doubtful).argmax())
            raise cell_error(cells, position, name, ambiguity(doubtful))
        if marks:
            note_nan_cells(cells, name, texts[name])
        columns[name] = _numeric(cells[name], marks[0]) if marks else _textual(cells[name])
    table = pd.DataFrame(columns)
    table.attrs = cells.attrs
    return table


def _numeric(cells: pd.Series, mark: str) -> pd.Series:
    def convert(cell: str | float) -> float:
        return to_number(cell or "nan", mark) if isinstance(cell, str) else cell

    codes, distinct = pd.factorize(cells.to_numpy())
    values = np.fromiter(map(convert, distinct), np.float64)
    whole = (np.abs(values) <= 2**53).all() and (values == values.round()).all()
    return pd.Series((values.astype(np.int64) if whole else values)[codes], cells.index)


def _textual(cells: pd.Series) -> pd.Series:
    return cells.map(lambda cell: (unguarded(cell) or math.nan) if isinstance(cell, str) else cell)
