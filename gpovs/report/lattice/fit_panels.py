"""The pictures on a fit's page."""

from __future__ import annotations

import math
from typing import cast

import numpy as np
import torch
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import chi2

from gpovs.models import LatticeGP
from gpovs.policies.gap import LEVEL
from gpovs.report import style, surface
from gpovs.report.fit import draw_normal_quantiles
from gpovs.report.slices import Slice, mark_levels
from gpovs.report.style import ANSWER, ESTIMATE, INTERVAL, MOST_NAMED, TRUTH
from gpovs.solve.lattice.fit_summary import FitSummary
from gpovs.spaces import Lattice

_FEWEST_SPREADS = 3
# An open interval is drawn this many times beyond all that is finite.
_BEYOND = 3.0


def lattice_of(summary: FitSummary) -> Lattice:
    return cast(Lattice, summary.model.space)


def _widths(summary: FitSummary) -> dict[str, float]:
    """Each axis's width. Any two labels are 1 apart."""
    axes = lattice_of(summary).axes
    return {a.name: float(np.ptp(a.coordinates) or 1) if a.ordered else 1.0 for a in axes}


def by_influence(summary: FitSummary) -> list[str]:
    """The axes' names, from the shortest lengthscale for its width to the longest."""
    lengths, widths = summary.hyperparameters["lengthscale"], _widths(summary)
    return sorted(lengths, key=lambda name: lengths[name] / widths[name])


def draw_lengthscales(summary: FitSummary, ax: Axes) -> None:
    names, widths = by_influence(summary)[:MOST_NAMED], _widths(summary)
    lengths = summary.hyperparameters["lengthscale"]
    given = summary.intervals["lengthscale"] if summary.intervals else {}
    rows = [[lengths[name], *(given.get(name) or [math.nan] * 2)] for name in names]
    table = np.array(rows) / np.array([widths[name] for name in names])[:, None]
    finite = np.append(table[(table > 0) & np.isfinite(table)], 1.0)
    left, right = finite.min() / _BEYOND, finite.max() * _BEYOND
    (estimates, low, high), places = table.clip(left, right).T, np.arange(len(names))
    if np.isfinite(low).any():
        ax.hlines(places, low, high, color=ESTIMATE, alpha=0.35, lw=4, label=INTERVAL)
    ax.plot(estimates, places, "o", color=ESTIMATE, label="estimate")
    label = "no limit"
    for ends, edge, marker in ((low, left, "<"), (high, right, ">")):
        if (open_ := ends == edge).any():
            ax.plot(ends[open_], places[open_], marker, color=ANSWER, label=label)
            label = ""
    ax.axvline(1, color="grey", lw=1, ls=":")
    ax.set(xscale="log", xlabel="lengthscale as a multiple of the input's width")
    style.plain_log_ticks(ax.xaxis)
    style.name_rows(ax, names)
    cut = f"the {len(names)} shortest; " * (len(names) < len(lengths))
    style.set_title(ax, "Lengthscales", f"{cut}the mean changes fastest along the shortest")
    style.legend_below(ax)


def draw_error_quantiles(z: NDArray[np.float64], ax: Axes) -> None:
    """z holds each point's standardized leave-one-out error."""
    draw_normal_quantiles(z, ax, "points", "the model")
    ax.set_ylabel("standardized error")
    style.set_title(ax, "Are the errors as large as predicted?", "steeper means overconfident")


def draw_errors_along(summary: FitSummary, z: NDArray[np.float64], dim: int, ax: Axes) -> None:
    axis, x = lattice_of(summary).axes[dim], summary.model.observations.X[:, dim].numpy()
    reach, most = ndtri(0.5 + LEVEL / 2), max(3, 1.1 * abs(z).max())
    ax.axhspan(-reach, reach, color=ESTIMATE, alpha=0.1, label=f"should hold {LEVEL:.0%}")
    ax.axhline(0, color="grey", lw=1, ls=":")
    ax.scatter(x, z, s=12, c=np.where(abs(z) > reach, ANSWER, ESTIMATE).tolist(), rasterized=True)
    mark_levels(ax.xaxis, axis)
    ax.set(ylabel="standardized leave-one-out error", ylim=(-most, most))
    style.set_title(ax, f"Errors along {style.shortened(axis.name, 28)}")
    style.legend_below(ax)


def has_spreads(model: LatticeGP) -> bool:
    return int((model.observations.spreads > 0).sum()) >= _FEWEST_SPREADS


@torch.no_grad()
def draw_spreads(model: LatticeGP, ax: Axes) -> None:
    """Each point's sample variance is λ·χ²/freedoms, which gives the range that it should be in."""
    seen = model.observations.rows(model.observations.counts > 1)
    freedoms, means = seen.counts.numpy() - 1, seen.means.numpy()
    fitted, observed = (
        model.noise_at(seen.X).sqrt().numpy(),
        (seen.spreads.numpy() / freedoms) ** 0.5,
    )
    low, high = (fitted * (end / freedoms) ** 0.5 for end in chi2.interval(LEVEL, freedoms))
    inside = (low <= observed) & (observed <= high)
    ax.vlines(means, low, high, color=ESTIMATE, alpha=0.25, label=INTERVAL, rasterized=True)
    ax.plot(means, fitted, "_", color="grey", label="fitted noise sd")
    for label, colour, part in (("inside it", ESTIMATE, inside), ("outside", ANSWER, ~inside)):
        ax.plot(means[part], observed[part], ".", color=colour, label=label)
    ax.set(xlabel="sample mean", ylabel="sample standard deviation", ylim=(0, None))
    ax.locator_params("x", nbins=6)
    style.set_title(
        ax, "Is the noise as large as fitted?", f"{inside.sum():,} of {len(seen):,} inside"
    )
    style.legend_below(ax, 2)


def draw_surface(summary: FitSummary, plane: Slice, ax: Axes) -> None:
    model, X = summary.model, torch.from_numpy(plane.points)
    surface.draw_values(model, X, model.marginals(X)[0].numpy(), summary.direction, plane, ax)
    seen = model.observations.X.numpy()
    if len(plane.dims) == 1:
        ax.plot(seen[:, 0], model.observations.means, "x", color=TRUTH, label="sample mean")
    elif (within := plane.holds(seen)).any():
        plane.mark(ax, seen[within], s=14, color="white", ec="black", lw=0.6, label="simulated")
    plane.mark_answer(ax)
    style.set_title(ax, f"Estimated mean of {style.shortened(summary.output, 24)}", plane.caption)
    style.legend_below(ax)
