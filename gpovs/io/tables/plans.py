"""A table with a row for each of some decisions."""

from __future__ import annotations

from typing import Any

import pandas as pd

from gpovs.errors import InputError
from gpovs.io.tables.columns import find_column
from gpovs.io.tables.reading import as_table
from gpovs.io.tables.replications import coordinates_in
from gpovs.spaces.space import Space


def plans_from_table(table: pd.DataFrame, space: Space) -> list[Any]:
    """Each row's decision, which must be one of the space's. Other columns are left unread."""
    table, source = as_table(table, space)[0], table.attrs.get("source", "The table")
    if not len(table):
        raise InputError(f"{source} has no rows of plans. Add some.")
    columns = [find_column(table, name) for name in space.columns]
    plans = []
    for row, point in zip(table.index, coordinates_in(table, columns, space), strict=True):
        try:
            space.encode(plan := space.decode(point.tolist()))
        except InputError as error:
            raise InputError(f"{source}, row {row}: {error}") from None
        plans.append(plan)
    return plans
