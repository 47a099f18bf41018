"""The picture that the lattice demos save."""

from __future__ import annotations

from functools import partial

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from gpovs.acquisition import DiscreteKnowledgeGradient
from gpovs.problems import Problem
from gpovs.report.effort import draw_samples
from gpovs.report.panels import figure_of
from gpovs.report.presenter import present
from gpovs.report.progress import draw_progress
from gpovs.report.slices import Slice
from gpovs.report.style import TRUTH, legend_below, plain, set_title
from gpovs.report.surface import draw_mean
from gpovs.study.result import Result

_CROSS = {"marker": "X", "s": 70, "color": TRUTH, "edgecolors": "white", "zorder": 5}


def overview(result: Result, *, truth: Problem | None = None) -> Figure:
    """Posterior mean, KG surface, sampled points and progress; with `truth`, the optimum too."""
    plane = present(result).planes()[0]
    maps = [partial(draw, result, plane) for draw in (draw_mean, _draw_gradient, draw_samples)]
    figure = figure_of([*maps, partial(draw_progress, result, truth)])
    figure.set_size_inches(12, 9.5)
    for ax in figure.axes[: len(maps)]:
        if truth is not None:
            optimum = np.array([result.space.encode(truth.optimum)])
            plane.mark(ax, optimum, label="true optimum", **_CROSS)
        legend_below(ax)
    figure.suptitle(plain(f"Best after {result.replications:,} replications: {result.label}"))
    return figure


def _draw_gradient(result: Result, plane: Slice, ax: Axes) -> None:
    study = result.view.setup
    kg = DiscreteKnowledgeGradient(study.signed(result.belief), study.space.points())
    values = kg(torch.from_numpy(plane.points)[:, None]).numpy()
    plane.draw(ax, values, "Purples", PowerNorm(1.0, vmin=0.0))
    plane.mark_answer(ax)
    set_title(ax, "Value of one more replication (KG)", plane.caption)
