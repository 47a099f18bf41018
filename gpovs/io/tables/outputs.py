"""A table's columns as a simulator's outputs. A list has a column an item, or one of JSON."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from gpovs.errors import InputError
from gpovs.goals.goal import Goal
from gpovs.goals.outputs import is_list, item_names, items_of, layout_of_columns
from gpovs.io.tables.columns import TRUTHS, find_column, folded, numbers_or_nan, refuse_cells
from gpovs.io.tables.guard import unguarded
from gpovs.io.tables.lists import list_in
from gpovs.io.tables.reading import TableSource, as_table
from gpovs.io.tables.replications import LARGEST, coordinates_in
from gpovs.io.tables.roles import has_summaries, is_bookkeeping
from gpovs.spaces.space import Coordinates


class OutputColumns:
    """Those of a table's columns that are not `taken`, by the outputs that they hold.

    A name in `wanted` also finds its column in another letter case.
    """

    def __init__(self, table: pd.DataFrame, taken: Collection[str], wanted: Iterable[str]) -> None:
        self._table, spelling = table, {folded(name): name for name in wanted}
        self._columns: dict[str, str] = {}
        for column in (each for each in table.columns if each not in taken):
            name, mark, rest = (text := unguarded(str(column))).partition("[")
            mended = spelling.get(folded(text)) or spelling.get(folded(name), name) + mark + rest
            if not is_bookkeeping(column) or mended in spelling.values():
                self._columns[text if mended in table.columns else mended] = column
        self.layout = layout_of_columns(self._columns)

    def values(self, name: str) -> list[Any]:
        """An output in each row: a number or a list of them, with NaN for any other cell."""
        if self.layout[name] is not None:
            return np.array([numbers_or_nan(self._table, c) for c in self.columns(name)]).T.tolist()
        cells = self._table[self._columns[name]]
        lists = [_as_list(cell) for cell in cells] if cells.dtype.kind not in "biuf" else []
        if any(each is not None for each in lists):
            return [np.nan if each is None else each for each in lists]
        truths = [TRUTHS.get(folded(cell), np.nan) for cell in cells] if lists else np.nan
        found = numbers_or_nan(self._table, self._columns[name])
        return np.where(np.isnan(found), truths, found).tolist()

    def columns(self, name: str) -> list[str]:
        """The table's own names for an output's columns."""
        names = item_names(name, self.layout[name])
        return [self._columns.get(each) or find_column(self._table, each) for each in names]


def _as_list(cell: Any) -> list[float] | None:
    try:
        items = items_of(list_in(cell) if isinstance(cell, str) else cell)
        return [float(item) for item in items] if is_list(items) else None
    except (TypeError, ValueError, OverflowError):
        return None


def outputs_from_table(table: TableSource, goal: Goal) -> tuple[Coordinates, list[dict[str, Any]]]:
    """Each row's point and numeric outputs. Those that the goal reads must be in every row."""
    table, space = as_table(table, goal.space), goal.space
    if not len(table):
        raise InputError(f"{table.attrs.get('source', 'The table')} has no rows of data. Add some.")
    inputs = [find_column(table, name) for name in space.columns]
    if has_summaries([name for name in table.columns if name not in [*inputs, *goal.wanted]]):
        raise InputError(
            "With limits or an objective=, data= needs a row for each replication, not means with "
            "a count and a standard deviation. Or if those are outputs, rename them."
        )
    stale = ["objective"] * (goal.label == "objective" and "objective" not in goal.wanted)
    found = OutputColumns(table, [*inputs, *stale], goal.wanted)
    columns = {name: found.values(name) for name in found.layout}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if not rows:
        raise InputError(
            "data= has no column for an output. Give one for each that the goal reads."
        )
    usable = {k: [bool((np.abs(y) <= LARGEST).all()) for y in v] for k, v in columns.items()}
    reader = goal.reader(rows[0])
    for name in reader.used.keys() & columns.keys():
        read = reader.items_read[name]
        usable[name] = [
            np.shape(y) == np.shape(rows[0][name]) and all(abs(np.ravel(y)[read]) <= LARGEST)
            for y in columns[name]
        ]
        for column in np.take(found.columns(name), read).tolist() if found.layout[name] else ():
            bad = ~(np.abs(numbers_or_nan(table, column)) <= LARGEST)
            refuse_cells(table, column, bad, "is not a finite number. Correct it.")
        bad = np.logical_not(usable[name])
        problem = "is not a finite number, or a list as long as the first row's. Correct it."
        refuse_cells(table, found.columns(name)[0], bad, problem)
    for name in reader.pooled:
        usable[name] = [is_list(y) and not np.isnan(y).any() for y in columns[name]]
        problem = "is not a list of numbers, such as [3, 0.5] or []. Correct it."
        refuse_cells(table, found.columns(name)[0], np.logical_not(usable[name]), problem)
    kept = [{k: y for k, y in row.items() if usable[k][i]} for i, row in enumerate(rows)]
    return coordinates_in(table, inputs, space), kept
