"""Where the replications went."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpovs.observations import Observations
from gpovs.report import reading, root, style
from gpovs.report.panels import Panel, plot
from gpovs.report.slices import Slice, slices
from gpovs.report.style import ANSWER, ESTIMATE, MOST_NAMED, STAR
from gpovs.report.surface import mark_failures
from gpovs.spaces import Lattice
from gpovs.study.result import Result
from gpovs.study.root.result import RootResult
from gpovs.study.standard.result import StandardResult


def plot_effort(result: Result) -> Figure:
    """The most simulated decisions, and how the replications spread over all of them."""
    return plot(result, effort_panels, "Nothing has been simulated yet, so there is no effort.")


def effort_panels(result: Result) -> list[Panel]:
    if not result.replications:
        return []
    if isinstance(result, RootResult):
        return [partial(root.draw_path, result, None)]
    space, seen = reading.decisions(result), reading.replications(result).pooled()
    panels: list[Panel] = [partial(_draw_busiest, result, seen)]
    if isinstance(space, Lattice):
        panels.append(partial(draw_samples, result, slices(space, result.best)[0]))
    elif len(seen) > MOST_NAMED:
        panels.append(partial(_draw_concentration, seen))
    return panels


def draw_samples(result: Result, plane: Slice, ax: Axes) -> None:
    seen = reading.replications(result).pooled()
    X, counts = seen.X.numpy(), seen.counts.numpy()
    if len(plane.dims) == 1:
        ax.vlines(X[:, 0], 0, counts, color=ESTIMATE, lw=3)
        ax.set(ylabel="replications", ylim=(0, None))
        style.tick_counts(ax.yaxis)
    else:
        sizes = 22 * counts / max(1.0, counts.max() / 15)
        label = "area shows replications"
        plane.mark(ax, X, s=sizes, color=ESTIMATE, alpha=0.55, linewidths=0, label=label)
    plane.frame(ax)
    mark_failures(plane, ax, reading.failed_points(result))
    if not isinstance(result, StandardResult):
        plane.mark(ax, plane.centre[None], label="answer", **STAR)
    style.set_title(ax, "Simulated points" + ", projected" * (X.shape[1] > len(plane.dims)))
    style.legend_below(ax)


def _draw_busiest(result: Result, seen: Observations, ax: Axes) -> None:
    space, order = result.space, seen.counts.argsort(descending=True, stable=True)
    points, counts = seen.X[order[:MOST_NAMED]].tolist(), seen.counts[order[:MOST_NAMED]].numpy()
    answer = None if isinstance(result, StandardResult) else result.conclusion.X[0].tolist()
    colours = [ANSWER if point == answer else ESTIMATE for point in points]
    bars = ax.barh(range(len(points)), counts, color=colours, height=0.6)
    ax.bar_label(bars, fmt="{:,.0f}", padding=3, fontsize="small")
    labels = [space.describe(space.decode(point)) for point in points]
    style.name_rows(ax, labels, points.index(answer) if answer in points else None)
    ax.margins(x=0.2)
    ax.set_xlabel("replications")
    style.tick_counts(ax.xaxis)
    share = f"{len(points)} of {len(seen):,}, with {counts.sum() / result.replications:.0%} of all"
    style.set_title(ax, "The most simulated", share if len(points) < len(seen) else "")


def _draw_concentration(seen: Observations, ax: Axes) -> None:
    totals = np.append(0, np.sort(seen.counts.numpy())[::-1].cumsum())
    ax.plot(totals / totals[-1], color=ESTIMATE, label="this study")
    ax.plot([0, len(seen)], [0, 1], color="grey", ls=":", label="equal shares")
    ax.set(xlabel="decisions, from the most simulated", ylabel="share of replications")
    ax.yaxis.set_major_formatter("{x:.0%}")
    style.tick_counts(ax.xaxis)
    style.set_title(ax, "How the effort was shared")
    style.legend_below(ax)
