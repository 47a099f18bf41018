"""Where the replications went."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from gpovs.observations import Observations
from gpovs.report import reading, style
from gpovs.report.slices import Slice
from gpovs.report.style import ANSWER, ESTIMATE, MOST_NAMED
from gpovs.study.result import Result


def draw_samples(result: Result, plane: Slice, ax: Axes, marks_best: bool = True) -> None:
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
    plane.mark_failures(ax, reading.failed_points(result))
    if marks_best:
        plane.mark_answer(ax)
    style.set_title(ax, "Simulated points" + ", projected" * (X.shape[1] > len(plane.dims)))
    style.legend_below(ax)


def draw_busiest(result: Result, seen: Observations, marks_best: bool, ax: Axes) -> None:
    space, order = result.space, seen.counts.argsort(descending=True, stable=True)
    points, counts = seen.X[order[:MOST_NAMED]].tolist(), seen.counts[order[:MOST_NAMED]].numpy()
    answer = result.conclusion.X[0].tolist() if marks_best else None
    colours = [ANSWER if point == answer else ESTIMATE for point in points]
    bars = ax.barh(range(len(points)), counts, color=colours, height=0.6)
    ax.bar_label(bars, fmt="{:,.0f}", padding=3, fontsize="small")
    decisions = [space.decode(point) for point in points]
    style.name_decisions(ax, space, decisions, points.index(answer) if answer in points else None)
    ax.margins(x=0.2)
    ax.set_xlabel("replications")
    style.tick_counts(ax.xaxis)
    share = f"{len(points)} of {len(seen):,}, with {counts.sum() / result.replications:.0%} of all"
    style.set_title(ax, "The most simulated", share if len(points) < len(seen) else "")


def draw_concentration(seen: Observations, ax: Axes) -> None:
    totals = np.append(0, np.sort(seen.counts.numpy())[::-1].cumsum())
    ax.plot(totals / totals[-1], color=ESTIMATE, label="this study")
    ax.plot([0, len(seen)], [0, 1], color="grey", ls=":", label="equal shares")
    ax.set(xlabel="decisions, from the most simulated", ylabel="share of replications")
    ax.yaxis.set_major_formatter("{x:.0%}")
    style.tick_counts(ax.xaxis)
    style.set_title(ax, "How the effort was shared")
    style.legend_below(ax)
