"""How the answer changed as the results came in."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpovs.models import LatticeGP
from gpovs.problems import Problem
from gpovs.report import reading, style
from gpovs.report.panels import Panel, plot
from gpovs.report.style import ANSWER, ESTIMATE, INTERVAL, TRUTH
from gpovs.study.result import Result
from gpovs.study.root.result import RootResult
from gpovs.study.standard.result import StandardResult

_MOMENTS, _FEWEST_MOMENTS = 19, 3
# A GP is fitted afresh at each moment, so beyond this many points it gets fewer moments.
_CHEAP_FIT = 150


def plot_progress(result: Result) -> Figure:
    """The answer's estimate and interval, recomputed at up to 19 moments of the study.

    For a comparison with a standard, it is the expected number of wrong verdicts.
    """
    return plot(result, progress_panels, "Nothing has been simulated yet, so there is no progress.")


def progress_panels(result: Result) -> list[Panel]:
    if not result.replications:
        return []
    if isinstance(result, StandardResult):
        return [partial(_draw_mistakes, result)]
    return [partial(draw_progress, result, None)]


def draw_progress(result: Result, truth: Problem | None, ax: Axes) -> None:
    space, (steps, answers) = result.space, _answers(result)
    means, low, high = np.array([[each.mean[0], each.low[0], each.high[0]] for each in answers]).T
    ax.plot(steps, means, color=ESTIMATE, marker=".", label="estimate")
    if truth is not None:
        actual = [truth.true_mean(space.decode(each.X[0])) for each in answers]
        ax.plot(steps, actual, color=ANSWER, marker=".", label="its true mean")
        ax.axhline(truth.true_mean(truth.optimum), color=TRUTH, ls="--", lw=1, label="true optimum")
    if isinstance(result, RootResult):
        title, quantity = "The root", space.name
    else:
        title, quantity = f"The answer's {reading.subject(result)}", result.view.output_name
        _mark_changes(result, steps, answers, ax)
    # The first intervals can be so wide that they would flatten everything else.
    later = np.concatenate([low[len(low) // 3 :], high[len(low) // 3 :]])
    shown = np.concatenate([ax.get_ylim(), later[np.isfinite(later)]])
    shade = ax.fill_between if np.isfinite(high - low).sum() > 1 else ax.vlines
    shade(steps, low, high, color=ESTIMATE, alpha=0.2, label=INTERVAL)
    ax.set_ylim(shown.min() - 0.03 * np.ptp(shown), shown.max() + 0.03 * np.ptp(shown))
    _finish(ax, title, style.shortened(quantity))


def _mark_changes(result: Result, steps: list[int], answers: list[Any], ax: Axes) -> None:
    names = [reading.decision_name(result, each.X[0].tolist()) for each in answers]
    if others := [i for i, name in enumerate(names) if name != names[-1]]:
        points = np.array([(steps[i], answers[i].mean[0]) for i in others])
        ax.plot(*points.T, "o", color=ESTIMATE, mfc="white", label="another decision led")


def _draw_mistakes(result: Result, ax: Axes) -> None:
    steps, answers = _answers(result)
    mistakes = [torch.minimum(each.probabilities, 1 - each.probabilities).sum() for each in answers]
    ax.plot(steps, mistakes, color=ESTIMATE, marker=".", label="expected misclassified")
    ax.set_ylim(0, None)
    _finish(ax, "Wrong verdicts to expect", "alternatives")


def _finish(ax: Axes, title: str, quantity: str) -> None:
    ax.set(xlabel="replications", ylabel=quantity)
    style.tick_counts(ax.xaxis)
    style.set_title(ax, f"{title} over time", "recomputed from the results up to each moment")
    style.legend_below(ax)


def _answers(result: Result) -> tuple[list[int], list[Any]]:
    """Numbers of results, and the conclusion at each. The last is the result's own."""
    most = _MOMENTS
    if isinstance(result.model, LatticeGP):
        cost = max(1.0, len(result.model.observations) / _CHEAP_FIT) ** 2
        most = max(_FEWEST_MOMENTS, round(_MOMENTS / cost))
    # Stopping one moment short saves the dearest fit, which the result already holds.
    earlier = result.replications * (most - 1) // most
    past = dict(result.view.answers_over_time(earlier, most - 1)) if earlier else {}
    return [*past, result.replications], [*past.values(), result.conclusion]
