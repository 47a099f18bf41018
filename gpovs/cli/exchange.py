"""A study's jobs as rows, and the rows' results back into the study."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import pandas as pd

from gpovs.errors import SimulatorError
from gpovs.io.tables.job_sheet import Entry, read_entries
from gpovs.numerics.seeds import seed_from
from gpovs.study.study import Study

# What a result may lose when a spreadsheet saves it again.
_ROUNDING = 1e-8


def next_jobs(study: Study, count: int, budget: int | None) -> tuple[list[list[Any]], int]:
    """A row for each of up to `count` jobs, and how many of them were open already."""
    view = study.view
    known = view.planned
    if budget is not None:
        count = min(count, budget - view.told - view.lost)
    jobs = [job.id for job in study.ask(count)] if count > 0 else []
    rows = [[job, *_asked(study, job).values(), None] for job in jobs]
    return rows, sum(job < known for job in jobs)


def record(study: Study, table: pd.DataFrame) -> dict[str, int]:
    """Tell the study a file's results, or none if any row is wrong. Return what became of them."""
    view = study.view
    entries = read_entries(table, view.planned, partial(_asked, study))
    new = _new_outcomes(study, entries)
    values = {job: each for job, each in new.items() if isinstance(each, float)}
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


def _new_outcomes(study: Study, entries: list[Entry]) -> dict[int, float | str]:
    """The outcomes that the study lacks. One that contradicts it, or another row, is refused."""
    view = study.view
    told = dict(zip(study.history.index, view.replications().means.tolist(), strict=True))
    new: dict[int, float | str] = {}
    for entry in entries:
        job, outcome = entry.job, entry.outcome
        if outcome is None:
            continue
        if job in view.open and job not in new:
            _check_possible(study, entry)
            new[job] = outcome
            continue
        earlier: float | str = new[job] if job in new else told.get(job, "failed")
        if not _agree(outcome, earlier):
            where = "in an earlier row" if job in new else "in the study"
            raise entry.error(
                f"job {job} is already {earlier!r} {where}, not {outcome!r}. "
                f"Restore that, or delete this row."
            )
    return new


def _check_possible(study: Study, entry: Entry) -> None:
    try:
        if isinstance(entry.outcome, float):
            study.view.setup.prior.check_value(entry.outcome)
    except SimulatorError as error:
        raise entry.error(str(error)) from None


def _agree(first: float | str, second: float | str) -> bool:
    if isinstance(first, str) or isinstance(second, str):
        return type(first) is type(second)
    return math.isclose(first, second, rel_tol=_ROUNDING)
