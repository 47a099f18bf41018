"""The answer beside its nearest rivals."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpovs.report import reading, robust, style
from gpovs.report.panels import Panel, plot
from gpovs.report.style import ANSWER, ESTIMATE, INTERVAL, MOST_NAMED, TRUTH
from gpovs.study.result import Result
from gpovs.study.robust.result import RobustResult
from gpovs.study.root.result import RootResult
from gpovs.study.standard.result import StandardResult


def plot_ranking(result: Result) -> Figure:
    """The answer and its runners-up, with intervals; against a standard, the closest calls."""
    return plot(result, ranking_panels, "A root has no runners-up. Use plot_root.")


def ranking_panels(result: Result) -> list[Panel]:
    if isinstance(result, RootResult):
        return []
    if isinstance(result, RobustResult):
        return [partial(robust.draw_scenarios, result)]
    return [partial(_draw_intervals, result)]


def contenders(result: Result) -> pd.DataFrame:
    """The ranking's first rows, or those whose side of a standard is the least certain."""
    table = reading.estimates(result)
    if isinstance(result, StandardResult):
        # Chances round to 0 or 1, and then the margin tells which calls are closer.
        doubt = (table["mean"] - table.threshold).abs(), (table.probability_above - 0.5).abs()
        table = table.iloc[np.sort(np.lexsort(doubt)[:MOST_NAMED])]
    return reading.named(result, table.head(MOST_NAMED))


def _draw_intervals(result: Result, ax: Axes) -> None:
    table = contenders(result)
    rows = np.arange(len(table))
    ax.hlines(rows, table.low, table.high, color=ESTIMATE, alpha=0.35, lw=4, label=INTERVAL)
    ax.plot(table["mean"], rows, "o", color=ESTIMATE, label="estimate")
    if isinstance(result, StandardResult):
        ax.vlines(table.threshold, rows - 0.5, rows + 0.5, color=TRUTH, lw=1, label="threshold")
        style.name_rows(ax, table.label)
        style.set_title(ax, "The closest calls")
    else:
        ax.plot(table["mean"].iloc[0], 0, "o", color=ANSWER)
        style.name_rows(ax, table.label, answer=0)
        style.set_title(ax, "The leaders")
    ax.set_xlabel(style.shortened(result.view.output_name))
    ax.locator_params("x", nbins=5)
    style.legend_below(ax, 2)
