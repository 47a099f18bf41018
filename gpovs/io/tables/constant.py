"""A vector or a matrix in a table's file, with or without labels."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from gpovs.errors import InputError
from gpovs.io.tables.columns import UNNAMED, folded, numbers, numbers_or_nan
from gpovs.io.tables.layout import Row, cells_under_header, is_number
from gpovs.io.tables.reading import read_rows, typed_table


def read_constant(path: Path, arrays: Collection[Sequence[object]]) -> pd.DataFrame | pd.Series:
    """One column or one row gives a vector. `arrays` holds each array's labels.

    A first column of text, or one that counts the rows, labels them.
    """
    labels = [{folded(label): str(label) for label in each} for each in arrays]
    try:
        rows, delimiter = read_rows(path, None, None, None)
        cells, named = _cells(iter(rows), labels)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except InputError as error:
        raise InputError(f"Cannot read {path}. {error}") from None
    if cells.empty:
        raise InputError(f"{path} has no rows of numbers. Add some.")
    first, *others = cells.columns
    spelt = {folded(name): name for each in labels for name in each.values()}
    cells.attrs = {"source": str(path), "decimal": None, "labels": [], "spellings": {}}
    table = typed_table(cells, None, delimiter)
    if labelled := bool(others) and _labels_the_rows(table, named, labels):
        index = [spelt.get(folded(_text(cell)), _text(cell)) for cell in cells[first]]
    found = pd.DataFrame(
        np.column_stack([numbers(table, name) for name in table.columns[labelled:]]),
        index if labelled else None,
        [spelt.get(folded(name), name) for name in table.columns[labelled:]] if named else None,
    )
    return found.iloc[:, 0] if found.shape[1] == 1 else found.iloc[0] if len(found) == 1 else found


def _cells(rows: Iterator[Row], labels: list[dict[str, str]]) -> tuple[pd.DataFrame, bool]:
    """The cells, and whether a header names their columns."""
    blank, first = _to_first_filled(rows)
    every, texts = chain(blank, [first], rows), [_text(cell) for cell in first]
    while texts and not texts[-1]:
        texts.pop()
    if (
        not texts
        or not all(map(is_number, texts[1:]))
        or (len(texts) == 1 and not is_number(texts[0]))
    ):
        return cells_under_header(every, None), True
    counted = len(texts) > 2 and texts == list(map(str, range(len(texts))))
    of_an_array = any(len(each) > 2 and set(texts[-len(each) :]) == each.keys() for each in labels)
    if counted or of_an_array or not texts[0]:
        return cells_under_header(every, len(blank) + 1), True
    cells = cells_under_header(chain([[f"column {i}" for i in range(1, len(texts) + 1)]], every), 1)
    return cells.set_axis(cells.index - 1), False


def _to_first_filled(rows: Iterable[Row]) -> tuple[list[Row], Row]:
    blank: list[Row] = []
    for row in rows:
        if row.count("") < len(row):
            return blank, row
        blank.append(row)
    return blank, []


def _text(cell: str | float) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _labels_the_rows(table: pd.DataFrame, named: bool, labels: list[dict[str, str]]) -> bool:
    first, *others = map(folded, table.columns)
    values = numbers_or_nan(table, table.columns[0])
    if np.isnan(values).mean() > 0.5 or first.startswith(folded(UNNAMED)):
        return True
    if not named or any({first, *others} == each.keys() for each in labels):
        return False
    counts = len(values) > 2 and (np.diff(values) == 1).all()
    return bool(counts or any(set(others) == each.keys() for each in labels))
