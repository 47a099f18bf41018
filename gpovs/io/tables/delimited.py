"""The rows of CSV and TSV text."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator

from gpovs.errors import InputError
from gpovs.io.tables.limits import MAX_CELLS, check_limit
from gpovs.io.tables.numerals import is_numeral

_DELIMITERS = "\t;,|"
_SAMPLE = 2**15
_LIST = re.compile(r"[\[{][^\[\]{}\t;|\r\n]*(?:[\]}]|\Z)")


def find_delimiter(text: str) -> str:
    """The delimiter that Excel's "sep=" line declares, or else the one that splits most cleanly."""
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text):
        return declared[1]
    # The commas within a cell such as [1, 2] are no evidence.
    sample = _LIST.sub("[]", text[:_SAMPLE])
    lines = [line for line in sample.splitlines() if line.strip()]

    def clean_share(delimiter: str) -> float:
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        cells = [cell.strip() for row in rows for cell in row if cell.strip()]
        clean = [is_numeral(cell) or set(cell).isdisjoint(_DELIMITERS) for cell in cells]
        return sum(clean) / max(1, len(clean))

    return max([each for each in _DELIMITERS if each in sample] or ",", key=clean_share)


def delimited_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    """Every row, empty ones too, without the spaces around its cells."""
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"The delimiter must be one character, such as ';', not {delimiter!r}.")
    check_limit(text.count(delimiter) + max(map(text.count, "\r\n")), MAX_CELLS, "cells")
    # Strict, since an unclosed quote would swallow the rows after it. That also refuses spaces
    # after a closing quote, so those go first.
    if '" ' in text and delimiter != " ":
        text = re.sub(rf'(?<!")" +(?=[{re.escape(delimiter)}\r\n]|$)', '"', text)
    # StringIO would hold four bytes a character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    done = 0
    try:
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            yield [cell.strip() for cell in row]
            done += 1
    except csv.Error as error:
        raise InputError(
            f"Row {done + 1} cannot be split into cells ({error}). Check its quotation marks."
        ) from None
