"""A study with limits: each one against its estimate, and what a step from the answer would do."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpovs.errors import InputError
from gpovs.report import style, surface, tables
from gpovs.report.panels import Panel, Section, Table, figure_of
from gpovs.report.presenter import Presenter, present
from gpovs.report.slices import Slice
from gpovs.report.style import ANSWER, ESTIMATE, FAILURE, INTERVAL, TRUTH
from gpovs.study.limited_result import LimitedResult
from gpovs.study.result import Result
from gpovs.study.results.wording import chance_text, estimate_text

_MOST_PANELS, _MOST_ROWS = 8, 48


def plot_limits(result: Result) -> Figure:
    """Each limit against its estimate at the answer and at any baseline; for a list, by item."""
    if not isinstance(presenter := present(result), LimitedPresenter):
        raise InputError("Only a study with subject_to= has limits to draw.")
    return figure_of(presenter.limits())


@present.register(LimitedResult)
class LimitedPresenter(Presenter):
    result: LimitedResult

    def task(self) -> str:
        limits = " and ".join(limit.text for limit in self.result.view.setup.goal.limits)
        return f"{super().task().removesuffix(' over')}, with {limits}, over"

    def findings(self) -> list[Section]:
        sections = [Section("Service", panels=self.limits(), table=self._service_table())]
        if self.result.moves and not self.result.belief.pilot_size:
            sections.append(Section("One step from the answer", table=self._moves_table()))
        return [*sections, self.rivals()]

    def limits(self) -> list[Panel]:
        result, baseline = self.result, self.result.view.setup.baseline
        answer = result.conclusion.X[:1]
        todays = result.by_limit(answer.new_tensor([baseline])) if baseline else {}
        tightest = sorted(result.by_limit(answer).items(), key=lambda pair: pair[1].score.min())
        return [
            partial(_draw_limit, text, table, todays.get(text))
            for text, table in tightest[:_MOST_PANELS]
        ]

    def _service_table(self) -> Table:
        whole = self.result.standing(self.result.conclusion.X[:1])
        table = whole.nsmallest(_MOST_ROWS, "score").sort_index()
        columns = {
            "Limit": [f"{f'{x.title}: ' if x.title else ''}{x}" for x in table.term],
            "At the answer": [estimate_text(*row) for row in table[["mean", "low", "high"]].values],
            "Probability met": list(map(chance_text, table.chance)),
        }
        return Table(columns, f"The tightest of {len(whole):,}." * (len(table) < len(whole)))

    def _moves_table(self) -> Table:
        moves = self.result.moves
        costs, services = zip(*map(self.result.effect, moves), strict=True)
        columns = {
            "Change": [f"{m.axis} {'up' if m.up else 'down'} to {m.level!r}" for m in moves],
            self.output[:1].upper() + self.output[1:]: list(costs),
            "What it does most": list(services),
            "Probability feasible": [chance_text(move.probability_feasible) for move in moves],
        }
        return Table(columns, "These are estimates: not every step has been simulated.")

    def ranking_table(self) -> Table:
        table = self.leaders()
        chances = {"Probability feasible": list(map(chance_text, table.probability_feasible))}
        return tables.ranking_table(self.result, table, **chances)

    def surface(self) -> list[Panel]:
        chances: list[Panel] = [partial(draw_chances, self.result, each) for each in self.planes()]
        return chances if self.result.belief.exact else [*chances, *super().surface()]


def draw_chances(result: LimitedResult, plane: Slice, ax: Axes) -> None:
    chances = result.belief.stated_chances(torch.from_numpy(plane.points))
    plane.draw(ax, chances.numpy(), "Greens", Normalize(0, 1))
    surface.finish(result, plane, ax, "Probability of meeting the limits")


def _draw_limit(text: str, answer: pd.DataFrame, baseline: pd.DataFrame | None, ax: Axes) -> None:
    terms, both = list(answer.term), baseline is not None
    places, bounds = np.arange(len(terms)), np.array([term.bound for term in terms])
    shift, size = 0.15 * both, 6 if len(terms) <= 30 else 2
    plans = [("the answer", answer, ANSWER, -shift), ("the baseline", baseline, ESTIMATE, shift)]
    for name, table, colour, offset in plans:
        if table is not None:
            ax.vlines(places + offset, table.low, table.high, color=colour, alpha=0.35, lw=size)
            ax.plot(places + offset, table["mean"], "o", color=colour, ms=size, label=name)
    edges, levels = np.append(places, len(terms)) - 0.5, np.append(bounds, bounds[-1])
    ax.step(edges, levels, where="post", color=TRUTH, ls="--", lw=1.2, label="limit")
    ax.margins(y=0.15)
    ends = ax.get_ylim()
    beyond = ends[0] if terms[0].sign > 0 else ends[1]
    ax.fill_between(edges, levels, beyond, step="post", color=FAILURE, alpha=0.07, lw=0)
    name = style.shortened(terms[0].formula.label)
    ax.set(xlim=edges[[0, -1]], ylim=ends, ylabel=name)
    if terms[0].item is None:
        ax.set_xticks([])
    elif terms[0].item_label:
        shown = places[:: -(-len(places) // 12)]
        labels = [style.shortened(terms[place].item_label, 14) for place in shown]
        ax.set_xticks(shown, labels, rotation=45, ha="right", rotation_mode="anchor")
    else:
        ax.set_xlabel(f"item of {name}, from 0")
        ax.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    style.set_title(ax, style.shortened(text, 44), f"estimates with {INTERVAL}s")
    style.legend_below(ax)
