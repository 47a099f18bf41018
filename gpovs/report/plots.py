"""Pictures of an optimization over a lattice."""

from __future__ import annotations

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from gpovs.acquisition import DiscreteKnowledgeGradient
from gpovs.problems import Problem
from gpovs.report.slices import Slice
from gpovs.report.style import ANSWER, ESTIMATE, TRUTH, plain
from gpovs.study.result import Result
from gpovs.study.study import Study


def overview(study: Study, *, truth: Problem | None = None) -> Figure:
    """Posterior mean, KG surface, sampled points and progress; with `truth`, the optimum too."""
    result = study.result()
    plane = Slice(study.space, result.best)
    figure = Figure(figsize=(12, 9), layout="constrained")
    (mean_ax, kg_ax), (samples_ax, progress_ax) = figure.subplots(2, 2)
    draw_mean(mean_ax, study, result, plane)
    draw_knowledge_gradient(kg_ax, study, result, plane)
    draw_samples(samples_ax, result, plane)
    samples_ax.sharex(mean_ax)
    if len(plane.dims) == 2:
        samples_ax.sharey(mean_ax)
    for ax in (mean_ax, kg_ax, samples_ax):
        plane.mark(ax, plane.centre[None], label="answer", **_STAR)
        if truth is not None:
            optimum = np.array([study.space.encode(truth.optimum)])
            plane.mark(ax, optimum, label="true optimum", **_CROSS)
    samples_ax.legend(loc="best")
    draw_progress(progress_ax, study, result, truth)
    figure.suptitle(plain(f"Best after {result.replications:,} replications: {result._label}"))
    return figure


_STAR = {"marker": "*", "s": 240, "color": ANSWER, "edgecolors": "white", "zorder": 4}
_CROSS = {"marker": "X", "s": 70, "color": TRUTH, "edgecolors": "white", "zorder": 5}


@torch.no_grad()
def draw_mean(ax: Axes, study: Study, result: Result, plane: Slice) -> None:
    mean, _ = result.model.marginals(torch.from_numpy(plane.points))
    # Good values are bright and get most of the colours.
    minimizing = study.direction == "minimize"
    cmap, power = ("viridis_r", 0.5) if minimizing else ("viridis", 2.0)
    plane.draw(ax, mean.numpy(), cmap, PowerNorm(power))
    ax.set_title(plain(f"Posterior mean{plane.caption}"))


def draw_knowledge_gradient(ax: Axes, study: Study, result: Result, plane: Slice) -> None:
    kg = DiscreteKnowledgeGradient(study._state.signed(result.model), study.space.points())
    values = kg(torch.from_numpy(plane.points)[:, None]).numpy()
    plane.draw(ax, values, "Purples", PowerNorm(1.0, vmin=0.0))
    ax.set_title(plain(f"Value of one more replication (KG){plane.caption}"))


def draw_samples(ax: Axes, result: Result, plane: Slice) -> None:
    seen = result.model.observations
    X, counts = seen.X[seen.counts > 0].numpy(), seen.counts[seen.counts > 0].numpy()
    sizes = 22 * counts / max(1.0, counts.max(initial=1) / 15)
    plane.mark(ax, X, s=sizes, color=ESTIMATE, alpha=0.55, linewidths=0, label="simulated")
    for dim, ruler in zip(plane.dims, (ax.xaxis, ax.yaxis), strict=False):
        ruler.set_label_text(plain(plane.space.names[dim]))
    projected = ", projected" if plane.caption else ""
    ax.set_title(f"Simulated points{projected} (area shows replications)")


def draw_progress(ax: Axes, study: Study, result: Result, truth: Problem | None) -> None:
    steps, answers = zip(*study._state.answers_over_time(result.replications, most=19), strict=True)
    means, low, high = np.array([[each.mean[0], each.low[0], each.high[0]] for each in answers]).T
    ax.plot(steps, means, color=ESTIMATE, marker=".", label="estimate for the answer")
    if truth is not None:
        actual = [truth.true_mean(study.space.decode(each.X[0])) for each in answers]
        ax.plot(steps, actual, color=ANSWER, marker=".", label="its true mean")
        ax.axhline(truth.true_mean(truth.optimum), color=TRUTH, ls="--", lw=1, label="true optimum")
    # The first intervals can be so wide that they would flatten everything else.
    later = np.concatenate([low[len(low) // 3 :], high[len(low) // 3 :]])
    shown = np.concatenate([ax.get_ylim(), later[np.isfinite(later)]])
    ax.fill_between(steps, low, high, color=ESTIMATE, alpha=0.15, lw=0, label="95% interval")
    ax.set_ylim(shown.min() - 0.03 * np.ptp(shown), shown.max() + 0.03 * np.ptp(shown))
    ax.set(title="Progress", xlabel="replications", ylabel=plain(result._output))
    ax.legend()
