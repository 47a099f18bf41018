"""What `data=` holds: a table's rows, or the replications in another study's file."""

from __future__ import annotations

import os

import pandas as pd

from gpovs.errors import InputError, SimulatorError
from gpovs.goals.goal import Goal
from gpovs.io.tables.outputs import outputs_from_table
from gpovs.io.tables.reading import TableSource
from gpovs.io.tables.replications import observations_from_table
from gpovs.observations import Observations
from gpovs.spaces.alternatives import Alternatives
from gpovs.spaces.space import Space
from gpovs.study.record.storage import Storage, is_database
from gpovs.study.setup.opening import loaded
from gpovs.study.setup.setup import Past

Path = str | os.PathLike[str]


def past_runs(
    data: TableSource, space: Space, output: str | None, storage: Path | None
) -> Observations:
    """One output, for a plain goal."""
    if earlier := _history(data, space, storage):
        table, output = earlier[0], output or earlier[1]
        # Other outputs must not be taken for counts or spreads.
        data = table[[*space.columns, output]] if output in table else table
    return observations_from_table(
        data, space, output=output, pooled=not isinstance(space, Alternatives)
    )


def past_outputs(data: TableSource, goal: Goal, storage: Path | None) -> Past:
    """Every output, for any other goal."""
    earlier = _history(data, goal.space, storage)
    try:
        X, outputs = outputs_from_table(earlier[0] if earlier else data, goal)
    except SimulatorError as error:
        raise InputError(f"data= does not suit the goal. {error}") from None
    return Past(X.tolist(), outputs)


def _history(
    data: TableSource, space: Space, storage: Path | None
) -> tuple[pd.DataFrame, str] | None:
    """If `data` is a study's file, its replications and what it called its objective."""
    if not isinstance(data, str | os.PathLike) or not is_database(data):
        return None
    if storage is not None and Storage(storage).path == Storage(data).path:
        raise InputError("data= and storage= name one file. To resume it, leave out data=.")
    earlier = loaded(data)
    if set(theirs := earlier.setup.space.columns) != set(space.columns):
        raise InputError(
            f"The study in {os.fspath(data)} decides {', '.join(theirs)}, "
            f"not {', '.join(space.columns)}. Use a study with the same axes."
        )
    return earlier.history(), earlier.label
