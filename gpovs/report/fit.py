"""Checks of the model that an answer's interval rests on."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.special import ndtri, stdtr

from gpovs.goals.limits import Term
from gpovs.models import BetaBernoulli, LatticeGP
from gpovs.models.goal import GoalBelief
from gpovs.models.lattice.diagnostics import leave_one_out, row_errors
from gpovs.policies.gap import LEVEL
from gpovs.report import reading, style
from gpovs.report.panels import Panel, Section, Table
from gpovs.report.style import ANSWER, ESTIMATE, INTERVAL
from gpovs.study.result import Result

NOTHING_TO_CHECK = (
    "There is no fit to check: that takes a Gaussian process on 3 points, or a model of normal "
    "noise and 10 varying replications at decisions that have 3 or more each."
)
_FEWEST_POINTS, _FEWEST_SCORES, _MOST_SCORES = 3, 10, 500
_GROUPS = 25


def fit_section(result: Result) -> Section:
    model, gp, panels = result.belief, reading.gaussian_process(result), list[Panel]()
    if gp is not None and len(gp.observations) >= _FEWEST_POINTS:
        panels.append(partial(draw_left_out, gp, result.view.output_name))
    for name, each in _other_models(result):
        if len(each.observations) >= _FEWEST_POINTS:
            panels.append(partial(_draw_outputs_left_out, each, name))
    if not isinstance(model, BetaBernoulli) and len(scores := _noise(result)) >= _FEWEST_SCORES:
        panels.append(partial(_draw_noise, scores))
    advice = "If the model suits the simulator, the points follow the dotted line."
    text = advice if panels else NOTHING_TO_CHECK
    return Section("Model fit", text, panels, None if gp is None else _hyperparameter_table(gp))


def _other_models(result: Result) -> list[tuple[str, LatticeGP]]:
    """Those of the objective's parts, and of what is limited or traded, each with a name."""
    model = result.belief
    objective = model.objective if isinstance(model, GoalBelief) else model
    found = [("the objective's parts", gp) for gp in objective.gps if gp.outputs]
    if isinstance(model, GoalBelief) and result.space.spatial:
        terms = iter(model.terms)
        for batch in model.responses.batches:
            labels = dict.fromkeys(_name_of(next(terms)) for _ in batch.bounds)
            found.append((", ".join(labels), batch.gps[0]))
    return found


def _name_of(term: Term) -> str:
    name = term.title or term.as_written().formula.label
    return f"{name}, against its limit" if term.target and term.target.per else name


@torch.no_grad()
def _draw_outputs_left_out(model: LatticeGP, name: str, ax: Axes) -> None:
    """Single results are mostly noise, so they are averaged in groups of like predictions."""
    observed, errors = model.likelihood.rows.means, row_errors(model, left_out=True)
    table = pd.DataFrame({"observed": observed.ravel(), "predicted": (observed - errors).ravel()})
    size = max(1, len(table) // _GROUPS)
    groups = table.groupby((table.predicted.rank(method="first") - 1) // size)
    means, reach = groups.mean(), ndtri(0.5 + LEVEL / 2) * groups.sem().observed
    ends = means.observed - reach, means.observed + reach
    ax.vlines(means.predicted, *ends, color=ESTIMATE, alpha=0.3, label=INTERVAL)
    ax.plot(means.predicted, means.observed, ".", color=ESTIMATE, label=f"mean of {size:,}")
    ends = means.predicted.min(), means.predicted.max()
    ax.plot(ends, ends, color="grey", lw=1, ls=":")
    # A few plans far from the answer would otherwise squeeze all the others into a corner.
    for scale in (ax.set_xscale, ax.set_yscale):
        scale("asinh", linear_width=means.predicted.abs().median() or 1.0, base=0)
    ax.set(xlabel="prediction from the other results", ylabel="result")
    style.set_title(ax, style.shortened(name, 44), "results against their predictions")
    style.legend_below(ax)


def _hyperparameter_table(model: LatticeGP) -> Table:
    values = model.hyperparameters()
    texts = [", ".join(f"{x:.4g}" for x in each.flatten().tolist()) for each in values.values()]
    axes = "" if model.space is None else f" The axes, in order: {', '.join(model.space.names)}."
    return Table({"Hyperparameter": list(values), "Value": texts}, f"In the study's units.{axes}")


def draw_left_out(model: LatticeGP, output: str, ax: Axes) -> None:
    left_out = leave_one_out(model)
    observed, predicted = np.asarray(left_out.observed), np.asarray(left_out.predicted)
    reach = ndtri(0.5 + LEVEL / 2) * np.asarray(left_out.deviation)
    inside = np.abs(observed - predicted) <= reach
    ends = predicted - reach, predicted + reach
    ax.vlines(observed, *ends, color=ESTIMATE, alpha=0.3, label=INTERVAL, rasterized=True)
    for label, colour, part in (("inside it", ESTIMATE, inside), ("outside", ANSWER, ~inside)):
        ax.plot(observed[part], predicted[part], ".", color=colour, label=label)
    ax.axline((observed[0], observed[0]), slope=1, color="grey", lw=1, ls=":")
    ax.set(xlabel=f"sample mean of {style.shortened(output, 24)}", ylabel="prediction")
    ax.locator_params("x", nbins=6)
    tally = f"{inside.sum():,} of {len(inside):,} inside; hyperparameters not refitted"
    style.set_title(ax, "Each point predicted from the others", tally)
    style.legend_below(ax)


def draw_normal_quantiles(scores: NDArray[np.float64], ax: Axes, dots: str, line: str) -> None:
    """A quantile plot against the standard normal, with these labels for its dots and its line."""
    n = len(scores)
    expected = ndtri((np.arange(n) + 0.5) / n)
    # Evenly along the axis, which keeps the tails.
    marks = np.linspace(expected[0], expected[-1], _MOST_SCORES)
    shown = np.unique(np.searchsorted(expected, marks))
    ax.plot(expected[shown], np.sort(scores)[shown], ".", color=ESTIMATE, label=dots)
    ax.axline((0, 0), slope=1, color="grey", lw=1, ls=":", label=line)
    ax.set_xlabel("normal quantile")
    style.legend_below(ax)


def _draw_noise(scores: NDArray[np.float64], ax: Axes) -> None:
    draw_normal_quantiles(scores, ax, "replications", "normal noise")
    ax.set_ylabel("standardized residual")
    detail = f"{len(scores):,} replications, each against its repeats"
    style.set_title(ax, "Is the noise normal?", detail)


def _noise(result: Result) -> NDArray[np.float64]:
    """Residuals that are each standard normal if the noise is normal, whatever its variance.

    Against the other n − 1 replications of its decision, a replication is Student's t with n − 2
    degrees of freedom.
    """
    seen = reading.replications(result)
    values = pd.Series(seen.means.numpy())
    groups = values.groupby(list(seen.X.numpy().T))
    n, variance = groups.transform("size"), groups.transform("var")
    residual = values - groups.transform("mean")
    share = residual**2 * n / (n - 1) ** 2 / variance
    # A share of 1 means that the others are all equal, which gives no scale.
    kept = (n > 2) & (variance > 0) & (share < 1 - 1e-9)
    freedoms, share = n[kept] - 2, share[kept]
    tail = stdtr(freedoms, -np.sqrt(freedoms * share / (1 - share))).clip(lower=1e-300)
    return np.asarray(np.copysign(ndtri(tail), residual[kept]))
