"""A vector or a matrix in a table's file, with or without labels."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gpovs.errors import InputError
from gpovs.io.tables.columns import find_column, folded, likeness, numbers
from gpovs.io.tables.grid import Grid, read_grid, text_of
from gpovs.io.tables.layout import is_number
from gpovs.io.tables.reading import naming_the_file, read_rows, typed_table

# Each array's labels.
Arrays = Collection[Sequence[object]]

_TRUTHS = {"true": 1.0, "false": 0.0}


def read_constant(
    path: Path,
    arrays: Arrays = (),
    *,
    column: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
) -> pd.DataFrame | pd.Series:
    """The numbers in a file, under any labels that it gives. One column or one row is a vector.

    Args:
        path: The file.
        arrays: Their labels are recognized even as numbers, and get their own spelling back.
        column: The name of the only column to read.
        decimal: As for `read_table`, like the rest.
        delimiter: The character between cells.
        encoding: The text's encoding.
        header: The number of the row that names the columns, or 0 if none does.
        sheet: The name of a workbook's sheet.
    """
    with naming_the_file(path):
        rows, found_delimiter = read_rows(path, delimiter, encoding, sheet)
        grid = read_grid(rows, header, commas_in_doubt=found_delimiter == "," and not delimiter)
        named = bool(header) if header is not None else _starts_with_header(grid, arrays)
    cells = _cells(grid, named)
    if cells.empty:
        raise InputError(f"{path} has no rows of numbers. Add some.")
    cells.attrs = {"source": str(path), "decimal": decimal, "labels": [], "spellings": {}}
    names = list(map(text_of, grid.rows[0])) if named else None
    chosen = None if column is None else find_column(cells, column)
    row_labels = None
    if chosen != cells.columns[0] and _starts_with_labels(cells, names, arrays):
        row_labels = _as_spelt(list(map(text_of, cells.pop(cells.columns[0]))), arrays)
        names = names and names[1:]
    table = typed_table(cells if chosen is None else cells[[chosen]], decimal, found_delimiter)
    values = np.column_stack([_numbers_or_truths(table, name) for name in table.columns])
    if values.shape[1] == 1:
        return pd.Series(values[:, 0], row_labels)
    matrix = pd.DataFrame(values, row_labels, names and _as_spelt(names, arrays))
    return matrix.iloc[0] if len(matrix) == 1 else matrix


def _is_value(cell: str | float) -> bool:
    return is_number(cell) or folded(cell) in _TRUTHS


def _starts_with_header(grid: Grid, arrays: Arrays) -> bool:
    """Whether the first row names the columns. Its names may be numbers, as hours are."""
    (corner, *names), below = grid.rows[0], [row[0] for row in grid.rows[1:]]
    if corner == "" or not all(_is_value(name) or name == "" for name in names):
        return True
    if not below:
        return False
    if not _is_value(corner) and (not names or all(map(_is_value, below))):
        return True
    if _are_items(names, arrays) or _are_items([corner, *names], arrays):
        return True
    if _counts_up([corner, *names] if _is_value(corner) else names, least=3):
        raise InputError(
            f"Row {grid.numbers[0]} counts upwards, so it could be the columns' names or their "
            f"first numbers. Give header = {grid.numbers[0]} for names, or header = 0 for numbers."
        )
    return False


def _starts_with_labels(cells: pd.DataFrame, names: list[str] | None, arrays: Arrays) -> bool:
    """Whether the first column names the rows. Without a header, only text does."""
    first = cells.iloc[:, 0].tolist()
    if cells.shape[1] == 1:
        return False
    if 2 * sum(map(_is_value, first)) < len(first):
        return True
    if names is None or _are_items(names, arrays):
        return False
    return (
        names[0] == ""
        or _are_items(names[1:], arrays)
        or _are_items(first, arrays)
        or _counts_up(first, least=3)
    )


def _are_items(cells: Sequence[str | float], arrays: Arrays) -> bool:
    """Whether these are the labels of an array whose items are not just counted from 0."""
    given = sorted(likeness(text_of(cell)) for cell in cells)
    labelled = (each for each in arrays if list(each) != list(range(len(each))))
    return any(given == sorted(map(likeness, each)) for each in labelled)


def _counts_up(cells: Sequence[str | float], least: int) -> bool:
    texts = list(map(text_of, cells))
    if len(texts) < least or not all(text.isascii() and text.isdigit() for text in texts):
        return False
    return bool((np.diff(np.array(texts, dtype=float)) == 1).all())


def _cells(grid: Grid, named: bool) -> pd.DataFrame:
    """Below any header. Messages call a column by its name, or else by its number."""
    names = list(map(text_of, grid.rows[0])) if named else []
    distinct = len(set(names)) == len(grid.columns)
    start = 1 if named else 0
    columns = names if distinct else grid.columns
    return pd.DataFrame(grid.rows[start:], grid.numbers[start:], columns, dtype=object)


def _as_spelt(labels: list[str], arrays: Arrays) -> list[str]:
    """An array's labels as it spells them, though a spreadsheet made 7 of "007"."""
    for items in (list(map(str, each)) for each in arrays):
        spelling = {likeness(item): item for item in items}
        if len(spelling) == len(items) and spelling.keys() == set(map(likeness, labels)):
            return [spelling[likeness(label)] for label in labels]
    return labels


def _numbers_or_truths(table: pd.DataFrame, column: str) -> np.ndarray:
    if table[column].dtype.kind not in "iuf":
        truths = [_TRUTHS.get(folded(cell)) for cell in table[column]]
        if None not in truths:
            return np.array(truths)
    return numbers(table, column)
