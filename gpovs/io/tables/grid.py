"""The rectangle of cells in a file that may have no header."""

from __future__ import annotations

from collections.abc import Iterable
from statistics import median_high
from typing import NamedTuple

from gpovs.errors import InputError
from gpovs.io.tables.guard import unguarded
from gpovs.io.tables.layout import Row, is_number
from gpovs.io.tables.limits import MAX_COLUMNS, check_limit
from gpovs.io.tables.numerals import is_numeral
from gpovs.spaces.lattice.constants import MAX_CONSTANT_NUMBERS

# A row's number in the file, from 1, and its cells up to the last that is filled.
Line = tuple[int, list[str | float]]


class Grid(NamedTuple):
    """`rows` of one length, with the file's own `numbers` for them and for the `columns`."""

    rows: list[list[str | float]]
    numbers: list[int]
    columns: list[int]


def read_grid(rows: Iterable[Row], header: int | None, *, commas_in_doubt: bool) -> Grid:
    """Without a title, empty rows or empty columns.

    Args:
        rows: As the file has them.
        header: The number of the row at which it starts, if that is known.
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
    """One column of numbers such as 12,5 has no other delimiter, so it was split in two."""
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
    """A title starts with text, and is narrower than the table or has an empty row below it."""
    filled = [len(cells) - cells.count("") for _, cells in lines]
    with_numbers = [n for n, (_, cells) in zip(filled, lines, strict=True) if is_number(cells[-1])]
    width = median_high(with_numbers or filled)
    for place, (_, cells) in enumerate(lines[:-1]):
        below = lines[place + 1][1]
        if width == 1:
            # Of the lines of text above one column, the last is its name.
            is_title = not is_number(cells[-1]) and not is_number(below[-1])
        else:
            # A header may leave its corner empty, and so be one cell short.
            is_header = filled[place] == width - 1 and is_number(below[-1])
            is_header = is_header and (width > 2 or len(cells) == len(below))
            is_title = filled[place] < width and not is_header and _is_prose(cells, below)
        if not is_title:
            return lines[place:]
    return lines[-1:]


def _is_prose(cells: Row, below: Row) -> bool:
    """A line may hold a number, as "Year, 2024" does, only if the header is still to come."""
    return not any(map(is_number, cells)) or not any(map(is_number, below))


def _lacks_corner(first: Row, others: list[list[str | float]]) -> bool:
    """R writes a header with no cell above the rows' labels."""
    short = bool(others) and len(first) == len(others[0]) - 1 and first[0] != ""
    return short and not any(map(is_number, first))
