"""Which of a table's columns hold the inputs, the output, and a mean's count and spread."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pandas as pd

from gpovs.errors import InputError
from gpovs.io.tables.columns import (
    UNNAMED,
    among,
    comparable,
    find_column,
    folded,
    groups_of,
    listed,
    shown,
)
from gpovs.io.tables.dialects import RUN_NUMBER, SEEDS, STEP, counters_of, dialect_of

_COUNTS = ("count", "n")
_SPREADS = ("sd", "std", "stdev", "std dev", "standard deviation")
_ERRORS = ("sem", "se", "std err", "std error", "standard error")
RUN_COUNTERS: tuple[str, ...] = ("run", "run id", "run number", "run no", "iteration")
RUN_COUNTERS += ("rep", "replication", "replicate", "repetition")
_BOOKKEEPING = ("job", "id", *RUN_COUNTERS, *SEEDS, RUN_NUMBER, STEP)
# Words in a column's name that show it to be no standard deviation.
_AN_ERROR = re.compile(r"\b(sem?|std ?err(or)?|standard ?error)\b")
_ANOTHER_SPREAD = re.compile(r"\b(var|variance|ci ?\d*|half ?width)\b")


@dataclass(frozen=True)
class Roles:
    """The table's own names for its columns. A table of single replications has no `count`.

    A table of means has a `count`, and either a `spread` or a `standard_error`.
    """

    inputs: tuple[str, ...]
    output: str
    count: str | None
    spread: str | None
    standard_error: str | None


def assign_roles(
    table: pd.DataFrame,
    inputs: Sequence[str] | None,
    output: str | None,
    count: str | None,
    spread: str | None,
    standard_error: str | None = None,
) -> Roles:
    """Find the columns that are named, and choose the others by their usual names."""
    if not len(table):
        raise InputError(f"{table.attrs.get('source', 'The table')} has no rows of data. Add some.")
    given = [find_column(table, name) for name in inputs or ()]
    named = [output, count, spread, standard_error]
    output, count, spread, standard_error = named = [
        None if name is None else find_column(table, name) for name in named
    ]
    taken = [name for name in (*given, *named) if name is not None]
    for name in taken:
        if taken.count(name) > 1:
            raise InputError(f"Column {shown(name)} is asked for twice. Give each role its own.")
    rest = [name for name in table.columns if name not in taken and not is_bookkeeping(name)]
    if counters := counters_of(list(table.columns)):
        rest = [name for name in rest if name not in (counters.step, counters.agent)]
    by_agent = table.attrs.get("by_agent", ())
    rest = [name for name in rest if name not in by_agent]
    if dialect := dialect_of(list(table.columns)):
        output = output or _output_among([name for name in rest if name in dialect.outputs])
        given = given or [name for name in rest if name in dialect.inputs and name != output]
        inputs, rest = given, []
    count, spread, standard_error = _summaries(rest, count, spread, standard_error)
    rest = [name for name in rest if name not in (count, spread, standard_error)]
    rest = [name for name in rest if not (count and among([name], _SPREADS + _ERRORS))]
    if output is None:
        # A column that numbers the scenarios, as JaamSim's does, is no result.
        output = _output_among([name for name in rest if name != _scenario_number(table)])
    for name in (name for name in (*given, output) if name in by_agent):
        raise InputError(
            f"Column {shown(name)} differs between the agents of a run, and a run needs one value. "
            f"Use a column for the whole model, or first take the mean over each run's agents."
        )
    if inputs is None:
        results = [output, *table.attrs.get("within_runs", ())]
        given = _without_scenario_number(table, [name for name in rest if name not in results])
        _check_guessed(table, given)
    if not given:
        raise InputError("No column is left to be an input. Name some with inputs= or --inputs.")
    return Roles(tuple(given), output, count, spread, standard_error)


def is_bookkeeping(name: str) -> bool:
    return bool(among([name], _BOOKKEEPING)) or str(name).startswith(UNNAMED)


def has_summaries(names: Sequence[str]) -> bool:
    """Whether these columns hold a count, and a standard deviation or error, by their names."""
    return bool(among(names, _COUNTS) and among(names, _SPREADS + _ERRORS))


def _summaries(
    rest: Sequence[str], count: str | None, spread: str | None, error: str | None
) -> tuple[str | None, str | None, str | None]:
    """The count, spread and standard error columns. A count is used only with one of the others."""
    if spread and error:
        raise InputError("Give spread= or standard_error=, not both.")
    if spread:
        _check_is_a_deviation(spread)
    asked = count or spread or error
    if not (spread or error):
        spread = among(rest, _SPREADS)
        error = None if spread else among(rest, _ERRORS)
    if (count := count or among(rest, _COUNTS)) and (spread or error):
        return count, spread, error
    if asked:
        raise InputError(
            "Rows of means need both a count and a standard deviation or error. "
            "Name both columns, with count= and with spread= or standard_error=."
        )
    return None, None, None


def _check_is_a_deviation(spread: str) -> None:
    words = folded(re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]", " ", str(spread)))
    if re.search(r"\b(sd|std ?dev|stdev|deviation)\b", words):
        return
    if _AN_ERROR.search(words):
        raise InputError(
            f"Column {shown(spread)} looks like the standard error of a mean, but spread= is the "
            f"standard deviation of its replications. Use standard_error= or --standard-error."
        )
    if _ANOTHER_SPREAD.search(words):
        raise InputError(
            f"Column {shown(spread)} looks like a variance or an interval, but spread= is the "
            f"standard deviation of the replications. Convert it, or if it is one, rename it."
        )


def _scenario_number(table: pd.DataFrame) -> str | None:
    name = among(table.columns, ["scenario"])
    return name if name and table[name].dtype.kind in "iuf" else None


def _without_scenario_number(table: pd.DataFrame, inputs: list[str]) -> list[str]:
    """A scenario's number is an input only if the other inputs do not tell the scenarios apart."""
    if (number := _scenario_number(table)) not in inputs:
        return inputs
    others, scenarios = [name for name in inputs if name != number], groups_of(table[number])
    cells = (comparable(table[name]) for name in others)
    fixed = [each for each in cells if (groups_of(scenarios, each) == scenarios).all()]
    return others if fixed and (groups_of(*fixed) == scenarios).all() else inputs


def _output_among(rest: Sequence[str]) -> str:
    output = rest[0] if len(rest) == 1 else among(rest, ["value"])
    if output is None:
        choices = f"It could be any of {listed(rest)}" if rest else "No column is left for it"
        raise InputError(
            f"Which column is the output? {choices}. Name it with output= or --output."
        )
    return output


def _check_guessed(table: pd.DataFrame, inputs: Sequence[str]) -> None:
    """Refuse guessed inputs that look like a second output, or like bookkeeping."""
    measured = [name for name in inputs if _looks_measured(table[name])]
    # If every input looks measured, the design is continuous and none is suspect.
    doubtful = measured if len(measured) < len(inputs) else []
    doubtful += [name for name in inputs if len(inputs) > 1 and _looks_like_a_tally(table[name])]
    shuffled = [name for name in inputs if _looks_like_a_tally(table[name], in_any_order=True)]
    # If every input looks like a shuffled counter, the design is a Latin hypercube.
    doubtful += [name for name in shuffled if len(shuffled) < len(inputs) and name not in doubtful]
    doubtful += [name for name in inputs if among([name], ("count", *_SPREADS, *_ERRORS))]
    if doubtful:
        raise InputError(
            f"It is not clear whether {listed(doubtful)} should be among the inputs "
            f"({listed(inputs)}). Name the inputs with inputs= or --inputs."
        )


def _looks_measured(column: pd.Series) -> bool:
    """Whether a column holds fractions that seldom repeat, as an output would."""
    fractional = column.dtype.kind == "f" and (column % 1 > 0).any()
    return bool(fractional and column.nunique() > max(5, len(column) / 2))


def _looks_like_a_tally(column: pd.Series, *, in_any_order: bool = False) -> bool:
    """Whether a column counts the rows, or holds a time or text that differs in every row."""
    if len(column) <= 8 or comparable(column).nunique() < len(column):
        return False
    if column.dtype.kind not in "iuf":
        return True
    # Runs in parallel finish out of order, and those that crashed leave gaps.
    if in_any_order:
        return bool(column.sort_values().diff().median() == 1)
    return bool((column.diff().iloc[1:] == 1).all())


def seed_column(table: pd.DataFrame, taken: Collection[str]) -> str | None:
    """Of the columns that are not `taken`, the one that tells which rows share random numbers."""
    return among([name for name in table.columns if name not in taken], SEEDS)
