"""The rows of an xlsx workbook's sheet."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial, reduce

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from gpovs.errors import InputError
from gpovs.io.tables.columns import listed
from gpovs.io.tables.limits import MAX_CELLS, MAX_UNPACKED_BYTES, check_limit

Cell = str | float

# The first bytes of a zip archive, and of the older container that xls and passwords use.
_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_DIMENSION = re.compile(rb'dimension ref="(?:\w+:)?([A-Z]+)(\d+)"')
_FILLED = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>\s*<(?!/)')
_ERROR = re.compile(rb'(<(?:\w+:)?c\b[^>]*?) t="e"')
_ROW = re.compile(rb'<(?:\w+:)?row [^>]*?\br="(\d+)"')
# A cell with a formula: its tag's name, its attributes, and any value that is stored with it.
_FORMULA = re.compile(
    rb"<((?:\w+:)?)c\b([^<>]*)>\s*<\1f\b[^<>]*(?:/>|(?<!/)>[^<]*</\1f>)\s*"
    rb"(?:<\1v\s*/>|<\1v>([^<]*)</\1v>)?\s*</\1c>"
)
_HAS_FORMULA = re.compile(rb"[<:]f[ >]")
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
# Stands in the cell of a formula that has no value. No sheet has this private-use character.
_NO_VALUE = "\uf8fe="
# What a damaged archive can raise.
_UNREADABLE = (
    *(CalamineError, zipfile.BadZipFile, zlib.error),
    *(EOFError, OSError, RuntimeError, ValueError),
)


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND))


def sheet_rows(data: bytes, name: str | None) -> Iterator[list[Cell]]:
    """Every row from the sheet's first, as numbers and as text without the spaces around it."""
    try:
        sheet = _choose_sheet(CalamineWorkbook.from_filelike(_prepared(data)), name)
    except InputError:
        raise
    except _UNREADABLE as error:
        raise InputError(
            f"It is not a readable xlsx workbook ({str(error)!r}). Save it again as xlsx, "
            f"without a password, or as CSV."
        ) from None
    for number, row in enumerate(sheet.to_python(skip_empty_area=False), 1):
        if _NO_VALUE in row:
            raise InputError(
                f"Row {number}, column {row.index(_NO_VALUE) + 1} holds a formula with no stored "
                f"value, as a program that writes a workbook does not calculate it. Recalculate "
                f"it in a spreadsheet and save it, or write numbers in place of the formulas."
            )
        yield [_cell(value) for value in row]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return str(value).strip()


def _prepared(data: bytes) -> io.BytesIO:
    """The workbook, if it is not too large, with any sheet that needs it `_mended`."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # A small file can unpack to gigabytes.
        parts = archive.infolist()
        check_limit(sum(part.file_size for part in parts), MAX_UNPACKED_BYTES, "bytes unpacked")
        sheets = (part for part in parts if "worksheets/" in part.filename)
        books = (archive.read(part) for part in parts if part.filename.endswith("workbook.xml"))
        fresh = any(map(_NEVER_CALCULATED.search, books))
        mended = {part: text for part in sheets if (text := _mended(archive.read(part), fresh))}
        if not mended:
            return io.BytesIO(data)
        with zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
            for part in {part.filename: part for part in parts}.values():
                copy.writestr(part.filename, mended.get(part) or archive.read(part))
    return io.BytesIO(file.getvalue())


def _mended(sheet: bytes, fresh: bool) -> bytes | None:
    """A sheet's XML with text in the cells that would be misread as blank. None if it is fine.

    Those are errors, and formulas with no value. `fresh` says that no spreadsheet has saved it.
    """
    mended = _within_limit(sheet)
    if _HAS_FORMULA.search(mended):
        mended = _with_formulas_marked(mended, fresh)
    if b' t="e"' in mended:
        mended = _ERROR.sub(rb'\1 t="str"', mended)
    return None if mended == sheet else mended


def _within_limit(sheet: bytes) -> bytes:
    """Refuse a sheet whose filled cells span too large a range. Format-only cells do not count."""
    claimed = _DIMENSION.search(sheet[:4096])
    if claimed and _column(claimed[1]) * int(claimed[2]) > MAX_CELLS:
        sheet = _DIMENSION.sub(b'dimension ref="A1"', sheet, count=1)
    # A sheet need not state its size, or state it truly. Most are plainly small enough.
    letters = next((n for n in (3, 2) if re.search(rb' r="[A-Z]{%d}' % n, sheet)), 1)
    last_row = max((int(row[1]) for row in _ROW.finditer(sheet)), default=MAX_CELLS)
    if _column(b"Z" * letters) * last_row > MAX_CELLS:
        rows = columns = 0
        for cell in _FILLED.finditer(sheet):
            rows, columns = max(rows, int(cell[2])), max(columns, _column(cell[1]))
            check_limit(rows * columns, MAX_CELLS, "cells in a sheet's used range")
    return sheet


def _with_formulas_marked(sheet: bytes, fresh: bool) -> bytes:
    """Mark uncalculated formulas. openpyxl stores no value for them, and XlsxWriter stores 0."""
    zeros = fresh and all(cell[3] in (None, b"", b"0") for cell in _FORMULA.finditer(sheet))

    def marked(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, value = cell.groups()
        # A formula may truly give empty text.
        if not zeros and (value or b' t="str"' in attributes):
            return cell[0]
        start = b"<%sc%s" % (prefix, re.sub(rb' t="\w*"', b"", attributes))
        return b'%s t="str"><%sv>%s</%sv></%sc>' % (
            start,
            prefix,
            _NO_VALUE.encode(),
            prefix,
            prefix,
        )

    return _FORMULA.sub(marked, sheet)


def _column(letters: bytes) -> int:
    return reduce(lambda total, letter: 26 * total + letter - 64, letters, 0)


def _choose_sheet(book: CalamineWorkbook, name: str | None) -> CalamineSheet:
    load = partial(book.get_sheet_by_name, load_merged_cells=False)
    if name is not None:
        if name not in book.sheet_names:
            raise InputError(f"It has no sheet {name!r}. Use one of: {listed(book.sheet_names)}.")
        return load(name)
    shown = [each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
    filled = [sheet for sheet in map(load, shown) if sheet.height]
    # A sheet of one row or one column is a note.
    tables = [sheet for sheet in filled if min(sheet.height, sheet.width) > 1] or filled
    if len(tables) > 1:
        raise InputError(
            f"It has several sheets with data: {listed(sheet.name for sheet in tables)}. "
            f"Choose one with sheet= or --sheet."
        )
    return tables[0] if tables else book.get_sheet_by_index(0, load_merged_cells=False)
