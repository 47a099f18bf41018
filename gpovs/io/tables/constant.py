"""A vector or a matrix in a table's file, with or without labels."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.io.tables.columns import TOTALS, TRUTHS, find_column, folded, likeness, numbers
from gpovs.io.tables.grid import Grid, is_value, read_grid, text_of
from gpovs.io.tables.reading import naming_the_file, read_rows, typed_table

# For each array with labels, a map from each label's `likeness` to its true spelling.
Arrays = Collection[dict[str, str]]


def read_constant(
    path: Path,
    labels: Collection[Sequence[object]] = (),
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
        labels: Each array's labels. They are recognized even if saved as numbers, and get their
            spelling back.
        column: The name of the only column to read.
        decimal: The decimal mark.
        delimiter: The character between cells.
        encoding: The text's encoding.
        header: The number of the row that names the columns, or 0 if none does.
        sheet: The name of a workbook's sheet.
    """
    named_items = (each for each in labels if list(each) != list(range(len(each))))
    arrays = [{likeness(label): str(label) for label in each} for each in named_items]
    with naming_the_file(path):
        rows, found_delimiter = read_rows(path, delimiter, encoding, sheet)
        grid = read_grid(rows, header, commas_in_doubt=found_delimiter == "," and not delimiter)
        has_header = _starts_with_header(grid, arrays) if header is None else header > 0
    cells = _cells(grid, has_header)
    cells.attrs = {"source": str(path), "decimal": decimal, "labels": [], "spellings": {}}
    # The header's text for each column of `cells`. Unlike the frame's own names, it may repeat.
    names = dict(zip(cells, map(text_of, grid.rows[0]), strict=True)) if has_header else {}

    labels_at = _column_of_labels(cells, names, arrays)
    if column is None:
        rest = (each for each in cells.columns if each != labels_at)
        chosen = [each for each in rest if not _is_aside(cells[each], names, arrays)]
    else:
        chosen = [find_column(cells, column)]
    row_labels = None
    if labels_at is not None and labels_at not in chosen:
        if _is_total(text_of(cells[labels_at].iloc[-1]), arrays):
            cells = cells[:-1]
        row_labels = _as_spelt(list(map(text_of, cells[labels_at])), arrays)
    if cells[chosen].empty:
        raise InputError(f"{path} has no rows of numbers. Add some.")

    table = typed_table(cells[chosen], decimal, found_delimiter)
    values = np.column_stack([_numbers_or_truths(table, name) for name in chosen])
    if len(chosen) == 1:
        return pd.Series(values[:, 0], row_labels)
    column_labels = _as_spelt([names[name] for name in chosen], arrays) if has_header else None
    matrix = pd.DataFrame(values, row_labels, column_labels)
    return matrix.iloc[0] if len(matrix) == 1 else matrix


def _starts_with_header(grid: Grid, arrays: Arrays) -> bool:
    """Whether the first row names the columns. Its names may be numbers, as hours are."""
    (corner, *names), below = grid.rows[0], [row[0] for row in grid.rows[1:]]
    if not names:
        return not is_value(corner)
    if corner == "" or (any(names) and not any(map(is_value, names))):
        return True
    if not below:
        return False
    if not is_value(corner) and all(map(is_value, below)):
        return True
    if _are_items(names, arrays) or _are_items([corner, *names], arrays):
        return True
    if _counts_up([corner, *names] if is_value(corner) else names):
        raise InputError(
            f"Row {grid.numbers[0]} counts upwards, so it could be the columns' names or their "
            f"first numbers. Give header = {grid.numbers[0]} for names, or header = 0 for numbers."
        )
    return False


def _cells(grid: Grid, has_header: bool) -> pd.DataFrame:
    """The cells below any header. Columns keep their names if distinct, or else their numbers."""
    names = list(map(text_of, grid.rows[0])) if has_header else []
    columns = names if len(set(names)) == len(grid.columns) else grid.columns
    start = 1 if has_header else 0
    return pd.DataFrame(grid.rows[start:], grid.numbers[start:], columns, dtype=object)


def _column_of_labels(cells: pd.DataFrame, names: dict[Any, str], arrays: Arrays) -> Any:
    """The column that labels the rows, or None. A numeric column can only if there is a header."""
    first, *others = cells.columns
    if not others or cells.empty:
        return None
    candidates = [c for c in names if not _is_an_item(names[c], arrays)] if names else [first]
    texts = [c for c in candidates if all(cells[c] != "") and _is_mostly_text(cells[c])]
    for column in texts:
        if _are_items(cells[column].tolist(), arrays):
            return column
    if first in texts or (names and _first_column_numbers_the_rows(cells, names, arrays)):
        return first
    return texts[0] if texts else None


def _first_column_numbers_the_rows(
    cells: pd.DataFrame, names: dict[Any, str], arrays: Arrays
) -> bool:
    corner, *others = names.values()
    if _are_items([corner, *others], arrays):
        return False
    first = cells.iloc[:, 0].tolist()
    return (
        not corner or _are_items(others, arrays) or _are_items(first, arrays) or _counts_up(first)
    )


def _is_mostly_text(cells: pd.Series) -> bool:
    codes, distinct = pd.factorize(cells.to_numpy())
    return bool(np.array(list(map(is_value, distinct)))[codes].mean() < 0.5)


def _is_aside(cells: pd.Series, names: dict[Any, str], arrays: Arrays) -> bool:
    """Whether a column holds remarks or the rows' totals, and so is no part of the constant."""
    if cells.name not in names or _is_an_item(names[cells.name], arrays):
        return False
    has_totals = _is_total(names[cells.name], arrays) and sum(map(bool, names.values())) > 2
    return has_totals or not any(map(is_value, cells))


def _is_total(label: str, arrays: Arrays) -> bool:
    return folded(label) in TOTALS and not _is_an_item(label, arrays)


def _is_an_item(label: str, arrays: Arrays) -> bool:
    return any(likeness(label) in items for items in arrays)


def _are_items(cells: Sequence[str | float], arrays: Arrays) -> bool:
    """Whether these are one array's labels, in any order."""
    fitting = [items for items in arrays if len(items) == len(cells)]
    return any(items.keys() == {likeness(text_of(cell)) for cell in cells} for items in fitting)


def _counts_up(cells: Sequence[str | float]) -> bool:
    """Whether three or more whole numbers rise by one at a time."""
    texts = list(map(text_of, cells))
    if len(texts) < 3 or not all(text.isascii() and text.isdigit() for text in texts):
        return False
    return bool((np.diff(np.array(texts, dtype=float)) == 1).all())


def _as_spelt(labels: list[str], arrays: Arrays) -> list[str]:
    """The labels in their array's own spelling, such as "007" where a spreadsheet saved 7."""
    for items in arrays:
        if _are_items(labels, [items]):
            return [items[likeness(label)] for label in labels]
    return labels


def _numbers_or_truths(table: pd.DataFrame, column: str) -> NDArray[np.float64]:
    if table[column].dtype.kind not in "iuf":
        truths = [TRUTHS.get(folded(cell)) for cell in table[column]]
        if None not in truths:
            return np.array(truths)
    return numbers(table, column)
