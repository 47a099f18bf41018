"""What `data=` holds: the rows of tables, and the replications in other studies' files."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import torch

from gpovs.errors import InputError, SimulatorError
from gpovs.goals.goal import Goal
from gpovs.goals.outputs import flat_names
from gpovs.io.tables.columns import columns_like, comparable
from gpovs.io.tables.outputs import OutputRows, output_rows
from gpovs.io.tables.reading import TableSource
from gpovs.io.tables.replications import by_point, observations_of, ruled_out
from gpovs.io.tables.runs import read_runs, warn_of
from gpovs.numerics.seeds import seed_from
from gpovs.observations import Observations
from gpovs.spaces.alternatives import Alternatives
from gpovs.spaces.space import Space
from gpovs.study.job import Job
from gpovs.study.record.storage import Storage, is_database
from gpovs.study.setup.opening import loaded
from gpovs.study.setup.setup import Past
from gpovs.wording import count_of

Path = str | os.PathLike[str]
Data: TypeAlias = TableSource | Sequence[TableSource] | Sequence[Mapping[str, Any]]
# A replication's point and results, and its seed if that is known.
Draw = tuple[Hashable, Hashable | None]

# Fewer rows than this may be equal in two tables by chance.
_LEAST_COPY = 5


class _Source(NamedTuple):
    """An entry of `data=`: its name in messages, its table, and a study's objective's name."""

    name: str
    table: TableSource
    label: str | None = None


def past_runs(data: Data, space: Space, output: str | None, storage: Path | None) -> Observations:
    """The objective's values in `data=`, for a plain goal."""
    sources, parts, draws = _sources(data, space, storage), [], list[list[Draw]]()
    for source in sources:
        table, name = source.table, output or source.label
        if source.label and isinstance(table, pd.DataFrame) and name in table:
            # A study's other outputs must not be taken for counts or spreads.
            table = table[list(dict.fromkeys([*space.columns, name, *columns_like(table, "seed")]))]
        runs = read_runs(table, space, output=name)
        other, notes = ruled_out(runs.table, runs.roles.inputs, space)
        warn_of(_named(runs.notes + notes, source, sources))
        runs = runs._replace(table=runs.table[~other])
        parts.append(rows := observations_of(runs, space))
        if len(sources) > 1:
            results = zip(map(tuple, rows.X.tolist()), rows.means.tolist(), strict=True)
            seeds = comparable(runs.table[runs.seeds]) if runs.seeds else [None] * len(rows)
            draws.append(list(zip(results, seeds, strict=True)))
    rows = reduce(Observations.joined, parts)
    if draws:
        rows = rows.rows(torch.tensor(_first_seen(draws, sources)))
    # A belief on a list estimates the noise's skew from single rows, so they are not pooled.
    return rows if isinstance(space, Alternatives) else by_point(rows)


def past_outputs(data: Data, goal: Goal, storage: Path | None) -> Past:
    """All the outputs in `data=`, for a goal that is not plain."""
    sources, parts = _sources(data, goal.space, storage), list[OutputRows]()
    for source in sources:
        try:
            parts.append(rows := output_rows(source.table, goal))
        except SimulatorError as error:
            raise InputError(f"{source.name} does not suit the goal. {error}") from None
        if rows.reader.used != parts[0].reader.used:
            ours, theirs = (", ".join(flat_names(each.reader.used)) for each in (rows, parts[0]))
            raise InputError(
                f"{source.name} has {ours}, but {sources[0].name} has {theirs}. "
                f"Use runs with the same outputs, and lists of the same length."
            )
        warn_of(_named(rows.notes, source, sources))
    X = [point for rows in parts for point in rows.X.tolist()]
    outputs = [each for rows in parts for each in rows.outputs]
    kept = np.flatnonzero(_first_seen(list(map(_draws, parts)), sources))
    return Past([X[row] for row in kept], [outputs[row] for row in kept])


def with_seeds(history: pd.DataFrame, job: Callable[[int], Job]) -> pd.DataFrame:
    """A study's history with each job's seed, which shows the rows that shared a stream."""
    if columns_like(history, "seed"):
        return history
    return history.assign(seed=[seed_from(job(number).rng) for number in history.index])


def _sources(data: Data, space: Space, storage: Path | None) -> list[_Source]:
    given: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
    if not given:
        raise InputError("data= is an empty list. Name a table or a study's file, or leave it out.")
    if isinstance(data, list | tuple) and all(isinstance(each, Mapping) for each in given):
        # A dict for each row is what Mesa's batch_run returns.
        given = [pd.DataFrame(given)]
    sources = []
    for place, each in enumerate(given):
        name = f"data[{place}]" if len(given) > 1 else "data="
        if isinstance(each, pd.DataFrame):
            table = each.copy(deep=False)
            if len(given) > 1:
                name = table.attrs.setdefault("source", name)
            sources.append(_Source(name, table))
        elif not isinstance(each, str | os.PathLike):
            raise InputError(
                f"{name} must be a DataFrame, or the path of a table or of a study's file, "
                f"not a {type(each).__name__}."
            )
        elif is_database(each):
            sources.append(_study(each, space, storage))
        else:
            sources.append(_Source(os.fspath(each), each))
    return sources


def _study(path: Path, space: Space, storage: Path | None) -> _Source:
    if storage is not None and Storage(storage).path == Storage(path).path:
        raise InputError("data= and storage= name one file. To resume it, leave out data=.")
    earlier, name = loaded(path), os.fspath(path)
    if set(theirs := earlier.setup.space.columns) != set(space.columns):
        raise InputError(
            f"The study in {name} has the axes {', '.join(theirs)}, not "
            f"{', '.join(space.columns)}. Use a study with the same axes."
        )
    table = with_seeds(earlier.history(), earlier.record.ledger.job)
    table.attrs = {"source": name, "study": True}
    return _Source(name, table, earlier.label)


def _named(notes: list[str], source: _Source, sources: Sequence[_Source]) -> list[str]:
    return [f"{source.name}: {note}" for note in notes] if len(sources) > 1 else notes


def _draws(rows: OutputRows) -> list[Draw]:
    read = [*rows.reader.used, *rows.reader.pooled]
    return [
        ((tuple(point), repr([outputs.get(name) for name in read])), seed)
        for point, outputs, seed in zip(rows.X.tolist(), rows.outputs, rows.seeds, strict=True)
    ]


def _first_seen(draws: Sequence[list[Draw]], sources: Sequence[_Source]) -> list[bool]:
    """For the rows of all sources, whether each is new, and no copy of one in an earlier source.

    A copy has the same point, result and seed, as in two studies under one seed. Or the two
    sources start with the same rows for as long as both last, as a study and its export do.
    """
    kept, seen = list[bool](), set[Draw]()
    for place, (rows, source) in enumerate(zip(draws, sources, strict=True)):
        copied = max((_shared_start(rows, earlier) for earlier in draws[:place]), default=0)
        new = [at >= copied and row not in seen for at, row in enumerate(rows)]
        if not all(new):
            copies = f"{count_of(new.count(False), 'run')} of {len(new):,}"
            warn_of([f"{source.name}: Left out as copies of runs earlier in data=: {copies}."])
        kept += new
        seen.update(row for row in rows if not pd.isna(row[1]))
    return kept


def _shared_start(rows: list[Draw], earlier: list[Draw]) -> int:
    """The length of the shorter, if the longer starts with it; and otherwise 0."""
    pairs = list(zip(rows, earlier, strict=False))
    other_seed = any(None not in (a[1], b[1]) and a[1] != b[1] for a, b in pairs)
    same = len(pairs) >= _LEAST_COPY and all(a[0] == b[0] for a, b in pairs)
    return len(pairs) * (same and not other_seed)
