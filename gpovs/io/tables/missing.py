"""The ways in which a cell says that a run gave no result."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

FAILED = re.compile(r"failed\b[\s:,-]*(.*)", re.IGNORECASE | re.DOTALL)
# NaN, pd.NA and a masked value, as programs print them.
_NAN = re.compile(r"[-+]?nan|<na>|--|masked", re.IGNORECASE)
# What R, JSON, Python, Julia and people write in place of an empty cell.
_BLANK = re.compile(r"|#?n/?a|null|none|missing|[-–—]", re.IGNORECASE)


def says_nan(cell: object) -> bool:
    """Whether a cell holds a result that is not a number, as opposed to nothing yet."""
    if isinstance(cell, str):
        return bool(_NAN.fullmatch(cell.strip()))
    return cell is pd.NA or cell is np.ma.masked


def is_missing(cell: object) -> bool:
    """Whether a cell is empty, or stands for no result. A mistyped number is not missing."""
    if isinstance(cell, str):
        return says_nan(cell) or bool(_BLANK.fullmatch(cell.strip()) or FAILED.match(cell))
    return says_nan(cell) or pd.isna(cell) is True


def missing_cells(cells: pd.Series) -> NDArray[np.bool_]:
    if cells.dtype.kind in "biuf":
        return cells.isna().to_numpy()
    return np.fromiter(map(is_missing, cells), bool, len(cells))


def note_nan_cells(cells: pd.DataFrame, column: str, texts: list[str]) -> None:
    """Record in `attrs` the rows whose text spells NaN, since once parsed they look empty."""
    if spelt := [text for text in texts if text[-1] in "nN" and says_nan(text)]:
        # As bytes, since pandas copies `attrs` at every step.
        rows = cells.index[cells[column].isin(spelt)].to_numpy(np.int64)
        cells.attrs.setdefault("nan_rows", {})[column] = rows.tobytes()


def nan_cells(table: pd.DataFrame, column: str) -> NDArray[np.bool_]:
    """A mask of the cells in a column that spell NaN, or did so in the file."""
    rows = np.frombuffer(table.attrs.get("nan_rows", {}).get(column, b""), np.int64)
    return table.index.isin(rows) | np.fromiter(map(says_nan, table[column]), bool, len(table))
