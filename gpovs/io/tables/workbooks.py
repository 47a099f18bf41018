"""The rows of an xlsx workbook's sheet."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import reduce

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from gpovs.errors import InputError
from gpovs.io.tables.columns import listed
from gpovs.io.tables.limits import MAX_CELLS, MAX_UNPACKED_BYTES, check_limit

Cell = str | float

# The first bytes of a zip archive, and of the older container that xls and passwords use.
_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND))


def sheet_rows(data: bytes, name: str | None) -> Iterator[list[Cell]]:
    """Every row from the sheet's first, as numbers and as text without the spaces around it."""
    try:
        _check_size(data)
        sheet = _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(data)), name)
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"It is not a readable xlsx workbook ({str(error)!r}). Save it again as xlsx, "
            f"without a password, or as CSV."
        ) from None
    for row in sheet.to_python(skip_empty_area=False):
        yield [_cell(value) for value in row]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return str(value).strip()


def _check_size(data: bytes) -> None:
    """A small file can unpack to gigabytes, and one far cell makes a sheet span billions."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        check_limit(sum(part.file_size for part in parts), MAX_UNPACKED_BYTES, "bytes unpacked")
        for part in parts:
            with archive.open(part) as file:
                corner = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', file.read(4096))
            if corner:
                columns = reduce(lambda total, letter: 26 * total + letter - 64, corner[1], 0)
                check_limit(columns * int(corner[2]), MAX_CELLS, "cells in a sheet's used range")


def _choose_sheet(book: CalamineWorkbook, name: str | None) -> CalamineSheet:
    if name is not None:
        if name not in book.sheet_names:
            raise InputError(f"It has no sheet {name!r}. Use one of: {listed(book.sheet_names)}.")
        return book.get_sheet_by_name(name)
    shown = [each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
    filled = [sheet for sheet in map(book.get_sheet_by_name, shown) if sheet.height]
    # A sheet of one row or one column is a note.
    tables = [sheet for sheet in filled if min(sheet.height, sheet.width) > 1] or filled
    if len(tables) > 1:
        raise InputError(
            f"It has several sheets with data: {listed(sheet.name for sheet in tables)}. "
            f"Choose one with sheet= or --sheet."
        )
    return tables[0] if tables else book.get_sheet_by_index(0)
