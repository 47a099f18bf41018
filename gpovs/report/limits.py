"""A study with limits: each one against its estimate."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from gpovs.errors import InputError
from gpovs.report import style, surface, tables
from gpovs.report.choices import price_sections, step_sections
from gpovs.report.panels import Panel, Section, Table, figure_of
from gpovs.report.plan import cover_panels, plan_section
from gpovs.report.presenter import Presenter, present
from gpovs.report.slices import Slice
from gpovs.report.style import ANSWER, ESTIMATE, FAILURE, INTERVAL, TRUTH
from gpovs.study.limited_result import LimitedResult, tightness
from gpovs.study.result import Result
from gpovs.study.results.wording import chance_text, estimate_text, item_name
from gpovs.wording import rounded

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

    def overview(self) -> list[Section]:
        result = self.result
        chance = chance_text(result.probability_feasible)
        verdict = f"It meets every target with an estimated probability of {chance}."
        if not result.feasible:
            verdict = "No plan was shown to meet every target, and this is only the nearest."
        elif result.guarantee:
            verdict = "It passed a check of every target."
        # The targets stand above the plan, which may fill the first screen by itself.
        plan = replace(plan_section(result, verdict), table=self._targets_table(), table_first=True)
        service = Section("Service", panels=[*self.limits(), *cover_panels(result)])
        return [plan, service, *price_sections(result), *step_sections(result)]

    def findings(self) -> list[Section]:
        return [Section("Every limit", table=self._service_table()), self.rivals()]

    def _targets_table(self) -> Table:
        """A row for each limit, at its tightest item."""
        result, baseline = self.result, self.result.view.setup.baseline
        answer, rows = result.conclusion.X[:1], list[dict[str, str]]()
        today = result.by_limit(answer.new_tensor([baseline])) if baseline else {}
        deviations = result.estimates.targets.deviations(answer)
        for name, table in list(result.by_limit(answer).items())[:_MOST_ROWS]:
            row = tightness(table).iloc[0]
            term = row.term
            # One run's outcome of a chance is just yes or no.
            yes_or_no = not (term.formula.is_linear or (term.target and term.target.per))
            varies = np.nan if yes_or_no else deviations[row.name]
            expected = estimate_text(row["mean"], row.low, row.high)
            rows.append(
                {
                    "Target": name,
                    "Tightest at": "" if term.item is None else item_name(term),
                    "Under": row.get("under", ""),
                    "Limit": f"at {'least' if term.sign > 0 else 'most'} {term.bound:,.10g}",
                    "Expected": "no demand" if np.isnan(row["mean"]) else expected,
                    "One run varies by": f"± {rounded(varies, 2)}" if np.isfinite(varies) else "",
                    "Today": _at_its_tightest(today[name]) if name in today else "",
                    "Probability met": chance_text(table.chance.prod()),
                }
            )
        caption = (
            "Expected values are long-run figures, from a fitted model. A single run, such as one "
            "day, differs from them by about the standard deviation shown."
        )
        if any(row["Tightest at"] for row in rows):
            caption += " The tightest period or item is the least likely to meet its limit."
        if any(row["Under"] for row in rows):
            caption += " Figures are for the scenario that binds, and probabilities for them all."
        return Table.of_rows(rows, caption)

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
        whole = self.result.limit_table(self.result.conclusion.X[:1])
        table = tightness(whole).head(_MOST_ROWS).sort_index()
        columns = {
            "Limit": [f"{f'{x.title}: ' if x.title else ''}{x}" for x in table.term],
            **({"Binding scenario": list(table.under)} if "under" in table else {}),
            "At the answer": [estimate_text(*row) for row in table[["mean", "low", "high"]].values],
            "Probability met": list(map(chance_text, table.chance)),
        }
        return Table(columns, f"The tightest of {len(whole):,}." * (len(table) < len(whole)))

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


def _at_its_tightest(table: pd.DataFrame) -> str:
    row = tightness(table).iloc[0]
    return rounded(row["mean"]) + ("" if row.term.item is None else f" at {item_name(row.term)}")


def _mark_scenarios(table: pd.DataFrame, places: np.ndarray, size: float, ax: Axes) -> None:
    """A shape around each estimate, for the few scenarios that bind the most items."""
    for name, marker in zip(table.under.value_counts().index, "s^Dv", strict=False):
        rows, label = (table.under == name).to_numpy(), f"under {style.shortened(name, 16)}"
        ax.plot(
            places[rows], table["mean"][rows], f"k{marker}", ms=size + 2, mfc="none", label=label
        )


def _draw_limit(text: str, answer: pd.DataFrame, baseline: pd.DataFrame | None, ax: Axes) -> None:
    terms, both = list(answer.term), baseline is not None
    places, bounds = np.arange(len(terms)), np.array([term.bound for term in terms])
    shift, size = 0.15 * both, 6 if len(terms) <= 30 else 2
    plans = [("the plan", answer, ANSWER, -shift), ("today", baseline, ESTIMATE, shift)]
    for name, table, colour, offset in plans:
        if table is not None:
            ax.vlines(places + offset, table.low, table.high, color=colour, alpha=0.35, lw=size)
            ax.plot(places + offset, table["mean"], "o", color=colour, ms=size, label=name)
    if "under" in answer:
        _mark_scenarios(answer, places - shift, size, ax)
    edges, levels = np.append(places, len(terms)) - 0.5, np.append(bounds, bounds[-1])
    ax.step(edges, levels, where="post", color=TRUTH, ls="--", lw=1.2, label="limit")
    ax.margins(y=0)
    # One very wide interval would otherwise flatten all the estimates.
    shown = np.r_[bounds, answer["mean"], [] if baseline is None else baseline["mean"]]
    low, high = np.nanmin(shown), np.nanmax(shown)
    room = high - low if len(terms) > 1 and high > low else np.inf
    low, high = np.clip(ax.get_ylim(), low - room, high + room)
    ends = low - 0.15 * (high - low), high + 0.15 * (high - low)
    beyond = ends[0] if terms[0].sign > 0 else ends[1]
    ax.fill_between(edges, levels, beyond, step="post", color=FAILURE, alpha=0.07, lw=0)
    name = style.shortened(terms[0].title or terms[0].formula.label)
    ax.set(xlim=edges[[0, -1]], ylim=ends, ylabel=name)
    if terms[0].item is None:
        ax.set_xticks([])
    else:
        labels = [term.item_label for term in terms if term.item_label]
        style.name_items(ax, terms[0].formula.label, labels)
    style.set_title(ax, style.shortened(text, 44), f"estimates with {INTERVAL}s")
    style.legend_below(ax)
