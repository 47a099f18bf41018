"""A table's columns by name, and errors that point at a cell."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from gpovs.errors import InputError
from gpovs.io.tables.numerals import MARKS, has_mark, is_numeral, marks_that_read, to_number

# How the name of a column without one starts, here as in pandas.
UNNAMED = "Unnamed: "
OPTUNA_PREFIX = "params_"
TOTALS = ("total", "totals", "grand total", "sum")
TRUTHS = {"true": 1.0, "false": 0.0}


def shown(cell: object) -> str:
    """A cell as short text that is safe to print."""
    text = repr(cell.item() if isinstance(cell, np.generic) else cell)
    return text if len(text) <= 60 else f"{text[:57]}..."


def listed(names: Iterable[object]) -> str:
    texts = [shown(name) for name in names]
    return ", ".join(texts if len(texts) <= 20 else [*texts[:20], "..."])


def folded(name: object) -> str:
    """`name` normalized for matching, ignoring case, stray spaces and how accents are coded."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def among(names: Iterable[str], usual: Iterable[str]) -> str | None:
    """The name that matches the earliest of the `usual` names, as "RunId" matches "run id"."""
    found = {re.sub(r"[ _.-]", "", folded(name)): name for name in reversed(list(names))}
    return next((found[key] for each in usual if (key := each.replace(" ", "")) in found), None)


def comparable(cells: pd.Series) -> pd.Series:
    """The cells, with unhashable ones such as lists replaced by their text."""
    if cells.dtype != object:
        return cells
    return cells.map(lambda cell: cell if _can_hash(cell) else repr(_listed(cell)))


def _listed(cell: Any) -> Any:
    return cell.tolist() if isinstance(cell, np.ndarray) else cell


def _can_hash(cell: object) -> bool:
    try:
        hash(cell)
    except TypeError:
        return False
    return True


def groups_of(*columns: ArrayLike) -> NDArray[np.int64]:
    """A number for each row, from 0 in order of first appearance, which equal rows share."""
    keys = pd.DataFrame(dict(enumerate(map(np.asarray, columns))))
    return keys.groupby(list(keys.columns), sort=False, dropna=False).ngroup().to_numpy()


def likeness(label: object) -> str:
    """A label's key that survives a spreadsheet, which turns "007" into 7 and "True" into TRUE."""
    text = folded(label)
    mark = next((mark for mark in MARKS if is_numeral(text, mark)), None)
    return text if mark is None else repr(to_number(text, mark))


def columns_like(table: pd.DataFrame, name: str) -> list[Any]:
    """The column called `name`, or else those in another letter case, or else Optuna's for it."""
    if table.columns.is_unique and table.columns.nlevels == 1 and name in table.columns:
        return [name]  # An array has thousands of columns, so this is worth a shortcut.
    exact = [column for column in table.columns if column == name]
    alike = exact or [column for column in table.columns if folded(column) == folded(name)]
    return alike or [column for column in table.columns if column == f"{OPTUNA_PREFIX}{name}"]


def find_column(table: pd.DataFrame, name: str) -> str:
    """The table's own name for a column: `name` itself, or its only spelling in another case."""
    matches = columns_like(table, name)
    if len(matches) > 1:
        raise InputError(f"{name!r} could be any of the columns {listed(matches)}. Rename one.")
    if not matches:
        source = table.attrs.get("source", "The table")
        raise InputError(f"{source} has no column {name!r}. It has: {listed(table.columns)}.")
    return matches[0]


def cell_error(table: pd.DataFrame, position: int, column: str, problem: str) -> InputError:
    """An error about the cell at a 0-based `position`, which it names by the table's index."""
    row = f"{table.attrs['source']}, row" if "source" in table.attrs else "Row"
    return InputError(f"{row} {table.index[position]}, column {shown(column)}: {problem}")


def refuse_cells(table: pd.DataFrame, column: str, bad: ArrayLike, problem: str) -> None:
    """Raise an error at the first cell where `bad` is true. `problem` follows its content."""
    positions = np.flatnonzero(bad)
    if not len(positions):
        return
    cell = table[column].iloc[positions[0]]
    if pd.isna(cell) is True or cell is np.ma.masked:
        problem = "the cell is empty or NaN. Fill it in, or delete the row."
    else:
        problem = f"{shown(cell)} {problem}"
    others = f" The column has {len(positions):,} bad cells." * (len(positions) > 1)
    raise cell_error(table, positions[0], column, problem + others)


def ambiguity(numeral: str) -> str:
    first, second = (f"{to_number(numeral, mark):.15g}" for mark in MARKS)
    return (
        f"{numeral!r} could be {first} or {second}. "
        f"Give the decimal mark, '.' or ',', with decimal= or --decimal."
    )


def numbers(table: pd.DataFrame, name: str) -> NDArray[np.float64]:
    """A column as finite numbers. Any other cell is refused, with its row and column."""
    column = find_column(table, name)
    values = numbers_or_nan(table, column)
    refuse_cells(table, column, ~np.isfinite(values), "is not a finite number. Correct it.")
    return values


def numbers_or_nan(table: pd.DataFrame, column: str) -> NDArray[np.float64]:
    """A column's numbers, with NaN for every other cell."""
    if table[column].dtype.kind in "biuf":
        return table[column].to_numpy(np.float64, na_value=np.nan, copy=True)
    codes, distinct = pd.factorize(comparable(table[column]))
    cells = [cell.strip() if isinstance(cell, str) else cell for cell in distinct]
    marks = table.attrs.get("decimal") or MARKS
    texts = [cell for cell in cells if isinstance(cell, str) and is_numeral(cell, marks)]
    marked = [text for text in texts if has_mark(text)]
    if marked and len(marks_that_read(marked, marks)) > 1:
        position = int((codes == cells.index(marked[0])).argmax())
        raise cell_error(table, position, column, ambiguity(marked[0]))
    mark = max(marks, key=lambda each: sum(is_numeral(text, each) for text in marked))
    # An empty cell's code is -1.
    return np.array([*(_number(cell, mark) for cell in cells), math.nan])[codes]


def _number(cell: object, mark: str) -> float:
    if isinstance(cell, str):
        return to_number(cell, mark) if is_numeral(cell, mark) else math.nan
    return float(cell) if isinstance(cell, Real | Decimal) else math.nan
