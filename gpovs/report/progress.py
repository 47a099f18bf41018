"""How the answer changed as the results came in."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from gpovs.policies.conclusion import Conclusion
from gpovs.problems import Problem
from gpovs.report import reading, style
from gpovs.report.style import ANSWER, ESTIMATE, INTERVAL, TRUTH
from gpovs.study.result import Result

_MOMENTS, _FEWEST_MOMENTS = 19, 3
# A GP is fitted afresh at each moment, so beyond this many points it gets fewer moments.
_CHEAP_FIT = 150


def draw_progress(result: Result, truth: Problem | None, ax: Axes) -> None:
    answers = answers_over_time(result)
    draw_estimates(answers, ax)
    if truth is not None:
        actual = [truth.true_mean(result.space.decode(a.X[0].tolist())) for a in answers.values()]
        ax.plot(list(answers), actual, color=ANSWER, marker=".", label="its true mean")
        ax.axhline(truth.true_mean(truth.optimum), color=TRUTH, ls="--", lw=1, label="true optimum")
    names = {n: reading.decision_name(result, each.X[0].tolist()) for n, each in answers.items()}
    if others := [n for n, name in names.items() if name != names[result.replications]]:
        means = [answers[n].mean[0].item() for n in others]
        ax.plot(others, means, "o", color=ESTIMATE, mfc="white", label="another decision led")
    draw_intervals(answers, ax)
    finish(ax, f"The answer's {result.conclusion.subject}", result.view.output_name)


def draw_estimates(answers: dict[int, Conclusion], ax: Axes) -> None:
    means = [each.mean[0].item() for each in answers.values()]
    ax.plot(list(answers), means, color=ESTIMATE, marker=".", label="estimate")


def draw_intervals(answers: dict[int, Conclusion], ax: Axes) -> None:
    low, high = np.array([[each.low[0], each.high[0]] for each in answers.values()]).T
    # The first intervals can be so wide that they would flatten everything else.
    later = np.concatenate([low[len(low) // 3 :], high[len(low) // 3 :]])
    shown = np.concatenate([ax.get_ylim(), later[np.isfinite(later)]])
    shade = ax.fill_between if np.isfinite(high - low).sum() > 1 else ax.vlines
    shade(list(answers), low, high, color=ESTIMATE, alpha=0.2, label=INTERVAL)
    ax.set_ylim(shown.min() - 0.03 * np.ptp(shown), shown.max() + 0.03 * np.ptp(shown))


def finish(ax: Axes, title: str, quantity: str) -> None:
    ax.set(xlabel="replications", ylabel=style.shortened(quantity))
    style.tick_counts(ax.xaxis)
    style.set_title(ax, f"{title} over time", "recomputed from the results up to each moment")
    style.legend_below(ax)


def answers_over_time(result: Result) -> dict[int, Conclusion]:
    """The conclusion at some numbers of results. The last is the result's own."""
    # A fit's cost grows about as the square of the work at one point.
    cost = max(1.0, result.belief.work / _CHEAP_FIT) ** 2 if result.belief.fitted_at else 1.0
    most = max(_FEWEST_MOMENTS, round(_MOMENTS / cost))
    # Stopping one moment short saves the dearest fit, which the result already holds.
    earlier = result.replications * (most - 1) // most
    past = dict(result.view.answers_over_time(earlier, most - 1)) if earlier else {}
    return past | {result.replications: result.conclusion}
