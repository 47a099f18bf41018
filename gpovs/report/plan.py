"""The plan as a manager reads it: what to set, against today's, and what that saves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes

from gpovs.goals.dependence import Inputs
from gpovs.report import style
from gpovs.report.panels import Panel, Section, Table
from gpovs.report.style import ANSWER, ESTIMATE
from gpovs.spaces import Lattice
from gpovs.study.result import Result
from gpovs.study.results.wording import estimate_text
from gpovs.wording import rounded

# A table is cut into about so many that stand side by side, within these numbers of rows.
_ACROSS, _FEWEST_ROWS, _MOST_ROWS = 3, 8, 20


def plan_section(result: Result, verdict: str = "") -> Section:
    """With a `verdict` on the limits, if there are any."""
    tables = [part for table in _tables(result) for part in _side_by_side(table)]
    return Section(
        "The plan",
        " ".join(filter(None, [_worth(result), _spread(result), verdict])),
        columns=tables,
    )


def _worth(result: Result) -> str:
    setup, gain = result.view.setup, result.improvement
    name = result.objective_name
    verb = "is" if result.belief.exact else "is estimated at"
    if not result.belief.exact and result.conclusion.subject != "mean":
        name = f"the {result.conclusion.subject} of {name}"
    text = f"With this plan, {name} {verb} {estimate_text(result.mean, *result.interval)}."
    if gain is None or math.isnan(gain.mean):
        return text
    if list(setup.baseline or ()) == result.conclusion.X[0].tolist():
        return f"{text} It is today's plan."
    better = gain.mean >= 0
    ends = gain.interval if better else (0.0 - gain.interval[1], 0.0 - gain.interval[0])
    amount = estimate_text(abs(gain.mean), *ends)
    side, today = (
        "less" if better == (setup.sign < 0) else "more",
        result.mean - setup.sign * gain.mean,
    )
    share = f", or {abs(gain.mean / today):.0%}," if today > 0 and result.mean > 0 else ""
    number = "{:,.10g}".format if result.belief.exact else result.number
    change = "saves" if better and setup.sign < 0 else "is"
    than = "of" if change == "saves" else f"{side} than"
    return f"{text} That {change} {amount}{share} {than} today's {number(today)}."


@torch.no_grad()
def _spread(result: Result) -> str:
    deviation = result.belief.noise_at(result.conclusion.X[:1]).sqrt().item()
    still = result.sample_count > 1 and not result.view.varied
    if still or not 0 < deviation < math.inf or result.belief.pilot_size:
        return ""
    return f"From one run to the next, {result.objective_name} varies by ± {rounded(deviation, 2)}."


def _tables(result: Result) -> Iterator[Table]:
    """One for the single decisions, and one for each set of arrays that have the same items."""
    space, baseline = result.space, result.view.setup.baseline
    plan, today = result.best, baseline and space.decode(baseline)
    if not isinstance(space, Lattice):
        rows = {"The plan": plan} | ({"Today": today} if baseline else {})
        yield Table({"": list(rows), "Choice": [space.describe(each) for each in rows.values()]})
        return
    if singles := [name for name in space.variables if name not in space.arrays]:
        levels = ([x[name] for name in singles] if x else None for x in (plan, today))
        yield Table({"Decision": singles} | _compared("The plan", "Today", *levels))
    for labels in dict.fromkeys(items.labels for items in space.arrays.values()):
        names = [name for name, items in space.arrays.items() if items.labels == labels]
        columns = {"Item": list(map(str, labels))}
        for name in names:
            heading = f"{name} today" if len(names) > 1 else "today"
            columns |= _compared(name, heading, plan[name], today[name] if today else None)
        yield Table(columns)


def _compared(
    heading: str, todays_heading: str, plan: Sequence[Any] | None, today: Sequence[Any] | None
) -> dict[str, list[str]]:
    found = {heading: plan, todays_heading: today}
    return {name: [str(x) for x in levels] for name, levels in found.items() if levels is not None}


def _side_by_side(table: Table) -> Iterator[Table]:
    count = len(table.rows)
    parts = max(_ACROSS, math.ceil(count / _MOST_ROWS))
    size = math.ceil(count / min(parts, math.ceil(count / _FEWEST_ROWS)))
    for first in range(0, count, size):
        yield Table({name: cells[first : first + size] for name, cells in table.columns.items()})


def cover_panels(result: Result) -> list[Panel]:
    """For each list in `depends_on` that is more than an array, such as the staff on duty."""
    found: dict[str, Panel] = {}
    for inputs in (gp.inputs.stated for gp in result.belief.gps if gp.inputs):
        for place, formula in enumerate(inputs.formulas if inputs.length else ()):
            if formula.count and formula.label not in result.space.arrays:
                found[formula.label] = partial(_draw_cover, result, inputs, place)
    return list(found.values())


def _draw_cover(result: Result, inputs: Inputs, place: int, ax: Axes) -> None:
    baseline, reader = result.view.setup.baseline, result.view.reader
    plans = np.array([result.conclusion.X[0].tolist(), *([baseline] if baseline else [])])
    values = inputs.values(plans)[:, place].T
    edges = np.arange(values.shape[1] + 1) - 0.5
    for each, name, colour in zip(values, ("the plan", "today"), (ANSWER, ESTIMATE), strict=False):
        ax.stairs(each, edges, baseline=None, color=colour, lw=1.5, label=name)
    label = style.shortened(inputs.formulas[place].label)
    ax.set(xlim=edges[[0, -1]], ylabel=label)
    ax.set_ylim(bottom=min(0, values.min()))
    style.name_items(ax, inputs.name, reader.labels.get(inputs.name, ()) if reader else ())
    style.set_title(ax, label, "by period or item")
    style.legend_below(ax)
