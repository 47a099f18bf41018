"""Where a table's header and cells stand among a file's rows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain, islice
from statistics import median_high

import numpy as np
import pandas as pd

from gpovs.errors import InputError
from gpovs.io.tables.columns import UNNAMED, folded, shown
from gpovs.io.tables.dialects import RUN_NUMBER, STEP
from gpovs.io.tables.guard import unguarded
from gpovs.io.tables.limits import MAX_CELLS, MAX_COLUMNS, check_limit
from gpovs.io.tables.numerals import is_numeral

Row = Sequence[str | float]
_SAMPLE = 200


def cells_under_header(rows: Iterable[Row], header: int | None) -> pd.DataFrame:
    """Every row below the header that is not empty, by its number. An empty cell is ""."""
    filled = ((number, row) for number, row in enumerate(rows, 1) if row.count("") < len(row))
    filled = (pair for pair in filled if pair[0] >= (header or 1))
    sample = list(islice(filled, _SAMPLE))
    if not sample or (header is not None and sample[0][0] != header):
        raise InputError(f"{f'Row {header}' if header else 'It'} is empty. A table needs a header.")
    position = 0 if header else _header_position(sample)
    names = _column_names(*sample[position])
    # JaamSim puts an unnamed half-width column after each mean, so the last lies past the header.
    if half_widths := _is_jaamsim(sample[position][1]):
        names.append(f"{UNNAMED}{len(names)}")
    width, numbers = len(names), []
    cells: list[str | float] = []
    for number, row in chain(sample[position + 1 :], filled):
        if half_widths and folded(names[1]) == "replication" and any(row[1:2]):
            row = _fitted(number, row, width - 1)
        if len(row) != width:
            row = _fitted(number, row, width)
        numbers.append(number)
        cells.extend(row)
        check_limit(len(cells), MAX_CELLS, "cells or more")
    grid = np.array(cells, dtype=object).reshape(-1, width)
    table = pd.DataFrame(grid, pd.Index(numbers, np.int64, name="row"), names, dtype=object)
    return table[[name for name in names if not name.startswith(UNNAMED) or any(table[name] != "")]]


def _extent(row: Row) -> int:
    return max(place for place, cell in enumerate(row, 1) if cell != "")


def _is_jaamsim(header: Row) -> bool:
    if len(header) < 3 or folded(header[0]) != "scenario" or header[1] == "":
        return False
    return _extent(header) > 2 and (folded(header[1]) == "replication" or header[-1] == "")


def is_number(cell: str | float) -> bool:
    return not isinstance(cell, str) or is_numeral(cell)


def _header_position(sample: list[tuple[int, Row]]) -> int:
    """The header's position: the first row as wide as the data. Narrower rows above are a title.

    BehaviorSpace's header is recognized by its names, since its preamble can be wider than the
    data.
    """
    for place, (_, row) in enumerate(sample):
        if RUN_NUMBER in row and STEP in row:
            return place
    if str(sample[0][1][0]).startswith("BehaviorSpace results"):
        raise InputError(
            "It is not BehaviorSpace's table output. Export the experiment as a table."
        )
    extents = [_extent(row) for _, row in sample]
    usual = median_high([extent for extent in extents if extent > 1] or [1])
    widths = (extent + _is_jaamsim(row) for extent, (_, row) in zip(extents, sample, strict=True))
    position = next(place for place, width in enumerate(widths) if width >= usual)
    for place, (number, row) in enumerate(sample[: position + 1]):
        # A title may hold a number, as in "Seed, 7", but a row that starts with one is data.
        suspects = row if place == position else row[:1]
        for column, cell in enumerate(suspects, 1):
            if is_number(cell):
                raise InputError(
                    f"Row {number}, column {column} holds {shown(cell)} where a header was "
                    f"expected. Name every column in a row above the data, or give that row's "
                    f"number with header= or --header."
                )
    return position


def _column_names(number: int, row: Row) -> list[str]:
    check_limit(_extent(row), MAX_COLUMNS, "columns")
    names: list[str] = []
    for column, cell in enumerate(row[: _extent(row)], 1):
        name = unguarded(cell) if isinstance(cell, str) else f"{cell:.15g}"
        if name in names:
            raise InputError(
                f"Row {number}, column {column} repeats the name {shown(name)}. Rename one of them."
            )
        names.append(name or f"{UNNAMED}{column - 1}")
    return names


def _fitted(number: int, row: Row, width: int) -> Row:
    """`row` with exactly `width` cells, if that loses none."""
    if (extent := _extent(row)) > width:
        raise InputError(
            f"Row {number}, column {extent} holds {shown(row[extent - 1])}, beyond the header's "
            f"{width} columns. Name that column, or put quotes around a cell with a delimiter."
        )
    return [*row[:width], *[""] * (width - len(row))]
