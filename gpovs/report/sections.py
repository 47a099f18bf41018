"""What the page says about each kind of study."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from gpovs.models import LatticeGP
from gpovs.report import reading, tables
from gpovs.report.effort import effort_panels
from gpovs.report.fit import NOTHING_TO_CHECK, fit_panels
from gpovs.report.panels import Panel
from gpovs.report.progress import progress_panels
from gpovs.report.ranking import ranking_panels
from gpovs.report.root import near_panels
from gpovs.report.surface import MOST_SLICES, surface_panels
from gpovs.report.tables import Table
from gpovs.study.result import Result, count_of
from gpovs.study.root.result import RootResult
from gpovs.study.standard.result import StandardResult


@dataclass(frozen=True)
class Section:
    heading: str
    text: str = ""
    panels: Sequence[Panel] = ()
    table: Table | None = None


def introduction(result: Result) -> str:
    """The study's task, and how it was run."""
    study, output = result.view.setup, result.view.output_name
    if isinstance(result, RootResult):
        task = f"Find where the mean of {output} reaches its target, among the"
    elif isinstance(result, StandardResult):
        task = f"Compare the mean of {output} with a standard, for"
    else:
        task = f"{study.direction.capitalize()} the {reading.subject(result)} of {output} over"
    policy = type(study.policy).__name__
    waiting = len(result.view.open)
    status = f" Still without a result: {count_of(waiting, 'job')}." * bool(waiting)
    return f"{task} {study.space!r}. Policy {policy}, seed {study.seed}.{status}"


def sections(result: Result) -> list[Section]:
    """Those that apply, in the page's order."""
    pictured = [
        _surface(result),
        Section("Progress", panels=progress_panels(result)),
        Section("Where the effort went", panels=effort_panels(result)),
    ]
    shown = [section for section in pictured if section.panels]
    return [_rivals(result), *shown, _fit(result), _failures(result)]


def _rivals(result: Result) -> Section:
    if isinstance(result, RootResult):
        return Section("Near the answer", panels=near_panels(result, None))
    heading = "Closest calls" if isinstance(result, StandardResult) else "Runners-up"
    return Section(heading, panels=ranking_panels(result), table=tables.ranking_table(result))


def _surface(result: Result) -> Section:
    text = ""
    if len(reading.decisions(result).names) > 2:
        text = (
            "This slice passes through the point whose side is the least certain."
            if isinstance(result, StandardResult)
            else f"Slices through the answer, {MOST_SLICES} at most. Each has its own colour scale."
        )
    return Section("Surface", text, surface_panels(result))


def _fit(result: Result) -> Section:
    model, panels = result.model, fit_panels(result)
    advice = "If it suits the simulator, the points follow the dotted line."
    text = f"The model is {type(model).__name__}. {advice if panels else NOTHING_TO_CHECK}"
    table = tables.hyperparameter_table(model) if isinstance(model, LatticeGP) else None
    return Section("Model fit", text, panels, table)


def _failures(result: Result) -> Section:
    if result.failures.empty:
        return Section("Failures", "No call to the simulator failed.")
    return Section("Failures", table=tables.failure_table(result))
