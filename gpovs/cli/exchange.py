"""A study's jobs as rows, and the rows' results back into the study."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpovs.errors import InputError, SimulatorError
from gpovs.goals.outputs import flat_names, items_of
from gpovs.goals.reader import Reader
from gpovs.io.tables.columns import columns_like
from gpovs.io.tables.job_sheet import Entry, Outcome, read_entries
from gpovs.io.tables.outputs import outputs_from_table
from gpovs.io.tables.plans import plans_from_table
from gpovs.io.tables.replications import observations_from_table
from gpovs.numerics.seeds import seed_from
from gpovs.study.study import Study

# The relative precision that a result may lose when a spreadsheet saves it again.
_ROUNDING = 1e-8


def result_columns(study: Study) -> list[str]:
    """The names of the columns to fill in. Until its length is known, a list has one column."""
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


def record(study: Study, table: pd.DataFrame, *, correct: bool = False) -> dict[str, int]:
    """Tell the study a table's results, or none if any row is wrong. Return counts by outcome."""
    view = study.view
    entries = read_entries(table, view.planned, partial(_asked, study), view.setup.goal)
    filled = [entry for entry in entries if entry.outcome is not None]
    held = view.results
    outside = {x.job for x in filled if view.is_outside(x.job) and x.job not in held}
    new = _new_outcomes(study, [x for x in filled if x.job not in outside], correct)
    corrected = new.keys() - view.open
    values = {job: each for job, each in new.items() if not isinstance(each, str)}
    # By job, so that sorting the file changes nothing; and failures last, as they may close jobs.
    for job in sorted(corrected & held.keys()):
        study.withdraw(job)
    for job in sorted(values):
        study.tell(job, values[job])
    for job in sorted(new.keys() - values.keys()):
        if job in view.open:
            study.tell(job, SimulatorError(new[job]))
    counts = {
        "recorded": len(values.keys() - corrected),
        "failed": len(new.keys() - values.keys() - corrected),
        "repeated": len(filled) - len(new) - len(outside),
        "blank": len({entry.job for entry in entries} & set(view.open)),
    }
    rare = {"corrected": len(corrected), "outside": len(outside)}
    return counts | {name: count for name, count in rare.items() if count}


def replications_in(study: Study, table: pd.DataFrame) -> list[tuple[Any, Any]]:
    """Each row's decision and outputs. Every row is checked before any is returned."""
    view, space, goal = study.view, study.space, study.view.setup.goal
    plans = plans_from_table(table, space)
    points = [space.encode(x) for x in plans]
    if goal.plain:
        output = goal.output or next(iter(columns_like(table, "result")), None)
        seen = observations_from_table(table, space, output=output, pooled=False)
        if len(seen) != len(plans) or (seen.counts != 1).any():
            raise InputError(
                "This needs a row for each replication. To start from a table of means, name it "
                "under the key `data` in the study's .toml file."
            )
        values = seen.means.tolist()
        outputs: list[Any] = [{goal.output: y} for y in values] if goal.output else values
    else:
        outputs = outputs_from_table(table, goal)[1]
        reader = view.reader or goal.reader(outputs[0])
        values = [reader.read(*pair)[0] for pair in zip(points, outputs, strict=True)]
    for value in values:
        view.setup.check_value(value)
    return list(zip(plans, outputs, strict=True))


def _asked(study: Study, number: int) -> dict[str, Any]:
    job = study.view.job(number)
    return study.space.fields(job.x) | {"seed": seed_from(job.rng)}


def _new_outcomes(study: Study, entries: list[Entry], correct: bool) -> dict[int, Outcome]:
    """The outcomes that the study lacks. A conflicting one is an error, unless `correct` is set."""
    view, new = study.view, dict[int, Outcome]()
    told: dict[int, Any] = {
        job: value if view.setup.goal.plain else outputs
        for job, (value, outputs) in {**view.results, **view.withdrawn}.items()
    }
    first = next((each.outcome for each in entries if isinstance(each.outcome, dict)), None)
    reader = view.reader or (view.setup.goal.reader(first) if first else None)
    for entry in entries:
        job, outcome = entry.job, entry.outcome
        assert outcome is not None
        earlier: Outcome = new[job] if job in new else told.get(job, "failed")
        unanswered = job in view.open and job not in new
        if not unanswered and (
            _agree(outcome, earlier) or (job in view.withdrawn and isinstance(outcome, str))
        ):
            continue
        correctable = job in told and job not in new and not view.is_outside(job)
        if not (unanswered or (correct and correctable)):
            where, remedy = "in the study", "Restore that, or delete this row."
            if job in new:
                where = "in an earlier row"
            elif correctable:
                remedy = "To take the new result in its place, add --correct."
            elif job not in told:
                remedy = "Record the run with `gpovs add`, or delete this row."
            raise entry.error(
                f"job {job} is already {earlier!r} {where}, not {outcome!r}. {remedy}"
            )
        _check_possible(study, reader, entry)
        new[job] = outcome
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
        pairs = [(first[name], second[name]) for name in first.keys() & second.keys()]
        # Items are compared by name if both have names, and otherwise by position.
        return all(
            _agree(a, b) if type(a) is type(b) is dict else _agree(items_of(a), items_of(b))
            for a, b in pairs
        )
    if isinstance(first, str | dict) or isinstance(second, str | dict):
        return type(first) is type(second)
    return np.shape(first) == np.shape(second) and np.allclose(first, second, _ROUNDING, 0)
