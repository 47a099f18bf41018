"""A study's jobs as rows, and the rows' results back into the study."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpovs.errors import SimulatorError
from gpovs.goals.outputs import flat_names, items_of
from gpovs.goals.reader import Reader
from gpovs.io.tables.job_sheet import Entry, Outcome, read_entries
from gpovs.numerics.seeds import seed_from
from gpovs.study.study import Study

# What a result may lose when a spreadsheet saves it again.
_ROUNDING = 1e-8


def result_columns(study: Study) -> list[str]:
    """Those to fill in. Before a first result, a list's length is not known, and it has one."""
    goal, reader = study.view.setup.goal, study.view.reader
    if goal.plain:
        return ["result"]
    return [*flat_names(reader.used), *reader.pooled] if reader else list(goal.wanted)


def next_jobs(study: Study, count: int, budget: int | None) -> tuple[list[list[Any]], int]:
    """A row for each of up to `count` jobs, and how many of them were open already."""
    view = study.view
    known = view.planned
    if budget is not None:
        count = min(count, budget - view.told - view.lost)
    jobs = [job.id for job in study.ask(count)] if count > 0 else []
    blanks = [None] * len(result_columns(study))
    rows = [[job, *_asked(study, job).values(), *blanks] for job in jobs]
    return rows, sum(job < known for job in jobs)


def record(study: Study, table: pd.DataFrame) -> dict[str, int]:
    """Tell the study a file's results, or none if any row is wrong. Return what became of them."""
    view = study.view
    entries = read_entries(table, view.planned, partial(_asked, study), view.setup.goal)
    new = _new_outcomes(study, entries)
    values = {job: each for job, each in new.items() if not isinstance(each, str)}
    # By job, so that sorting the file changes nothing; and failures last, as they may close jobs.
    for job in sorted(values):
        study.tell(job, values[job])
    for job in sorted(new.keys() - values.keys()):
        if job in view.open:
            study.tell(job, SimulatorError(new[job]))
    return {
        "recorded": len(values),
        "failed": len(new) - len(values),
        "repeated": sum(entry.outcome is not None for entry in entries) - len(new),
        "blank": len({entry.job for entry in entries} & set(view.open)),
    }


def _asked(study: Study, number: int) -> dict[str, Any]:
    job = study.view.job(number)
    return study.space.fields(job.x) | {"seed": seed_from(job.rng)}


def _new_outcomes(study: Study, entries: list[Entry]) -> dict[int, Outcome]:
    """The outcomes that the study lacks. One that contradicts it, or another row, is refused."""
    view, seen = study.view, study.view.replications()
    results: list[Any] = seen.means.tolist() if view.setup.goal.plain else list(seen.outputs)
    told = dict(zip(study.history.index, results, strict=True))
    new: dict[int, Outcome] = {}
    first = next((each.outcome for each in entries if isinstance(each.outcome, dict)), None)
    reader = view.reader or (view.setup.goal.reader(first) if first else None)
    for entry in entries:
        job, outcome = entry.job, entry.outcome
        if outcome is None:
            continue
        if job in view.open and job not in new:
            _check_possible(study, reader, entry)
            new[job] = outcome
            continue
        earlier: Outcome = new[job] if job in new else told.get(job, "failed")
        if not _agree(outcome, earlier):
            where = "in an earlier row" if job in new else "in the study"
            raise entry.error(
                f"job {job} is already {earlier!r} {where}, not {outcome!r}. "
                f"Restore that, or delete this row."
            )
    return new


def _check_possible(study: Study, reader: Reader | None, entry: Entry) -> None:
    value, view = entry.outcome, study.view
    try:
        if reader and isinstance(value, dict):
            value = reader.read(view.points_of([entry.job])[0].tolist(), value)[0]
        if isinstance(value, float):
            view.setup.check_value(value)
    except SimulatorError as error:
        raise entry.error(str(error)) from None


def _agree(first: Outcome, second: Outcome) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        shared = first.keys() & second.keys()
        return all(_agree(items_of(first[name]), items_of(second[name])) for name in shared)
    if isinstance(first, str | dict) or isinstance(second, str | dict):
        return type(first) is type(second)
    return np.shape(first) == np.shape(second) and np.allclose(first, second, _ROUNDING, 0)
