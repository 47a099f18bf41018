"""Which panels, tables and words a result gets. A family's folder says how its own differ."""

from __future__ import annotations

from dataclasses import replace
from functools import partial, singledispatch

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gpovs.errors import InputError
from gpovs.report import effort, progress, reading, style, surface, tables
from gpovs.report.choices import step_sections
from gpovs.report.panels import Panel, Section, Table
from gpovs.report.plan import cover_panels, plan_section
from gpovs.report.slices import Slice, slices
from gpovs.report.style import ANSWER, ESTIMATE, INTERVAL, MOST_NAMED
from gpovs.spaces import Lattice
from gpovs.study.result import Result

_SLICES = 6


@singledispatch
def present(result: object) -> Presenter:
    """The presenter that is registered for this kind of result."""
    raise InputError(
        f"This needs a result, not a {type(result).__name__}. Pass study.result(), or for a "
        f"file, Study.load(path).result()."
    )


@present.register(Result)
class Presenter:
    """Shows a choice of the best decision. A list of panels is empty where none applies."""

    rivals_heading = "Runners-up"
    slices_remark = f"Slices through the answer, {_SLICES} at most. Each has its own colour scale."
    # Whether `result.best` is the answer, which pictures then pick out.
    marks_best = True

    def __init__(self, result: Result) -> None:
        self.result, self.output = result, result.view.output_name
        space = result.space.decisions
        self.lattice = space if isinstance(space, Lattice) else None

    @property
    def studied(self) -> Result:
        """The result over the points that were simulated, whose fit and failures are shown."""
        return self.result

    def task(self) -> str:
        """What the study is for, in words that its space completes."""
        setup, subject = self.result.view.setup, self.result.conclusion.subject
        name = setup.goal.formula.text if setup.goal.formula else self.output
        what = name if setup.goal.exact or setup.goal.ratios else f"the {subject} of {name}"
        return f"{setup.direction.capitalize()} {what} over"

    def overview(self) -> list[Section]:
        """What a manager reads, before the analyst's summary."""
        return self.plan_of(self.result) if type(self.result) is Result else []

    def plan_of(self, result: Result) -> list[Section]:
        if not (self.lattice and (self.lattice.arrays or result.view.setup.baseline)):
            return []
        return [replace(plan_section(result), panels=cover_panels(result)), *step_sections(result)]

    def findings(self) -> list[Section]:
        """What follows the answer, before any account of the search."""
        return [self.rivals()]

    def rivals(self) -> Section:
        return Section(self.rivals_heading, panels=self.ranking(), table=self.ranking_table())

    def leaders(self) -> pd.DataFrame:
        """The rows of the ranking that are worth showing."""
        return reading.named(self.result, reading.estimates(self.result).head(MOST_NAMED))

    def ranking_table(self) -> Table:
        return tables.ranking_table(self.result, self.leaders())

    def ranking(self) -> list[Panel]:
        return [self.draw_ranking]

    def draw_ranking(self, ax: Axes) -> None:
        table = self.leaders()
        rows = np.arange(len(table))
        ax.hlines(rows, table.low, table.high, color=ESTIMATE, alpha=0.35, lw=4, label=INTERVAL)
        ax.plot(table["mean"], rows, "o", color=ESTIMATE, label="estimate")
        points = self.result.conclusion.X[table.index.tolist()].tolist()
        decisions = [self.result.space.answer(self.result.space.decode(row)) for row in points]
        style.name_decisions(
            ax, self.result.space.decisions, decisions, 0 if self.marks_best else None
        )
        self.mark_ranking(table, ax)
        ax.set_xlabel(style.shortened(self.output))
        ax.locator_params("x", nbins=5)
        style.legend_below(ax, 2)

    def mark_ranking(self, table: pd.DataFrame, ax: Axes) -> None:
        ax.plot(table["mean"].iloc[0], 0, "o", color=ANSWER)
        style.set_title(ax, "The leaders")

    def planes(self) -> list[Slice]:
        return slices(self.lattice, self.result.best, _SLICES) if self.lattice else []

    def surface(self) -> list[Panel]:
        planes = self.planes()
        panels: list[Panel] = [partial(surface.draw_mean, self.result, each) for each in planes]
        if self.lattice and len(self.lattice.axes) == 2:
            panels.append(partial(surface.draw_deviation, self.result, planes[0]))
        return panels

    def progress(self) -> list[Panel]:
        return [self.draw_progress] if self.result.replications else []

    def draw_progress(self, ax: Axes) -> None:
        progress.draw_progress(self.result, None, ax)

    def effort(self) -> list[Panel]:
        if not self.result.replications:
            return []
        result, seen = self.result, reading.replications(self.result).pooled()
        panels: list[Panel] = [partial(effort.draw_busiest, result, seen, self.marks_best)]
        if self.lattice:
            (plane,) = slices(self.lattice, result.best)
            panels.append(partial(effort.draw_samples, result, plane, marks_best=self.marks_best))
        elif len(seen) > MOST_NAMED:
            panels.append(partial(effort.draw_concentration, seen))
        return panels
