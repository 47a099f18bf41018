"""The rows of a table that count as replications, with a note on each kind that does not."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.io.tables.columns import among, comparable, groups_of, listed, shown
from gpovs.io.tables.missing import missing_cells
from gpovs.io.tables.reading import TableSource, as_table
from gpovs.io.tables.roles import RUN_COUNTERS, Roles, assign_roles, seed_column
from gpovs.spaces.space import Space
from gpovs.wording import count_of

Mask = NDArray[np.bool_]


class Runs(NamedTuple):
    """A table with one output, in which every row counts, and sentences on what was left out."""

    table: pd.DataFrame
    roles: Roles
    notes: list[str]

    @property
    def seeds(self) -> str | None:
        """The column that tells which rows drew the same random numbers, if there is one."""
        taken = [*self.roles.inputs, self.roles.output]
        return None if self.roles.count else seed_column(self.table, taken)


def read_runs(
    source: TableSource,
    space: Space | None = None,
    *,
    inputs: Sequence[str] | None = None,
    output: str | None = None,
    count: str | None = None,
    spread: str | None = None,
    standard_error: str | None = None,
) -> Runs:
    """The runs in a DataFrame or a file. The options are those of `gpovs.fit`."""
    table, notes = as_table(source, space, inputs or ())
    inputs = inputs if space is None else space.columns
    roles = assign_roles(table, inputs, output, count, spread, standard_error)
    failed = missing_cells(table[roles.output])
    notes += without_result(table, failed, [roles.output])
    table = table[~failed] if failed.any() else table
    if roles.count is None:
        copies, more = repeated_runs(table, roles.inputs, [roles.output])
        table, notes = table[~copies] if copies.any() else table, notes + more
    return Runs(table, roles, notes)


def check_all_count(table: TableSource, space: Space, counting: int, notes: Sequence[str]) -> None:
    """Refuse a table of which only `counting` finished runs would count. The `notes` say why."""
    if counting < len(as_table(table, space)[0]):
        raise InputError(f"Some rows cannot count. Correct or delete them. {' '.join(notes)}")


def warn_of(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=4)


def without_result(table: pd.DataFrame, failed: Mask, outputs: Sequence[str]) -> list[str]:
    """A note on the rows that `failed`, if there are any. It is an error if all did."""
    if failed.all():
        source = table.attrs.get("source", "The table")
        raise InputError(f"{source} has no row with a result for {listed(outputs)}. Fill some in.")
    if not failed.any():
        return []
    return [
        f"Left out for having no result: {count_of(failed.sum(), 'run')} of {len(table):,} "
        f"({rows_named(table, failed)}). If it is bad runs that fail, the rest look too good."
    ]


def rows_named(table: pd.DataFrame, rows: Mask) -> str:
    names = [str(name) for name in table.index[rows][:7]]
    return f"row{'s' * (len(names) > 1)} {', '.join([*names[:6], *['...'] * (len(names) > 6)])}"


def repeated_runs(
    table: pd.DataFrame, inputs: Sequence[str], outputs: Sequence[str]
) -> tuple[Mask, list[str]]:
    """The rows that repeat an earlier one's point, seed and result; and notes on repeats.

    If one seed gives different results, it is the seed of a whole experiment. Integer results may
    then agree by chance, so only equal fractional results count as copies.
    """
    copies, notes = np.zeros(len(table), dtype=bool), []
    point = [comparable(table[column]) for column in inputs]
    if seeds := seed_column(table, [*inputs, *outputs]):
        draws = groups_of(*point, comparable(table[seeds]))
        again = pd.Series(draws).duplicated().to_numpy() & ~missing_cells(table[seeds])
        results = pd.Series(groups_of(draws, *(comparable(table[name]) for name in outputs)))
        copies = again & (results.groupby(draws).transform("nunique") == 1).to_numpy()
        if (copies != again).any():
            copies &= (table[list(outputs)].select_dtypes("float") % 1 > 0).any(axis=1).to_numpy()
        if copies.any():
            notes.append(
                f"Left out as copies: {count_of(copies.sum(), 'row')} with the decision, seed and "
                f"result of an earlier one. Repeats under one seed are one draw: give each its own."
            )
    free = [column for column in table.columns if column not in (*inputs, *outputs)]
    if counters := [column for column in free if among([column], RUN_COUNTERS)]:
        keys = [*point, *(comparable(table[c]) for c in [*counters, *filter(None, [seeds])])]
        # Two batches that were joined may share their numbers.
        if (rows := np.bincount(groups_of(*keys)[~copies]).min()) > 2:
            notes.append(
                f"Each {shown(counters[0])} fills {rows:,} rows or more at one decision, and each "
                f"row counts as a replication. If they are steps or agents, keep one row a run."
            )
    return copies, notes
