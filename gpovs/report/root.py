"""A picture of a search for a root."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpovs.errors import InputError
from gpovs.policies.policy import LEVEL
from gpovs.report.style import ANSWER, ESTIMATE, TRUTH, plain
from gpovs.study.root_result import RootResult


def plot_root(result: RootResult, *, truth: float | None = None) -> Figure:
    """Where the search went, and near the answer, what it saw and what it believes.

    Args:
        result: From `find_root`.
        truth: The true root, to mark, if it is known.
    """
    if not isinstance(result, RootResult):
        raise InputError(f"plot_root draws a result of find_root, not a {type(result).__name__}.")
    space, window = result._study.space, _window(result)
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    path, means, belief = figure.subplots(1, 3)
    _draw_path(path, result)
    _draw_means(means, result, window)
    _draw_belief(belief, result, window)
    for ax in figure.axes:
        _mark_answer(ax, result, truth)
        ax.set_xlabel(plain(space.name))
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=space.integer))
    belief.set_xlim(means.get_xlim())
    figure.legend(*means.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle(plain(f"Root: {result._rows()['Root']}"))
    return figure


def _window(result: RootResult) -> tuple[float, float]:
    """The interval with as much again on each side, or the whole range if it holds no root."""
    space, (low, high) = result._study.space, result.interval
    if not result.found:
        return space.low, space.high
    # Matplotlib cannot draw an axis that is only a few floats long.
    reach = max(high - low, 3 if space.integer else 1e-9 * (space.high - space.low))
    return space.clip(low - reach), space.clip(high + reach)


def _draw_path(ax: Axes, result: RootResult) -> None:
    points = result.history[result._study.space.name]
    ax.plot(points, np.arange(1, len(points) + 1), ".", color=ESTIMATE, markersize=3)
    ax.set(title="Where it simulated", ylabel="replication")


def _draw_means(ax: Axes, result: RootResult, window: tuple[float, float]) -> None:
    model: Any = result.model
    seen, x = model.observations, model.tested
    shown = (seen.counts.numpy() > 0) & (window[0] <= x) & (x <= window[1])
    errors = 2 * (seen.variances / seen.counts).sqrt().nan_to_num(0.0).numpy()
    label = "sample mean ± 2 standard errors"
    means = seen.means.numpy()[shown]
    ax.errorbar(x[shown], means, errors[shown], fmt="o", color=ESTIMATE, markersize=4, label=label)
    ax.axhline(model.target, color="grey", linewidth=1, label="target")
    ax.update_datalim([(end, model.target) for end in window])
    ax.set(title="What it saw near the answer", ylabel=plain(result._output))


def _draw_belief(ax: Axes, result: RootResult, window: tuple[float, float]) -> None:
    model: Any = result.model
    x = np.union1d(model.tested.clip(*window), window)
    if model.space.integer:
        x = np.union1d(x, np.linspace(*window, 200).round())
    style = "steps-post" if model.space.integer else "default"
    ax.plot(x, [model.density.cdf(each) for each in x], color=ESTIMATE, drawstyle=style)
    ax.set(title="What it believes", ylabel="probability of having crossed", ylim=(-0.03, 1.03))


def _mark_answer(ax: Axes, result: RootResult, truth: float | None) -> None:
    if result.found:
        ax.axvspan(*result.interval, color=ANSWER, alpha=0.12, label=f"{LEVEL:.0%} interval")
        ax.axvline(result.best, color=ANSWER, label="answer", zorder=1)
    if truth is not None:
        ax.axvline(truth, color=TRUTH, linestyle=":", label="true root", zorder=1)
