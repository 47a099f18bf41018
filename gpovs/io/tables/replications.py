"""From a table of past runs to observations in a space."""

from __future__ import annotations

import difflib
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpovs.errors import InputError
from gpovs.io.tables.columns import (
    comparable,
    groups_of,
    likeness,
    listed,
    numbers,
    numbers_or_nan,
    refuse_cells,
)
from gpovs.io.tables.reading import TableSource, labels_by_column
from gpovs.io.tables.roles import Roles
from gpovs.io.tables.runs import Mask, Runs, check_all_count, read_runs
from gpovs.observations import Observations
from gpovs.spaces import Lattice
from gpovs.spaces.alternatives import Alternatives, Designs
from gpovs.spaces.robust.scenarios import Scenarios
from gpovs.spaces.root.interval import Interval
from gpovs.spaces.space import Space
from gpovs.wording import count_of

Column = NDArray[np.float64]

# Squares of larger numbers, summed, would overflow.
LARGEST = 1e100


def observations_from_table(
    table: TableSource, space: Space, *, output: str | None, pooled: bool = True
) -> Observations:
    """Every finished run in a table, `pooled` by point or not. An unusable row is an error."""
    runs = read_runs(table, space, output=output)
    check_all_count(table, space, len(runs.table), runs.notes)
    rows = observations_of(runs, space)
    return by_point(rows) if pooled else rows


def observations_of(runs: Runs, space: Space) -> Observations:
    """An observation for each row of the table, in the user's sign.

    Labels must be the space's own, but a lattice's numbers may lie off its grid.
    """
    table, roles = runs.table, runs.roles
    X = coordinates_in(table, roles.inputs, space)
    means = _bounded(table, roles.output)
    counts, spreads = _counts_and_spreads(table, roles)
    return Observations(*map(torch.from_numpy, (X, counts, means, spreads)))


def by_point(rows: Observations) -> Observations:
    """The rows pooled by point, in order of first appearance."""
    # Hashing finds the distinct points among a million rows far sooner than sorting does.
    groups = groups_of(*rows.X.numpy().T)
    _, first = np.unique(groups, return_index=True)
    return rows.grouped(rows.X[first], torch.tensor(groups))


def ruled_out(table: pd.DataFrame, inputs: Sequence[str], space: Space) -> tuple[Mask, list[str]]:
    """The rows with a label that the space lacks, as after it was narrowed, and notes on them.

    A label that appears once and nearly matches one of the space's is taken for a typo. Its row is
    kept, so that it is refused later. All rows are kept in the same way if none would be left.
    """
    out, notes = np.zeros(len(table), dtype=bool), []
    columns = dict(zip(space.columns, inputs, strict=True))
    for name, labels in labels_by_column(space).items():
        cells, known = table[columns[name]], [likeness(label) for label in labels]
        counts = cells.dropna().map(str).value_counts(sort=False)
        others = [
            text
            for text, count in counts.items()
            if likeness(text) not in known
            and (count > 1 or "study" in table.attrs or not _is_a_slip(likeness(text), known))
        ]
        if (rows := cells.map(str).isin(others).to_numpy()).any():
            out |= rows
            notes.append(
                f"Left out: {count_of(rows.sum(), 'row')} whose {name} is {listed(others)}, "
                f"which this study does not have."
            )
    return (~out, []) if out.all() else (out, notes)


def _is_a_slip(text: str, labels: Sequence[str]) -> bool:
    return bool(difflib.get_close_matches(text, labels, cutoff=0.8))


def shared_streams(table: pd.DataFrame, column: str, X: Tensor) -> Tensor | None:
    """Each row's stream number, or −1 if its seed is unshared. None if no seeds are usable.

    If a seed occurs twice at one point, seeds do not identify replications, and all are ignored.
    """
    codes = pd.factorize(comparable(table[column]))[0]
    shared = (codes >= 0) & (np.bincount(codes + 1)[codes + 1] > 1)
    pairs = pd.DataFrame(np.column_stack([X.numpy(), codes]))[shared]
    if not shared.any() or pairs.duplicated().any() or not codes.any():
        return None
    return torch.from_numpy(np.where(shared, codes, -1)).double()


def coordinates_in(table: pd.DataFrame, columns: Sequence[str], space: Space) -> Column:
    """The rows' points, `n x d`, from the table's own names for the space's columns."""
    return np.column_stack(_coordinates(table, columns, space))


def _coordinates(table: pd.DataFrame, columns: Sequence[str], space: Space) -> list[Column]:
    match space:
        case Lattice():
            return [
                _bounded(table, column) if axis.ordered else _positions(table, column, axis.levels)
                for column, axis in zip(columns, space.axes, strict=True)
            ]
        case Designs():
            return [_designs(table, columns, space)]
        case Alternatives():
            return [_positions(table, columns[0], space.labels)]
        case Scenarios():
            decisions = _coordinates(table, columns[:-1], space.decisions)
            return decisions + _coordinates(table, columns[-1:], space.scenarios)
        case Interval():
            x = numbers(table, columns[0])
            outside = (x < space.low) | (x > space.high) | (space.integer & (x % 1 > 0))
            refuse_cells(table, columns[0], outside, f"is not one of the {space!r}. Correct it.")
            return [x]
    raise InputError(f"A table cannot be read for {space!r}. Use a Lattice or a list.")


def _designs(table: pd.DataFrame, columns: Sequence[str], space: Designs) -> Column:
    """Which design each row is, by all of its cells."""
    theirs, ours = [], []
    for column, name in zip(columns, space.columns, strict=True):
        levels = list({repr(each[name]): each[name] for each in space.labels}.values())
        theirs.append(_positions(table, column, levels).tolist())
        ours.append([levels.index(each[name]) for each in space.labels])
    places = {design: place for place, design in enumerate(zip(*ours, strict=True))}
    found = np.array([places.get(row, math.nan) for row in zip(*theirs, strict=True)], dtype=float)
    refuse_cells(table, columns[0], np.isnan(found), "starts a row that is none of the designs.")
    return found


def _bounded(table: pd.DataFrame, column: str) -> Column:
    values = numbers(table, column)
    refuse_cells(table, column, np.abs(values) > LARGEST, "is too large to model. Correct it.")
    return values


def _positions(table: pd.DataFrame, column: str, labels: Sequence[object]) -> Column:
    """Each cell's place among the `labels`: the one spelt like it, or the only similar one."""
    exact = _unique_places([str(label) for label in labels])
    loose = _unique_places([likeness(label) for label in labels])
    # A number has lost its spelling, so it must not choose between "1.1" and "1.10".
    if table[column].dtype.kind in "iuf":
        words = {label for label in labels if isinstance(label, str)}
        exact = {text: place for text, place in exact.items() if text not in words}
    texts = table[column].map(str)
    places = {text: exact.get(text, loose.get(likeness(text), math.nan)) for text in texts.unique()}
    # An empty cell is how a file spells None.
    empty = exact.get("None", math.nan) if any(label is None for label in labels) else math.nan
    positions = np.where(table[column].isna(), empty, texts.map(places).to_numpy(np.float64))
    problem = f"is not exactly one of the labels. Use one of: {listed(labels)}."
    refuse_cells(table, column, np.isnan(positions), problem)
    return positions


def _unique_places(keys: Sequence[str]) -> dict[str, float]:
    """Each key's position, or NaN if it has several."""
    places: dict[str, float] = {}
    for position, key in enumerate(keys):
        places[key] = math.nan if key in places else position
    return places


def _counts_and_spreads(table: pd.DataFrame, roles: Roles) -> tuple[Column, Column]:
    column = roles.spread or roles.standard_error
    if roles.count is None or column is None:
        return np.ones(len(table)), np.zeros(len(table))
    counts = _bounded(table, roles.count)
    problem = "is not a count of replications. Give a whole number of at least 1."
    refuse_cells(table, roles.count, (counts < 1) | (counts % 1 > 0), problem)
    # One replication has no standard deviation, whatever its cell says.
    given = np.where(counts > 1, numbers_or_nan(table, column), 0.0)
    problem = f"is not a standard {'deviation' if roles.spread else 'error'}. Give 0 or more."
    refuse_cells(table, column, ~((given >= 0) & (given <= LARGEST)), problem)
    variances = given**2 if roles.spread else counts * given**2
    return counts, (counts - 1) * variances
