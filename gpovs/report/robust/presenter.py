"""How a robust selection is shown."""

from __future__ import annotations

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from gpovs.errors import InputError
from gpovs.report import reading, style
from gpovs.report.limits import LimitedPresenter
from gpovs.report.panels import Section, Table, figure_of
from gpovs.report.presenter import Presenter, present
from gpovs.report.slices import Slice
from gpovs.report.style import INTERVAL, MOST_NAMED
from gpovs.study.result import Result
from gpovs.study.robust.result import RobustLimitedResult, RobustResult

# Beyond this many scenarios a legend would crowd out the picture.
_MOST_IN_LEGEND = 8


def plot_robust(result: Result) -> Figure:
    """The leading alternatives' means under each scenario, and where the replications went."""
    result = result.of_pairs if isinstance(result, RobustLimitedResult) else result
    if not isinstance(result, RobustResult):
        raise InputError("plot_robust needs the result of select_robust.")
    presenter = RobustPresenter(result)
    return figure_of([presenter.draw_ranking, presenter.draw_counts])


@present.register(RobustLimitedResult)
class RobustLimitedPresenter(LimitedPresenter):
    result: RobustLimitedResult

    @property
    def studied(self) -> Result:
        return self.result.of_pairs


@present.register(RobustResult)
class RobustPresenter(Presenter):
    result: RobustResult

    def overview(self) -> list[Section]:
        return self.plan_of(self.result.of_decisions)

    def ranking_table(self) -> Table:
        table = super().ranking_table()
        remark = "Replications are those under each decision's worst scenario."
        return Table(table.columns, f"{table.caption} {remark}".lstrip())

    def planes(self) -> list[Slice]:
        planes = super().planes()
        for plane in planes:
            plane.caption = f"under scenario {self.result.worst_scenario!r} {plane.caption}"
        return planes

    def draw_ranking(self, ax: Axes) -> None:
        pairs, scenarios = self._pairs(), self.result.space.scenarios
        means = self.result.belief.marginals(pairs.flatten(0, 1))[0].reshape(pairs.shape[:2])
        table, rows = self.result.ranking.head(MOST_NAMED), np.arange(len(pairs))
        expected, its = f"expected {self.result.conclusion.subject}", f"its {INTERVAL}"
        ax.plot(table["mean"], rows, "k|", ms=13, label=expected)
        ax.hlines(rows, table.low, table.high, color="0.85", lw=9, zorder=0, label=its)
        for scenario, column in zip(scenarios.labels, means.T, strict=True):
            label = style.shortened(scenarios.describe(scenario), 20)
            if len(scenarios) > _MOST_IN_LEGEND:
                ax.plot(column, rows, "o", ms=3, color=style.ESTIMATE)
            else:
                ax.plot(column, rows, "o", ms=5, label=label)
        style.name_rows(ax, self.leaders().label, answer=0)
        ax.set_xlabel(style.shortened(self.output))
        style.set_title(ax, "Posterior mean under each scenario")
        style.legend_below(ax, 2)

    def draw_counts(self, ax: Axes) -> None:
        pairs, seen = self._pairs(), reading.replications(self.result).pooled()
        counts = ((pairs[:, :, None] == seen.X).all(dim=-1) * seen.counts).sum(dim=-1).numpy()
        for j, column in enumerate(counts.T):
            ax.barh(range(len(pairs)), column, left=counts[:, :j].sum(axis=1))
        style.name_rows(ax, self.leaders().label, answer=0)
        style.tick_counts(ax.xaxis)
        style.set_title(ax, "Replications under each scenario")

    def _pairs(self) -> Tensor:
        """Each leader under each scenario, `leaders x scenarios x d`."""
        width = len(self.result.space.scenarios)
        pairs = self.result.conclusion.X[:MOST_NAMED, None].repeat(1, width, 1)
        pairs[..., -1] = torch.arange(width)
        return pairs
