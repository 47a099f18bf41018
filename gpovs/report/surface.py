"""The estimated mean over a lattice."""

from __future__ import annotations

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from numpy.typing import NDArray
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.policies.gap import LEVEL
from gpovs.report import reading
from gpovs.report.slices import Slice
from gpovs.report.style import ESTIMATE, INTERVAL, legend_below, set_title, shortened
from gpovs.study.result import Result


def draw_mean(result: Result, plane: Slice, ax: Axes) -> None:
    model, X = result.belief, _model_points(result, plane)
    mean, variance = (each.numpy() for each in model.marginals(X))
    if np.isinf(variance).any():
        # A flat prior's mean is no estimate.
        seen = set(map(tuple, model.observations.X[model.observations.counts > 0].tolist()))
        unseen = np.array([tuple(x) not in seen for x in X.tolist()])
        mean = np.where(unseen & np.isinf(variance), np.nan, mean)
    draw_values(model, X, mean, result.view.setup.direction, plane, ax)
    name = shortened(result.view.output_name, 24)
    finish(result, plane, ax, "Estimated mean" if name == "value" else f"Estimated mean of {name}")


def draw_values(
    model: Belief, X: Tensor, mean: NDArray[np.float64], direction: str, plane: Slice, ax: Axes
) -> None:
    """The model's `mean` at the plane's points X, with its interval if the plane is a line."""
    # Good values are bright and get most of the colours.
    cmap, power = ("viridis_r", 0.5) if direction == "minimize" else ("viridis", 2.0)
    plane.draw(ax, mean, cmap, PowerNorm(power))
    if len(plane.dims) == 1:
        low, high = (each.numpy() for each in model.interval(X, LEVEL))
        shade = ax.fill_between if plane.axes[0].ordered else ax.vlines
        shade(plane.points[:, 0], low, high, color=ESTIMATE, alpha=0.2, label=INTERVAL)


def draw_deviation(result: Result, plane: Slice, ax: Axes) -> None:
    variance = result.belief.marginals(_model_points(result, plane))[1]
    plane.draw(ax, variance.sqrt().numpy(), "Blues", Normalize(vmin=0))
    finish(result, plane, ax, "Its standard error")


def finish(result: Result, plane: Slice, ax: Axes, title: str) -> None:
    failed = reading.failed_points(result)[:, : len(plane.centre)]
    plane.mark_failures(ax, failed[plane.holds(failed)])
    plane.mark_answer(ax)
    set_title(ax, title, plane.caption)
    legend_below(ax)


def _model_points(result: Result, plane: Slice) -> Tensor:
    """The plane's points; if there are scenarios, under the answer's worst."""
    scenario = result.conclusion.X[:1, len(plane.centre) :].expand(len(plane.points), -1)
    return torch.cat([torch.from_numpy(plane.points), scenario], dim=1)
