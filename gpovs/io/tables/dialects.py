"""Tables as other tools write them, whose columns have known roles."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpovs.errors import InputError
from gpovs.io.tables.columns import (
    OPTUNA_PREFIX,
    TOTALS,
    UNNAMED,
    among,
    columns_like,
    comparable,
    find_column,
    folded,
    groups_of,
    numbers,
    numbers_or_nan,
    refuse_cells,
)
from gpovs.io.tables.missing import missing_cells
from gpovs.wording import count_of

RUN_NUMBER, STEP = "[run number]", "[step]"
SEEDS = ("seed", "rng", "random seed", "rng seed")
_STATES = {each: each for each in ("complete", "pruned", "running", "waiting")} | {"fail": "failed"}

Finished = tuple[pd.DataFrame, list[str]]


class Dialect(NamedTuple):
    """The columns that can be decisions, and those that can be results."""

    inputs: list[str]
    outputs: list[str]


class Counters(NamedTuple):
    """The columns that tell a row's run, and in that run its step and its agent."""

    run: list[str]
    step: str | None
    agent: str | None


def dialect_of(columns: Sequence[str]) -> Dialect | None:
    """The roles of the columns of an Optuna or a NetLogo BehaviorSpace table, or else None."""
    names = [name for name in columns if isinstance(name, str)]
    inputs = [name for name in names if folded(name).startswith(OPTUNA_PREFIX)]
    if inputs and {"number", "state"} & {*map(folded, names)}:
        return Dialect(inputs, [name for name in names if folded(name).startswith("value")])
    if RUN_NUMBER in names and STEP in names:
        step = names.index(STEP)
        return Dialect(names[names.index(RUN_NUMBER) + 1 : step], names[step + 1 :])
    return None


def counters_of(columns: Sequence[str]) -> Counters | None:
    """The counter columns of a BehaviorSpace table or of Mesa's `batch_run`, or else None."""
    if (dialect := dialect_of(columns)) and STEP in columns:
        return Counters([RUN_NUMBER, *dialect.inputs], STEP, None)
    run, iteration, step, agent = (
        among(columns, [name]) for name in ("run id", "iteration", "step", "agent id")
    )
    # Anyone's table may have a run_id, beside a step that is a decision.
    if run is None or not (folded(run) == "runid" or iteration or agent):
        return None
    return Counters(list(filter(None, [run, iteration, among(columns, SEEDS)])), step, agent)


def finished_runs(table: pd.DataFrame, inputs: Collection[str] = ()) -> Finished:
    """A row for each run that the tool finished, and a sentence on any rows that are left out.

    `inputs` names the decision's columns, if they are known.
    """
    if not len(table) or not table.columns.is_unique:
        return table, []
    decision = [column for name in inputs for column in columns_like(table, name)]
    if not _ends_with_totals(table, decision):
        return _by_tool(table, decision)
    kept, notes = _by_tool(table[:-1], decision)
    return kept, [f"Left out as a summary of the others: row {table.index[-1]}.", *notes]


def _ends_with_totals(table: pd.DataFrame, decision: list[str]) -> bool:
    """Whether the first column, which numbers the runs, ends with a word such as "Total"."""
    if len(table) < 3 or not len(table.columns) or (first := table.columns[0]) in decision:
        return False
    if folded(table[first].iloc[-1]) not in (*TOTALS, "mean", "average"):
        return False
    return bool(np.isfinite(numbers_or_nan(table[:-1], first)).all())


def _by_tool(table: pd.DataFrame, decision: list[str]) -> Finished:
    columns = list(table.columns)
    if (counters := counters_of(columns)) and (counters.step or counters.agent):
        return _one_row_a_run(table, counters._replace(run=[*counters.run, *decision]))
    if dialect_of(columns) and columns_like(table, "state"):
        return _complete_trials(table)
    scenario, replication = among(columns, ["scenario"]), among(columns, ["replication"])
    if scenario and replication:
        return _without_summaries(table, scenario, replication)
    return table, []


def _complete_trials(table: pd.DataFrame) -> Finished:
    column = find_column(table, "state")
    spelt = [folded(each).removeprefix("trialstate.") for each in table[column]]
    states = pd.Series([_STATES.get(each) for each in spelt], dtype=object)
    refuse_cells(table, column, states.isna(), "is not the state of a trial. Correct it.")
    kept = (states == "complete").to_numpy()
    counts = states[~kept].value_counts().items()
    note = f"Trials that were left out: {', '.join(f'{n:,} {state}' for state, n in counts)}."
    if not kept.any():
        raise InputError(f"No trial is complete. {note} Run some to the end.")
    return (table, []) if kept.all() else (table[kept], [note])


def _without_summaries(table: pd.DataFrame, scenario: str, replication: str) -> Finished:
    """Drop JaamSim's summary rows, which follow each scenario and have no replication number."""
    blank = missing_cells(table[replication])
    summary = blank & table[scenario].isin(table[scenario][~blank]).to_numpy()
    if not summary.any():
        return table, []
    note = (
        f"Left out as a scenario's summary: {count_of(summary.sum(), 'row')} with no replication."
    )
    return table[~summary], [note]


def _one_row_a_run(table: pd.DataFrame, counters: Counters) -> Finished:
    """Each run's last step. A column that differs between its agents becomes a list.

    The table's `attrs` then list the columns that change `within_runs`, and those that differ
    `by_agent`.
    """
    steps = numbers(table, counters.step) if counters.step else np.zeros(len(table))
    runs = _run_of_each_row(table, counters, steps)
    if runs.max() + 1 == len(table):
        return table, []
    last = steps == pd.Series(steps).groupby(runs).transform("max").to_numpy()
    free = [c for c in table.columns if c not in counters and not str(c).startswith(UNNAMED)]
    changing = [column for column in free if _varies(table[column], runs)]
    ends, runs = table[last], runs[last]
    by_agent = [c for c in changing if counters.agent and _varies(ends[c], runs)]
    first = ~pd.Series(runs).duplicated().to_numpy()
    kept = ends[first].copy()
    for column in by_agent:
        kept[column] = ends[column].groupby(runs, sort=False).agg(tuple).to_numpy()
    kept.attrs |= {"within_runs": changing, "by_agent": by_agent}
    notes = [f"Only the last step of each of the {len(kept):,} runs is used."] * (not last.all())
    if counters.agent and not first.all():
        notes.append(
            f"The {len(ends):,} rows for agents are {count_of(len(kept), 'run')}. Each counts once."
        )
    return kept, notes


def _run_of_each_row(table: pd.DataFrame, counters: Counters, steps: np.ndarray) -> np.ndarray:
    """Each row's run number, from 0. Joined batches reuse counters, so a restart is a new run."""
    named = groups_of(*(comparable(table[column]) for column in counters.run))
    places = groups_of(steps, *([comparable(table[counters.agent])] if counters.agent else []))
    starts = places == pd.Series(places).groupby(named).transform("first").to_numpy()
    if counters.agent:
        # Agents of two kinds may share a number.
        starts &= np.diff(named, prepend=-1) != 0
    runs = groups_of(named, pd.Series(starts).groupby(named).cumsum())
    if counters.step and not counters.agent:
        again = pd.Series(groups_of(runs, places)).duplicated().to_numpy()
        if again.any():
            cells = (comparable(table[c]) for c in table if not str(c).startswith(UNNAMED))
            again = again & ~pd.Series(groups_of(*cells)).duplicated().to_numpy()
        problem = f"comes twice in one run. Give each run its own {counters.run[0]}."
        refuse_cells(table, counters.step, again, problem)
    return runs


def _varies(cells: pd.Series, runs: np.ndarray) -> bool:
    return bool(groups_of(runs, comparable(cells)).max() > runs.max())
