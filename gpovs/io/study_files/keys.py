"""The keys of study.toml.

To add an option, add a field with the name of the Python keyword that it stands for. If only some
kinds of study take it, name them in `ONLY_FOR`.
"""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from gpovs.io.study_files.toml_file import Table

GOALS = ("minimize", "maximize", "tradeoff", "compare", "root")

# Each kind of study, as messages call it.
KINDS = {
    "optimize": "optimizing over [axes]",
    "select": "selecting from alternatives",
    "robust": "a study with scenarios",
    "tradeoff": 'goal = "tradeoff"',
    "compare": 'goal = "compare"',
    "root": 'goal = "root"',
}

ONLY_FOR = {
    "alternatives": ("select", "robust", "tradeoff", "compare"),
    "constraints": ("optimize", "robust", "tradeoff", "compare"),
    "constants": ("optimize", "robust", "tradeoff", "compare"),
    "depends_on": ("optimize", "robust", "tradeoff"),
    "start": ("optimize", "robust", "tradeoff"),
    "scenarios": ("robust",),
    "delta": ("select",),
    "confidence": ("select",),
    "common_random_numbers": ("select",),
    "outcome_range": ("select",),
    "cost": ("optimize", "select", "compare"),
    "subject_to": ("optimize", "select", "robust", "tradeoff"),
    "baseline": ("optimize", "select", "robust"),
    "gap_tolerance": ("optimize", "select", "robust"),
    "tolerance": ("select", "root"),
    "minimize": ("tradeoff",),
    "maximize": ("tradeoff",),
    "threshold": ("compare",),
    "target": ("root",),
    "rising": ("root",),
    "error_probability": ("root",),
}


def _whole(value: object) -> object:
    """A whole float as an int, since TOML reads 1e4 as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]
FileName = Annotated[str, Field(min_length=1)]
Label = str | bool | int | float
Decision = dict[str, Label | list[Label] | dict[str, Label]]
OneOrEach = float | list[float] | dict[str, float]

_LABELS = "a list of texts or numbers"
_EXPRESSIONS = 'an expression such as "80*agents", or a list of them'
_ONE_OR_EACH = "a number, or a list or table with one for each alternative"


class Bounds(Table):
    """An axis given by its ends."""

    low: int | float = Field(description="a number")
    high: int | float = Field(description="a number")
    step: int | float | None = Field(None, description="a number")


class TableKeys(Table):
    """A table's file, and how to read it."""

    file: str = Field(min_length=1, description="a file's name")
    column: str | None = Field(None, description="the name of a column")
    sheet: str | None = Field(None, description="the name of a workbook's sheet")
    header: Whole | None = Field(None, ge=0, description="a row's number, or 0 for no header")
    decimal: Literal[".", ","] | None = Field(None, description='"." or ","')
    delimiter: str | None = Field(None, description='one character, such as ";"')
    encoding: str | None = Field(None, description='an encoding, such as "cp1250"')


ForEachItem = int | float | list[int | float] | dict[str, int | float | str] | str
_FOR_EACH_ITEM = "a number, a list or table with one for each item, or the name of a table's file"


class ArrayKeys(Table):
    """An axis for each of some items."""

    items: Whole | list[Label] = Field(description="a count, or a list of labels")
    low: ForEachItem | None = Field(None, description=_FOR_EACH_ITEM)
    high: ForEachItem | None = Field(None, description=_FOR_EACH_ITEM)
    step: ForEachItem | None = Field(None, description=_FOR_EACH_ITEM)
    levels: list[Label] | None = Field(None, min_length=1, description=_LABELS)


class SimulatorKeys(Table):
    """The [simulator] table."""

    function: str | None = Field(None, description='text such as "simulator.py:simulate"')
    command: list[str] | None = Field(
        None, min_length=1, description='a list of texts, such as ["./model", "{seed}"]'
    )
    folders: str | None = Field(None, min_length=1, description='a folder\'s name, such as "runs"')
    workers: Whole | None = Field(None, ge=1, description="a whole number of at least 1")
    timeout: float | None = Field(None, gt=0, description="a positive number of seconds")
    retries: Whole | None = Field(None, ge=0, description="a whole number of at least 0")


class ProblemKeys(Table):
    """The keys that the command line reads itself."""

    goal: str = Field(description=f"one of: {', '.join(GOALS)}")
    axes: dict[str, list[Label] | dict[str, Any]] | None = Field(
        None, description="a table whose keys are each { low = 1, high = 9 } or a list of levels"
    )
    constraints: list[str] | None = Field(None, description='a list such as ["s < S"]')
    constants: dict[str, float | str | list[Any] | dict[str, Any]] | None = Field(
        None, description="a table whose keys are each a number, a list or a table's file"
    )
    alternatives: list[Label] | None = Field(None, description=_LABELS)
    scenarios: list[Label] | None = Field(None, description=_LABELS)
    storage: str | None = Field(None, min_length=1, description="a file's name")
    data: FileName | Annotated[list[FileName], Field(min_length=1)] | None = Field(
        None, description="the name of a table or a study's .db, or a list of them"
    )
    simulator: dict[str, Any] = Field({}, description="a table, headed [simulator]")


class StudyKeys(ProblemKeys):
    """All top-level keys, including those that are passed on to the study as keywords."""

    budget: Whole | None = Field(None, ge=1, description="a whole number of at least 1")
    time_limit: float | None = Field(None, gt=0, description="a positive number of seconds")
    gap_tolerance: float | None = Field(None, ge=0, description="a number of at least 0")
    objective: str | None = Field(None, description='text such as "80*agents + 5*sum(lost)"')
    subject_to: list[str] | dict[str, str] | str | None = Field(
        None, description='a list such as ["late <= 0.2"], or a table of limits by name'
    )
    depends_on: dict[str, str | list[str]] | None = Field(
        None, description='a table of expressions by output, such as { late = "cover @ staff" }'
    )
    start: list[Decision] | Decision | str | None = Field(
        None, description="a list of decisions, or the name of a table with a row for each"
    )
    baseline: Decision | Label | None = Field(
        None, description="a decision, such as { early = 4, late = 9 } or one of the alternatives"
    )
    minimize: list[str] | str | None = Field(None, description=_EXPRESSIONS)
    maximize: list[str] | str | None = Field(None, description=_EXPRESSIONS)
    tolerance: float | dict[str, float] | None = Field(
        None, description="a number, or a table with one for each thing that is limited"
    )
    seed: Whole | None = Field(None, ge=0, description="a whole number of at least 0")
    output: str | None = Field(
        None, description="the name of one output (to weigh several, give an objective)"
    )
    policy: str | None = Field(None, description="a policy's name")
    variance: OneOrEach | None = Field(None, description=_ONE_OR_EACH)
    delta: float | None = Field(None, description="a number")
    confidence: float | None = Field(None, description="a number such as 0.95")
    common_random_numbers: bool | None = Field(None, description="true or false")
    outcome_range: list[float] | None = Field(
        None, min_length=2, max_length=2, description="two numbers, such as [0, 1]"
    )
    cost: float | None = Field(None, description="a number")
    threshold: OneOrEach | None = Field(None, description=_ONE_OR_EACH)
    target: float | None = Field(None, description="a number")
    rising: bool | None = Field(None, description="true or false")
    error_probability: float | None = Field(None, description="a number such as 0.3")
