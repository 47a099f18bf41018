"""The rectangle of cells in a file that may have no header."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import pairwise
from statistics import median_high
from typing import NamedTuple

from gpovs.errors import InputError
from gpovs.io.tables.columns import TRUTHS, folded
from gpovs.io.tables.guard import unguarded
from gpovs.io.tables.layout import Row, is_number
from gpovs.io.tables.limits import MAX_COLUMNS, check_limit
from gpovs.io.tables.numerals import is_numeral
from gpovs.spaces.sizes import MAX_CONSTANT_NUMBERS

# A row's number in the file, from 1, and its cells up to the last that is filled.
Line = tuple[int, list[str | float]]

# What people and spreadsheets write for a number that they lack.
_MISSING = re.compile(r"n/a|\?|#n/a|#name\?|#[a-z/0]+!")


class Grid(NamedTuple):
    """`rows` of one length, with the file's own `numbers` for them and for the `columns`."""

    rows: list[list[str | float]]
    numbers: list[int]
    columns: list[int]


def read_grid(rows: Iterable[Row], header: int | None, *, commas_in_doubt: bool) -> Grid:
    """The grid of a file's cells, without any title, empty rows or empty columns.

    Args:
        rows: The rows as the file has them.
        header: The number of the row at which the table starts, if that is known.
        commas_in_doubt: Whether the rows were split at commas that may be decimal marks.
    """
    lines = [line for line in _filled_lines(rows) if line[0] >= (header or 1)]
    if not lines or (header and lines[0][0] != header):
        raise InputError(f"{f'Row {header}' if header else 'It'} is empty. Give it the numbers.")
    if commas_in_doubt:
        lines = _with_decimal_commas(lines)
    if not header:
        lines = _without_title(lines)
    width = max(len(cells) for _, cells in lines)
    padded = [cells + [""] * (width - len(cells)) for _, cells in lines]
    if _lacks_corner(lines[0][1], padded[1:]):
        padded[0] = ["", *padded[0][:-1]]
    kept = [place for place in range(width) if any(row[place] != "" for row in padded)]
    if len(kept) < width:
        padded = [[row[place] for place in kept] for row in padded]
    return Grid(padded, [number for number, _ in lines], [place + 1 for place in kept])


def is_value(cell: str | float) -> bool:
    """Whether a cell is meant for a number, though it may be unreadable, as $5 and n/a are.

    Such a cell must be reported, and not be passed over as a label or a title.
    """
    if not isinstance(cell, str) or is_numeral(cell):
        return True
    text = folded(cell)
    return text in TRUTHS or bool(_MISSING.fullmatch(text)) or is_numeral(text.strip("$€£¥% "))


def text_of(cell: str | float) -> str:
    """A cell as a label. A workbook gives 8 as 8.0."""
    return unguarded(cell) if isinstance(cell, str) else f"{cell:.15g}"


def _filled_lines(rows: Iterable[Row]) -> list[Line]:
    lines, count = list[Line](), 0
    for number, row in enumerate(rows, 1):
        cells = list(row)
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            lines.append((number, cells))
            check_limit(len(cells), MAX_COLUMNS, "columns")
            # One cell of each row may be a label, and one row a header.
            if (count := count + max(len(cells) - 1, 1)) > MAX_CONSTANT_NUMBERS + MAX_COLUMNS:
                raise InputError(f"It is over the limit of {MAX_CONSTANT_NUMBERS:,} numbers.")
    return lines


def _with_decimal_commas(lines: list[Line]) -> list[Line]:
    """Rejoin a single column of numbers such as 12,5 that was split at its decimal commas."""
    start = next((i for i, (_, cells) in enumerate(lines) if is_number(cells[0])), len(lines))
    joined = [(number, ",".join(map(str, cells))) for number, cells in lines[start:]]
    widths = {len(cells) for _, cells in lines[start:]}
    above = lines[start - 1][1] if start else []
    if 2 not in widths or len(above) > 1 or not all(is_numeral(text, ",") for _, text in joined):
        return lines
    if 1 in widths:
        return lines[:start] + [(number, [text]) for number, text in joined]
    if above:
        number, text = joined[0]
        raise InputError(
            f"Row {number} holds {text!r}, which could be one number or two. "
            f"Give delimiter = ';' for one, or delimiter = ',' for two."
        )
    return lines


def _without_title(lines: list[Line]) -> list[Line]:
    """The lines from the table's first row on, which is its header if it has one."""
    with_values = [cells for _, cells in lines if any(map(is_value, cells))]
    width = median_high([_count_filled(cells) for cells in with_values] or [1])
    if width == 1:
        return lines[_top_of_one_column(lines) :]
    for place, ((_, cells), (_, below)) in enumerate(pairwise(lines)):
        if not _is_title(cells, below, width):
            return lines[place:]
    return lines[-1:]


def _top_of_one_column(lines: list[Line]) -> int:
    """The first line of a one-column table: the last line of text above the numbers."""
    first_value = next((i for i, (_, cells) in enumerate(lines) if is_value(cells[-1])), 0)
    top = max(first_value - 1, 0)
    # Text with a digit, such as "about 150", is a bad value, and the header is above it.
    while top and lines[top - 1][0] + 1 == lines[top][0] and re.search(r"\d", str(lines[top][1])):
        top -= 1
    return top


def _is_title(cells: Row, below: Row, width: int) -> bool:
    """Whether a line is narrower than the table, and neither its header nor a row with gaps."""
    if not any(map(is_value, below)):
        # The header is still to come.
        return _count_filled(cells) < max(width, _count_filled(below))
    if _count_filled(cells) >= width:
        return False
    lacks_only_corner = _count_filled(cells) == width - 1 and (width > 2 or cells[0] == "")
    return not lacks_only_corner and not any(map(is_value, cells))


def _count_filled(cells: Row) -> int:
    return len(cells) - cells.count("")


def _lacks_corner(first: Row, others: list[list[str | float]]) -> bool:
    """Whether the header has no cell above the row labels, as when R writes a table."""
    if not others or len(first) != len(others[0]) - 1 or first[0] == "":
        return False
    return not any(map(is_value, first))
