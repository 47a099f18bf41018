"""The page on a fit to a table: its hyperparameters, its checks, and the fitted surface."""

from __future__ import annotations

import os
from functools import partial

from gpovs.errors import InputError
from gpovs.models.lattice.diagnostics import leave_one_out
from gpovs.report.fit import draw_left_out
from gpovs.report.lattice import fit_panels
from gpovs.report.page import save_page
from gpovs.report.panels import Panel, Section, Table
from gpovs.report.slices import slices
from gpovs.solve.lattice import fit_text
from gpovs.solve.lattice.fit_summary import FitSummary

_MOST_PANELS = 6


def write_fit_report(
    summary: FitSummary, path: str | os.PathLike[str], *, title: str = "Fit report"
) -> None:
    """Save one self-contained HTML page on a fit: its hyperparameters, checks and surface.

    Args:
        summary: From `gpovs.summarize_fit`.
        path: Where to save it. An earlier report is replaced, but only by a complete new one.
            Any other file is refused.
        title: The page's heading.
    """
    if not isinstance(summary, FitSummary):
        raise InputError(
            f"This needs a fit's summary, not a {type(summary).__name__}. Pass "
            f"gpovs.summarize_fit(model, direction=...)."
        )
    values = summary.to_dict()
    heading = fit_text.answer_heading(values)
    answer = {f"{heading} {where}": text for where, text in fit_text.answer_rows(values)}
    if summary.next_points:
        answer["Simulate next"] = "\n".join(map(fit_text.point_text, summary.next_points))
    save_page(
        path,
        title=title,
        introduction=f"A Gaussian process fitted to {fit_text.title(values)}.",
        answer=answer,
        notes=summary.notes,
        sections=[*_hyperparameters(summary), *_checks(summary), _surface(summary)],
    )


def _hyperparameters(summary: FitSummary) -> list[Section]:
    values = summary.to_dict()
    about, *remarks = fit_text.interval_remarks(values) or [""]
    overall = _table([("hyperparameter", "estimate"), *fit_text.overall_rows(values)])
    kernels = _table(fit_text.kernel_rows(values), f"{fit_text.ABOUT_AIC}.")
    return [
        Section(
            "Hyperparameters",
            " ".join([f"The kernel is {fit_text.FORMULA}.", about, *remarks]),
            [partial(fit_panels.draw_lengthscales, summary)],
            _table(fit_text.axis_rows(values)),
            columns=[overall],
        ),
        Section("Smoothness", "The fit for each p, from 1 (rough) to 2 (smooth).", table=kernels),
    ]


def _checks(summary: FitSummary) -> list[Section]:
    model, space = summary.model, fit_panels.lattice_of(summary)
    z = leave_one_out(model).standardized.numpy()
    left_out = Section(
        "Leaving out one point at a time",
        "If the model suits the data, the points follow the dotted lines. The hyperparameters "
        "were fitted to all the points, so these checks favour the model a little.",
        [
            partial(draw_left_out, model, summary.output),
            partial(fit_panels.draw_error_quantiles, z),
        ],
        _table([("check", "result"), *fit_text.check_rows(summary.to_dict())]),
        table_first=True,
    )
    shown = [space.names.index(name) for name in fit_panels.by_influence(summary)[:_MOST_PANELS]]
    cut = f" These are the {len(shown)} inputs with the shortest lengthscales for their width."
    by_input = Section(
        "Errors along each input",
        "The errors should form an even band about 0. A funnel or a trend shows where the model "
        "is too sure or biased." + cut * (len(shown) < len(space.axes)),
        [partial(fit_panels.draw_errors_along, summary, z, dim) for dim in shown],
    )
    panels: list[Panel] = [partial(fit_panels.draw_spreads, model)] * fit_panels.has_spreads(model)
    text = "The fitted noise, against the scatter at the points that were run more than once."
    lacking = "Too few points have replications that differ, so the noise cannot be checked alone."
    return [left_out, by_input, Section("Noise", text if panels else lacking, panels)]


def _surface(summary: FitSummary) -> Section:
    space = fit_panels.lattice_of(summary)
    best = space.decode([a.coordinates[a.position(summary.best["x"][a.name])] for a in space.axes])
    planes = slices(space, best, _MOST_PANELS)
    text = "Slices through the best point. Each has its own colour scale." * (len(space.axes) > 2)
    return Section("Surface", text, [partial(fit_panels.draw_surface, summary, p) for p in planes])


def _table(rows: fit_text.Rows, caption: str = "") -> Table:
    """From rows of which the first is the header."""
    return Table({name: cells for name, *cells in zip(*rows, strict=True)}, caption)
