"""The estimated mean over a lattice."""

from __future__ import annotations

from functools import partial

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure
from numpy.typing import NDArray
from torch import Tensor

from gpovs.models.finite import FiniteBelief
from gpovs.policies.policy import LEVEL
from gpovs.report import reading, standard
from gpovs.report.panels import Panel, plot
from gpovs.report.slices import Slice, slices
from gpovs.report.style import ESTIMATE, FAILURE, INTERVAL, STAR, legend_below, set_title, shortened
from gpovs.spaces import Lattice
from gpovs.study.result import Result
from gpovs.study.robust.result import RobustResult
from gpovs.study.standard.result import StandardResult

MOST_SLICES = 6


def plot_surface(result: Result) -> Figure:
    """The estimated mean over a lattice; above two axes, on up to six slices through the answer."""
    return plot(result, surface_panels, "Only a study of a Lattice has a surface to draw.")


def surface_panels(result: Result) -> list[Panel]:
    space = reading.decisions(result)
    if not isinstance(space, Lattice):
        return []
    if isinstance(result, StandardResult):
        return standard.lattice_panels(result)
    planes = slices(space, result.best, MOST_SLICES)
    panels: list[Panel] = [partial(draw_mean, result, plane) for plane in planes]
    if len(space.axes) == 2:
        panels.append(partial(_draw_deviation, result, planes[0]))
    return panels


def draw_mean(result: Result, plane: Slice, ax: Axes) -> None:
    X = _model_points(result, plane)
    mean, variance = (each.numpy() for each in result.model.marginals(X))
    if isinstance(model := result.model, FiniteBelief):
        # A flat prior's mean is no estimate.
        unseen = model.observations.counts[model.index_of(X)].numpy() == 0
        mean = np.where(unseen & np.isinf(variance), np.nan, mean)
    # Good values are bright and get most of the colours.
    minimizing = result.view.setup.direction == "minimize"
    cmap, power = ("viridis_r", 0.5) if minimizing else ("viridis", 2.0)
    plane.draw(ax, mean, cmap, PowerNorm(power))
    if len(plane.dims) == 1:
        low, high = (each.numpy() for each in model.interval(X, LEVEL))
        shade = ax.fill_between if plane.axes[0].ordered else ax.vlines
        shade(plane.points[:, 0], low, high, color=ESTIMATE, alpha=0.2, label=INTERVAL)
    _finish(result, plane, ax, f"Posterior mean of {shortened(result.view.output_name, 24)}")


def _draw_deviation(result: Result, plane: Slice, ax: Axes) -> None:
    variance = result.model.marginals(_model_points(result, plane))[1]
    plane.draw(ax, variance.sqrt().numpy(), "Blues", Normalize(vmin=0))
    _finish(result, plane, ax, "Its posterior standard deviation")


def mark_failures(plane: Slice, ax: Axes, points: NDArray[np.float64]) -> None:
    if len(points):
        plane.mark(ax, points, marker="X", s=60, color=FAILURE, ec="w", zorder=3, label="failed")


def _finish(result: Result, plane: Slice, ax: Axes, title: str) -> None:
    failed = reading.failed_points(result)[:, : len(plane.centre)]
    mark_failures(plane, ax, failed[plane.holds(failed)])
    plane.mark(ax, plane.centre[None], label="answer", **STAR)
    detail = plane.caption
    if isinstance(result, RobustResult):
        detail = f"under scenario {result.worst_scenario!r} {detail}"
    set_title(ax, title, detail)
    legend_below(ax)


def _model_points(result: Result, plane: Slice) -> Tensor:
    """The plane's points; if there are scenarios, under the answer's worst."""
    scenario = result.conclusion.X[:1, len(plane.centre) :].expand(len(plane.points), -1)
    return torch.cat([torch.from_numpy(plane.points), scenario], dim=1)
