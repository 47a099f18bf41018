"""A trade-off: its efficient decisions."""

from __future__ import annotations

from functools import partial
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpovs.errors import InputError
from gpovs.report import reading, style
from gpovs.report.panels import Panel, Table, figure_of
from gpovs.report.presenter import Presenter, present
from gpovs.report.style import ANSWER, ESTIMATE, INTERVAL
from gpovs.study.frontier_result import FrontierResult
from gpovs.study.result import Result

_MOST_ROWS = 30


def plot_frontier(result: Result) -> Figure:
    """A trade-off's efficient decisions, with intervals; for three expressions, pair by pair."""
    if not isinstance(presenter := present(result), FrontierPresenter):
        raise InputError("Only a result of tradeoff has a frontier to draw.")
    return figure_of(presenter.ranking())


@present.register(FrontierResult)
class FrontierPresenter(Presenter):
    result: FrontierResult
    rivals_heading = "The trade-off"

    def task(self) -> str:
        goal = self.result.view.setup.goal
        aims = (f"{'more' if aim.sign > 0 else 'less'} {aim.name}" for aim in goal.aims)
        limits = "".join(f", with {limit.text}" for limit in goal.limits)
        return f"Trade {' against '.join(aims)}{limits}, over"

    def ranking(self) -> list[Panel]:
        pairs = combinations(range(len(self.result.view.setup.goal.aims)), 2)
        return [partial(self._draw, *pair) for pair in pairs]

    def ranking_table(self) -> Table:
        result, rows = self.result, self.result.shown(_MOST_ROWS)
        figures = [result.figures(row) for row in rows]
        names = [reading.decision_name(result, result.conclusion.X[row].tolist()) for row in rows]
        columns = {"Decision": names} | {
            name: [each[name].replace(f"{INTERVAL} ", "") for each in figures]
            for name in figures[0]
        }
        cut = f" These are {len(rows)} of the {len(result.order):,} in result.frontier."
        return Table(columns, f"With {INTERVAL}s." + cut * (len(rows) < len(result.order)))

    def surface(self) -> list[Panel]:
        return []

    def progress(self) -> list[Panel]:
        return []

    def _draw(self, across: int, up: int, ax: Axes) -> None:
        result, aims = self.result, self.result.view.setup.goal.aims
        (x, y), low, high = result.conclusion.aims[:, [across, up]].numpy()
        tried = result.ranking.iloc[:, -1].to_numpy() > 0
        order, line = np.argsort(x), "-" if len(aims) == 2 else "none"
        ax.plot(x[order], y[order], ls=line, color=ESTIMATE, lw=1)
        ax.plot(x[tried], y[tried], "o", color=ESTIMATE, ms=4, label="simulated")
        ax.plot(x[~tried], y[~tried], "o", color=ESTIMATE, mfc="white", ms=4, label="estimated")
        ax.plot(x[0], y[0], "*", color=ANSWER, ms=14, label="most balanced")
        # An interval far from any replication must not flatten the curve.
        ax.margins(0.08)
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        ax.vlines(x, low[1], high[1], color=ESTIMATE, alpha=0.3, label=INTERVAL)
        ax.hlines(y, low[0], high[0], color=ESTIMATE, alpha=0.3)
        ax.set(xlabel=style.shortened(aims[across].name), ylabel=style.shortened(aims[up].name))
        ax.locator_params("x", nbins=6)
        style.set_title(ax, "The efficient decisions", f"most balanced: {result.label}")
        style.legend_below(ax, 2)
