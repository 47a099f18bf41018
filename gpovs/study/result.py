"""A study's answer, in the user's units and sign."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any, Self

import pandas as pd
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.policies.conclusion import Conclusion
from gpovs.spaces.space import Space
from gpovs.study.learning.state import State
from gpovs.study.results.estimates import Estimates, Improvement
from gpovs.study.results.outlook import (
    against_baseline,
    more_replications,
    not_ruled_out,
    range_ends,
)
from gpovs.study.results.steps import Step, steps_from
from gpovs.study.results.wording import estimate_text, formatter
from gpovs.study.view import StudyView
from gpovs.wording import count_of


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """The decision to take, and how sure that is.

    Attributes:
        best: The decision with the best posterior mean, unless `notes` says that it had too few
            replications to be chosen. It is seldom the one with the best single result.
        mean: Its posterior mean.
        interval: A 95% interval for its true mean.
        sample_mean: The plain average of the replications at `best`; NaN if there were none.
            For a ratio, it is the ratio of the averages.
        sample_count: How many there were.
        replications: How many replications the study has in all.
        history: A row for each replication: the decision and the outputs.
        failures: A row for each failed call.
        ranking: The answer and the decisions after it, each with the figures above.
        guarantee: The guarantee that holds, with its assumptions, or None.
        notes: Sentences on how far the answer can be trusted.
        belief: The belief that the figures come from. `model` gives it as a BoTorch model.
    """

    best: Any
    mean: float
    interval: tuple[float, float]
    sample_mean: float
    sample_count: int
    replications: int
    history: pd.DataFrame
    failures: pd.DataFrame
    ranking: pd.DataFrame
    guarantee: str | None
    notes: tuple[str, ...]
    belief: Belief
    view: StudyView
    conclusion: Conclusion
    label: str

    @classmethod
    def build(cls, state: State, conclusion: Conclusion, model: Belief) -> Self:
        """The result for a `conclusion` and a `model` that are already in the user's sign."""
        space, ledger, rows = state.setup.space, state.record.ledger, conclusion.X.tolist()
        decisions = [space.decode(row) for row in rows]
        counts, sample_means = ledger.tallies(rows)[0], state.sample_means(rows)
        figures = {"mean": conclusion.mean, "low": conclusion.low, "high": conclusion.high}
        columns = {name: each.numpy() for name, each in {**figures, **conclusion.columns}.items()}
        columns |= {"sample_mean": sample_means, "sample_count": counts}
        return cls(
            best=space.answer(decisions[0]),
            mean=conclusion.mean[0].item(),
            interval=(conclusion.low[0].item(), conclusion.high[0].item()),
            sample_mean=float(sample_means[0]),
            sample_count=int(counts[0]),
            replications=ledger.told + len(ledger.aside),
            history=state.history(),
            failures=state.record.failures.table(),
            ranking=_table(map(space.fields, decisions), columns),
            guarantee=conclusion.guarantee,
            notes=conclusion.notes,
            belief=model,
            view=StudyView(state),
            conclusion=conclusion,
            label=space.describe(decisions[0]),
        )

    @property
    def space(self) -> Space:
        return self.view.setup.space

    @property
    def model(self) -> Belief:
        """The belief that gave the answer, as a BoTorch model of the objective."""
        return self.belief

    @property
    def gap_bound(self) -> float:
        """The model is 95% sure that no feasible decision is better than `best` by more."""
        return self.conclusion.gap.bound if self.conclusion.gap else math.nan

    @property
    def details(self) -> tuple[str, ...]:
        """Sentences that describe the search. They call for no action, so they are not printed."""
        return self.conclusion.details

    @cached_property
    def estimates(self) -> Estimates:
        return Estimates(self.view, self.replications, self.belief, self.conclusion)

    @property
    def outputs(self) -> pd.DataFrame:
        """The `mean`, `low` and `high` of the objective and of each numeric output, at `best`."""
        return self.estimates.table(self.conclusion.X[:1])

    def estimate(self, x: Any) -> pd.DataFrame:
        """`outputs` at any decision."""
        return self.estimates.table(self.conclusion.X.new_tensor([self.space.encode(x)]))

    @cached_property
    def improvement(self) -> Improvement | None:
        """The `mean` and `interval` of the gain over the baseline, which is positive if better."""
        return self.estimates.improvement()

    @cached_property
    def contenders(self) -> list[Any] | None:
        """In a list, the alternatives that cannot be ruled out: the best is among them, 95% sure.

        It is None on a lattice, where `gap_bound` says how near the best the answer is.
        """
        rivals = self.conclusion.rivals
        if rivals is None:
            return None
        rows = [row for row in rivals.in_order_of(self.conclusion.X) if rivals.contending[row]]
        return self._answers_at(rivals.X[rows])

    @cached_property
    def comparisons(self) -> pd.DataFrame | None:
        """In a list, multiple comparisons with the best: how far each alternative trails it.

        `behind_low` and `behind_high` are the ends of simultaneous 95% intervals for that distance.
        `contender` says whether the alternative could still be the best.
        """
        rivals = self.conclusion.rivals
        if rivals is None:
            return None
        rows, (low, high) = rivals.in_order_of(self.conclusion.X), rivals.distances
        names = map(self.space.decisions.fields, self._answers_at(rivals.X[rows]))
        columns = {"behind_low": low, "behind_high": high, "contender": rivals.contending}
        return _table(names, {name: column[rows] for name, column in columns.items()})

    @cached_property
    def steps(self) -> list[Step]:
        """The feasible decisions one level from the answer, if that is the best of a lattice."""
        sought = self.view.setup.policy.seeks_best and self.space.decisions is self.space
        return steps_from(self.space, self.conclusion.X[0]) if sought else []

    @property
    def objective_name(self) -> str:
        formula = self.view.setup.goal.formula
        return formula.text if formula else self.view.output_name

    def _answers_at(self, X: Tensor) -> list[Any]:
        return [self.space.answer(self.space.decode(row)) for row in X.tolist()]

    def rows(self) -> dict[str, str]:
        """The answer as labelled lines of text."""
        observed = (
            f"{self.number(self.sample_mean)} over "
            f"{count_of(self.sample_count, 'replication')} there"
            if self.sample_count
            else "none, as this study has not simulated that decision"
        )
        output = self.view.output_name
        return {
            "Best": self.label,
            f"Estimated {'mean' if output == 'value' else output}": self._estimate(),
            "Sample mean": observed,
        }

    def outlook(self) -> dict[str, str]:
        """Labelled lines on the baseline, the close rivals, the ranges and more replications."""
        return (
            against_baseline(self)
            | not_ruled_out(self)
            | range_ends(self)
            | more_replications(self)
        )

    def _all_rows(self) -> dict[str, str]:
        guarantee = {"Guarantee": self.guarantee} if self.guarantee else {}
        return self.rows() | self.outlook() | {"Replications": f"{self.replications:,}"} | guarantee

    def number(self, value: float) -> str:
        return formatter(self.mean, self.interval[1] - self.interval[0])(value)

    def _estimate(self) -> str:
        """`mean` and `interval` as text, rounded to suit the interval's width."""
        noiseless = self.sample_count > 1 and not self.view.varied
        lacking = "no interval" if noiseless else "too few replications for an interval"
        return estimate_text(self.mean, *self.interval, lacking)

    def __repr__(self) -> str:
        rows = self._all_rows()
        width = max(map(len, rows)) + 1
        lines = [
            f"{name + ':':<{width}} {text}".replace("\n", "\n " + " " * width)
            for name, text in rows.items()
        ]
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        """The same summary, for a notebook or a report."""
        left = 'style="text-align: left; white-space: pre-line"'
        rows = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>"
            for name, text in self._all_rows().items()
        )
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        # These classes keep MathJax from reading a label with two dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore"><table>{rows}</table>{notes}</div>'


def _table(decisions: Iterable[Mapping[str, Any]], columns: Mapping[str, Any]) -> pd.DataFrame:
    """Decisions beside their figures. An axis with a figure's name gets a trailing underscore."""
    names = pd.DataFrame(decisions).rename(columns={name: f"{name}_" for name in columns})
    return pd.concat([names, pd.DataFrame(columns)], axis=1)
