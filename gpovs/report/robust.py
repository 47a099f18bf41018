"""A picture of a robust selection."""

from __future__ import annotations

from functools import partial

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from gpovs.errors import InputError
from gpovs.report import reading, style
from gpovs.report.panels import figure_of
from gpovs.report.style import INTERVAL, MOST_NAMED
from gpovs.study.result import Result
from gpovs.study.robust.result import RobustResult

# Beyond this many scenarios a legend would crowd out the picture.
_MOST_IN_LEGEND = 8


def plot_robust(result: Result) -> Figure:
    """The leading alternatives' means under each scenario, and where the replications went."""
    if not isinstance(result, RobustResult):
        raise InputError("plot_robust needs the result of select_robust.")
    return figure_of([partial(draw_scenarios, result), partial(_draw_counts, result)])


def draw_scenarios(result: Result, ax: Axes) -> None:
    pairs, scenarios = _pairs(result), result.space.scenarios
    means = result.model.marginals(pairs.flatten(0, 1))[0].reshape(pairs.shape[:2])
    table, rows = result.ranking.head(MOST_NAMED), np.arange(len(pairs))
    subject = reading.subject(result)
    ax.plot(table["mean"], rows, "k|", ms=13, label=f"expected {subject}")
    ax.hlines(rows, table.low, table.high, color="0.85", lw=9, zorder=0, label=f"its {INTERVAL}")
    for scenario, column in zip(scenarios.labels, means.T, strict=True):
        label = style.shortened(scenarios.describe(scenario), 20)
        if len(scenarios) > _MOST_IN_LEGEND:
            ax.plot(column, rows, "o", ms=3, color=style.ESTIMATE)
        else:
            ax.plot(column, rows, "o", ms=5, label=label)
    _name_leaders(result, ax)
    ax.set_xlabel(style.shortened(result.view.output_name))
    style.set_title(ax, "Posterior mean under each scenario")
    style.legend_below(ax, 2)


def _draw_counts(result: Result, ax: Axes) -> None:
    pairs, seen = _pairs(result), reading.replications(result).pooled()
    counts = ((pairs[:, :, None] == seen.X).all(dim=-1) * seen.counts).sum(dim=-1).numpy()
    for j, column in enumerate(counts.T):
        ax.barh(range(len(pairs)), column, left=counts[:, :j].sum(axis=1))
    _name_leaders(result, ax)
    style.tick_counts(ax.xaxis)
    style.set_title(ax, "Replications under each scenario")


def _pairs(result: Result) -> Tensor:
    """Each leader under each scenario, `leaders x scenarios x d`."""
    width = len(result.space.scenarios)
    pairs = result.conclusion.X[:MOST_NAMED, None].repeat(1, width, 1)
    pairs[..., -1] = torch.arange(width)
    return pairs


def _name_leaders(result: Result, ax: Axes) -> None:
    style.name_rows(ax, reading.named(result, result.ranking.head(MOST_NAMED)).label, answer=0)
