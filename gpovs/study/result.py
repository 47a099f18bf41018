"""A study's answer, in the user's units and sign."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any, Self

import pandas as pd

from gpovs.models.belief import Belief
from gpovs.policies.policy import LEVEL, Conclusion
from gpovs.spaces.space import Space
from gpovs.study.state import State
from gpovs.study.view import StudyView


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """The decision to take, and how sure that is.

    Attributes:
        best: The decision with the best posterior mean, unless `notes` says that one was passed
            over. It is seldom the luckiest draw.
        mean: Its posterior mean.
        interval: A 95% interval for its true mean.
        sample_mean: The plain average of the replications at `best`; NaN if there were none.
        sample_count: How many there were.
        replications: How many replications the study has in all.
        history: A row a replication: the decision and the outputs.
        failures: A row for each failed call.
        ranking: The answer and the decisions after it, each with the figures above.
        guarantee: The guarantee that holds, with its assumptions, or None.
        notes: Sentences on how far the answer can be trusted.
        model: The belief behind the answer.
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
    model: Belief
    view: StudyView
    conclusion: Conclusion
    label: str

    @classmethod
    def build(cls, state: State, conclusion: Conclusion, model: Belief) -> Self:
        """The result for a `conclusion` and a `model` that are already in the user's sign."""
        space, ledger, rows = state.setup.space, state.record.ledger, conclusion.X.tolist()
        decisions = [space.decode(row) for row in rows]
        counts, sample_means = ledger.tallies(rows)
        figures = {"mean": conclusion.mean, "low": conclusion.low, "high": conclusion.high}
        columns = {name: each.numpy() for name, each in {**figures, **conclusion.columns}.items()}
        columns |= {"sample_mean": sample_means, "sample_count": counts}
        names = pd.DataFrame(map(space.fields, decisions))
        names = names.rename(columns={name: f"{name}_" for name in columns})
        return cls(
            best=space.answer(decisions[0]),
            mean=conclusion.mean[0].item(),
            interval=(conclusion.low[0].item(), conclusion.high[0].item()),
            sample_mean=float(sample_means[0]),
            sample_count=int(counts[0]),
            replications=ledger.told,
            history=ledger.history(state.setup.output),
            failures=state.record.failures.table(),
            ranking=pd.concat([names, pd.DataFrame(columns)], axis=1),
            guarantee=conclusion.guarantee,
            notes=conclusion.notes,
            model=model,
            view=StudyView(state),
            conclusion=conclusion,
            label=space.describe(decisions[0]),
        )

    @property
    def space(self) -> Space:
        return self.view.setup.space

    def rows(self) -> dict[str, str]:
        """The answer as labelled lines of text."""
        observed = (
            f"{self.number(self.sample_mean)} over "
            f"{count_of(self.sample_count, 'replication')} there"
            if self.sample_count
            else "none, as this decision is judged from the others"
        )
        output = self.view.output_name
        return {
            "Best": self.label,
            f"Estimated {'mean' if output == 'value' else output}": self._estimate(),
            "Sample mean": observed,
        }

    def _all_rows(self) -> dict[str, str]:
        guarantee = {"Guarantee": self.guarantee} if self.guarantee else {}
        return self.rows() | {"Replications": f"{self.replications:,}"} | guarantee

    def number(self, value: float) -> str:
        return _formatter(self.mean, self.interval[1] - self.interval[0])(value)

    def _estimate(self) -> str:
        """`mean` and `interval`, with the digits that they earn."""
        low, high = self.interval
        spread = f"{LEVEL:.0%} interval {self.number(low)} to {self.number(high)}"
        if not math.isfinite(high - low):
            still = self.sample_count > 1 and not self.view.varied
            spread = "no interval" if still else "too few replications for an interval"
        return f"{self.number(self.mean)} ({spread})"

    def __repr__(self) -> str:
        rows = self._all_rows()
        width = max(map(len, rows)) + 1
        lines = [f"{name + ':':<{width}} {text}" for name, text in rows.items()]
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        """The same summary, for a notebook or a report."""
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>"
            for name, text in self._all_rows().items()
        )
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        # These classes keep MathJax from reading a label with two dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore"><table>{rows}</table>{notes}</div>'


def count_of(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _formatter(value: float, width: float) -> Callable[[float], str]:
    """A formatter for numbers near `value`, with the digits that an interval `width` earns."""
    if not (math.isfinite(width) and width > 0):
        return "{:.6g}".format
    last = math.floor(math.log10(width)) - 2
    first = math.floor(math.log10(max(abs(value), width)))
    if last >= -9 and first < 13:
        return f"{{:,.{max(0, -last)}f}}".format
    return f"{{:.{min(first - last, 15)}e}}".format
