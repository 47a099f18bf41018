"""A table's columns as outputs. A list has a column for each item, or one column of lists."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpovs.errors import InputError
from gpovs.goals.goal import Goal
from gpovs.goals.outputs import (
    Labelled,
    is_list,
    item_names,
    items_of,
    labels_of,
    layout_of_columns,
    shape_of,
)
from gpovs.goals.reader import Reader
from gpovs.io.tables.columns import TRUTHS, find_column, folded, numbers_or_nan, refuse_cells
from gpovs.io.tables.dialects import counters_of
from gpovs.io.tables.guard import unguarded
from gpovs.io.tables.lists import is_cut_short, list_in
from gpovs.io.tables.missing import is_missing, missing_cells
from gpovs.io.tables.reading import TableSource, as_table
from gpovs.io.tables.replications import LARGEST, coordinates_in, ruled_out
from gpovs.io.tables.roles import has_summaries, is_bookkeeping, seed_column
from gpovs.io.tables.runs import Mask, check_all_count, repeated_runs, without_result
from gpovs.spaces.space import Coordinates


class OutputColumns:
    """The columns of a table that are not `taken`, grouped by the output that they hold.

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
            return _in_one_order([np.nan if each is None else each for each in lists])
        truths = [TRUTHS.get(folded(cell), np.nan) for cell in cells] if lists else np.nan
        found = numbers_or_nan(self._table, self._columns[name])
        return np.where(np.isnan(found), truths, found).tolist()

    def missing(self, name: str, items: list[int] | None = None) -> Mask:
        """The rows in which an output is missing, or one of these items of it. None means any."""
        if self.layout[name] is not None:
            columns = self.columns(name)
            chosen = columns if items is None else [columns[item] for item in items]
            gaps = np.array([missing_cells(self._table[column]) for column in chosen], dtype=bool)
            return gaps.reshape(-1, len(self._table)).sum(axis=0) > 0
        gaps = np.array([is_list(y) and has_gap(y, items) for y in self.values(name)], dtype=bool)
        return missing_cells(self._table[self._columns[name]]) | gaps

    def check_whole(self, name: str) -> None:
        """Refuse a list of which numpy printed only the ends."""
        column = self.columns(name)[0]
        problem = "was cut short when it was printed. Write the array as array.tolist()."
        refuse_cells(self._table, column, list(map(is_cut_short, self._table[column])), problem)

    def columns(self, name: str) -> list[str]:
        """The table's own names for an output's columns."""
        names = item_names(name, self.layout[name])
        return [self._columns.get(each) or find_column(self._table, each) for each in names]


def has_gap(values: list[float], items: list[int] | None) -> bool:
    """Whether one of these `items` of a list is NaN. None means any."""
    gaps = np.flatnonzero(np.isnan(values))
    return bool(len(gaps) if items is None else np.isin(gaps, items).any())


def _as_list(cell: Any) -> list[float] | None:
    try:
        items = items_of(whole := list_in(cell) if isinstance(cell, str) else cell)
        if not is_list(items):
            return None
        found = [y if type(y) is float else np.nan if is_missing(y) else float(y) for y in items]
    except (TypeError, ValueError, OverflowError):
        return None
    return Labelled(found, labels) if (labels := labels_of(whole)) else found


def _in_one_order(lists: list[Any]) -> list[Any]:
    """Lists whose items have the same names, each in the order of the first of them."""
    labels = next(filter(None, map(labels_of, lists)), ())
    return [
        Labelled(map(with_names(each).get, labels), labels)
        if labels and {*labels_of(each)} == {*labels}
        else each
        for each in lists
    ]


def with_names(value: Any) -> Any:
    """One of `OutputColumns.values`, as a dict again if its cell held one."""
    return dict(zip(value.labels, value, strict=True)) if isinstance(value, Labelled) else value


class OutputRows(NamedTuple):
    """Replications under a goal: `n x d` points, and each one's numeric outputs and its seed."""

    X: Coordinates
    outputs: list[dict[str, Any]]
    seeds: list[Any]
    reader: Reader
    notes: list[str]


def outputs_from_table(table: TableSource, goal: Goal) -> tuple[Coordinates, list[dict[str, Any]]]:
    """Every finished run's point and numeric outputs. A row that cannot be used is an error."""
    rows = output_rows(table, goal)
    check_all_count(table, goal.space, len(rows.X), rows.notes)
    return rows.X, rows.outputs


def output_rows(source: TableSource, goal: Goal) -> OutputRows:
    """The usable rows. A row that lacks a number that the goal reads is taken as a failed run."""
    table, notes = as_table(source, space := goal.space)
    if not len(table):
        raise InputError(f"{table.attrs.get('source', 'The table')} has no rows of data. Add some.")
    inputs = [find_column(table, name) for name in space.columns]
    if has_summaries([name for name in table.columns if name not in [*inputs, *goal.wanted]]):
        raise InputError(
            "With limits or an objective=, data= needs a row for each replication, not means with "
            "a count and a standard deviation or error. Or if those are outputs, rename them."
        )
    taken = [*inputs, *_not_outputs(table, goal)]
    found = OutputColumns(table, taken, goal.wanted)
    reader = _reader(table, found, goal)
    read = {name: reader.items_read.get(name) for name in (*reader.used, *reader.pooled)}
    read = {name: items for name, items in read.items() if name in found.layout}
    failed = np.zeros(len(table), dtype=bool)
    for name, items in read.items():
        failed |= found.missing(name, None if name in reader.pooled else items)
    notes += without_result(table, failed, list(read))
    table = table[~failed]
    other, more = ruled_out(table, inputs, space)
    results = [column for name in read for column in found.columns(name)]
    copies, repeats = repeated_runs(table := table[~other], inputs, results)
    table = table[~copies]
    seeds = seed_column(table, [*inputs, *results])
    return OutputRows(
        coordinates_in(table, inputs, space),
        _checked_outputs(table, OutputColumns(table, taken, goal.wanted), reader),
        table[seeds].tolist() if seeds else [None] * len(table),
        reader,
        [*notes, *more, *repeats],
    )


def _not_outputs(table: pd.DataFrame, goal: Goal) -> list[str]:
    """Columns to ignore unless the goal reads them: an earlier objective, and a tool's counters."""
    names = ["objective"] * (goal.label == "objective") + table.attrs.get("by_agent", [])
    if counters := counters_of(list(table.columns)):
        names += filter(None, [counters.step, counters.agent])
    wanted = {folded(name) for name in goal.wanted}
    return [name for name in names if folded(name) not in wanted]


def _reader(table: pd.DataFrame, found: OutputColumns, goal: Goal) -> Reader:
    """The goal's reader, with each output shaped as in the first row that has it."""
    if not found.layout:
        raise InputError(
            "data= has no column for an output. Give one for each that the goal reads."
        )
    first = {}
    for name in found.layout:
        values = found.values(name)
        first[name] = next((y for y in values if is_list(y)), values[0])
        if name in goal.wanted:
            found.check_whole(name)
            if found.layout[name] is None and not is_list(first[name]):
                without_result(table, found.missing(name), [name])
    return goal.reader(first)


def _checked_outputs(
    table: pd.DataFrame, found: OutputColumns, reader: Reader
) -> list[dict[str, Any]]:
    """Each row's numeric outputs. Those that the goal reads must be in every row."""
    columns = {name: found.values(name) for name in found.layout}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    usable = {k: [bool((np.abs(y) <= LARGEST).all()) for y in v] for k, v in columns.items()}
    for name in reader.used.keys() & columns.keys():
        read = reader.items_read[name]
        usable[name] = [
            np.shape(y) == shape_of(reader.used[name]) and all(abs(np.ravel(y)[read]) <= LARGEST)
            for y in columns[name]
        ]
        for column in np.take(found.columns(name), read).tolist() if found.layout[name] else ():
            bad = ~(np.abs(numbers_or_nan(table, column)) <= LARGEST)
            refuse_cells(table, column, bad, "is not a finite number. Correct it.")
        bad = np.logical_not(usable[name])
        problem = "is not a finite number, or a list as long as the first row's. Correct it."
        refuse_cells(table, found.columns(name)[0], bad, problem)
        first = reader.labels.get(name, ())
        renamed = [bool(first) and labels_of(y) not in ((), first) for y in columns[name]]
        problem = "names other items than the first row does. Correct it."
        refuse_cells(table, found.columns(name)[0], renamed, problem)
    for name in reader.pooled:
        usable[name] = [is_list(y) and not np.isnan(y).any() for y in columns[name]]
        problem = "is not a list of numbers, such as [3, 0.5] or []. Correct it."
        refuse_cells(table, found.columns(name)[0], np.logical_not(usable[name]), problem)
    return [
        {k: with_names(y) for k, y in row.items() if usable[k][i]} for i, row in enumerate(rows)
    ]
