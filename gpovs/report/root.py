"""A picture of a search for a root."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpovs.errors import InputError
from gpovs.report.panels import Panel, figure_of
from gpovs.report.style import (
    ANSWER,
    ESTIMATE,
    INTERVAL,
    TRUTH,
    legend_below,
    plain,
    set_title,
    shortened,
    tick_counts,
)
from gpovs.study.root.result import RootResult


def plot_root(result: RootResult, *, truth: float | None = None) -> Figure:
    """Where the search went, and near the answer, what it saw and what it believes.

    Args:
        result: From `find_root`.
        truth: The true root, to mark, if it is known.
    """
    if not isinstance(result, RootResult):
        raise InputError(f"plot_root draws a result of find_root, not a {type(result).__name__}.")
    figure = figure_of([partial(draw_path, result, truth), *near_panels(result, truth)], columns=3)
    figure.suptitle(plain(f"Root: {result.rows()['Root']}"))
    return figure


def near_panels(result: RootResult, truth: float | None) -> list[Panel]:
    return [partial(_draw_means, result, truth), partial(_draw_belief, result, truth)]


def _window(result: RootResult) -> tuple[float, float]:
    """The interval with as much again on each side, or the whole range if it holds no root."""
    space, (low, high) = result.space, result.interval
    if not result.found:
        return space.low, space.high
    # Matplotlib cannot draw an axis that is only a few floats long.
    reach = max(high - low, 3 if space.integer else 1e-9 * (space.high - space.low))
    return space.clip(low - reach), space.clip(high + reach)


def draw_path(result: RootResult, truth: float | None, ax: Axes) -> None:
    points = result.history[result.space.name]
    order = np.arange(1, len(points) + 1)
    ax.plot(points, order, ".", color=ESTIMATE, markersize=3, rasterized=True, label="simulated")
    ax.set_ylabel("replication")
    tick_counts(ax.yaxis)
    _finish(ax, result, truth, "Where it simulated")


def _draw_means(result: RootResult, truth: float | None, ax: Axes) -> None:
    model: Any = result.model
    window = _window(result)
    seen, x = model.observations, model.tested
    shown = (seen.counts.numpy() > 0) & (window[0] <= x) & (x <= window[1])
    errors = 2 * (seen.variances / seen.counts).sqrt().nan_to_num(0.0).numpy()
    label = "sample mean ± 2 standard errors"
    means = seen.means.numpy()[shown]
    ax.errorbar(x[shown], means, errors[shown], fmt="o", color=ESTIMATE, markersize=4, label=label)
    ax.axhline(model.target, color="grey", linewidth=1, label="target")
    ax.update_datalim([(end, model.target) for end in window])
    ax.set_ylabel(shortened(result.view.output_name))
    _finish(ax, result, truth, "What it saw near the answer")


def _draw_belief(result: RootResult, truth: float | None, ax: Axes) -> None:
    model: Any = result.model
    window = _window(result)
    x = np.union1d(model.tested.clip(*window), window)
    if model.space.integer:
        x = np.union1d(x, np.linspace(*window, 200).round())
    style = "steps-post" if model.space.integer else "default"
    crossed = [model.density.cdf(each) for each in x]
    ax.plot(x, crossed, color=ESTIMATE, drawstyle=style, label="belief")
    ax.set(ylabel="probability of having crossed", ylim=(-0.03, 1.03))
    _finish(ax, result, truth, "What it believes")


def _finish(ax: Axes, result: RootResult, truth: float | None, title: str) -> None:
    space = result.space
    if result.found:
        ax.axvspan(*result.interval, color=ANSWER, alpha=0.12, label=INTERVAL)
        ax.axvline(result.best, color=ANSWER, label="answer", zorder=1)
    if truth is not None:
        ax.axvline(truth, color=TRUTH, linestyle=":", label="true root", zorder=1)
    ax.set_xlabel(shortened(space.name))
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=space.integer))
    set_title(ax, title)
    legend_below(ax, 2)
