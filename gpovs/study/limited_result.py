"""The answer of a study with limits on simulated outputs."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple, Self

import pandas as pd
import torch
from scipy.special import ndtr, ndtri
from torch import Tensor

from gpovs import constants
from gpovs.goals.formula import Floats
from gpovs.goals.limits import Term
from gpovs.models.belief import Belief
from gpovs.models.goal import GoalBelief
from gpovs.policies.conclusion import Conclusion
from gpovs.policies.gap import LEVEL
from gpovs.study.learning.state import State
from gpovs.study.result import Result
from gpovs.study.results.outlook import (
    against_baseline,
    more_replications,
    not_ruled_out,
    range_ends,
)
from gpovs.study.results.steps import Step
from gpovs.study.results.wording import (
    chance_text,
    estimate_text,
    formatter,
    signed_text,
    term_name,
    times_simulated,
)
from gpovs.wording import count_of, rounded

_MOST_LINES = 6


class Move(NamedTuple):
    """The effect of moving the answer one level along an axis, and the limit most affected.

    `before` and `after` are estimates of that limit's `term` at the answer and at the neighbour,
    the latter with its interval. The change is `clear` if it is over 3 standard errors from 0.
    """

    axis: str
    level: float
    up: bool
    objective_change: tuple[float, float, float]
    term: Term
    before: float
    after: tuple[float, float, float]
    clear: bool
    probability_feasible: float


class LimitedResult(Result):
    """The answer under limits: `best` is the best decision likely enough to meet them, if any."""

    belief: GoalBelief

    @classmethod
    def build(cls, state: State, conclusion: Conclusion, model: Belief) -> Self:
        result = super().build(state, conclusion, model)
        # A guaranteed procedure stops at the best plan that passes, so plans that it never
        # simulated get no verdict.
        if (unrun := result.ranking.probability_feasible.isna()).any():
            result.ranking["feasible"] = result.ranking.feasible.astype("boolean").mask(unrun)
        return result

    @property
    def probability_feasible(self) -> float:
        """The model's probability that the answer's true means meet every limit."""
        return float(self.conclusion.columns["probability_feasible"][0])

    @property
    def feasible(self) -> bool:
        """Whether `best` is likely enough to meet the limits. If not, it is only the likeliest."""
        return bool(self.conclusion.columns["feasible"][0])

    @property
    def limits(self) -> pd.DataFrame:
        """At the answer, a row for each limit and item, in the limit's own units.

        Its columns are the estimate's `mean`, the `low` and `high` ends of its 95% interval, the
        `bound`, and the `probability` that it is met. An item is a name, a position, or "".
        """
        tables = self.by_limit(self.conclusion.X[:1])
        found = pd.concat(tables.values()).rename(columns={"chance": "probability"})
        rows = [
            (name, term.item_label or ("" if term.item is None else term.item))
            for name, table in tables.items()
            for term in table.term
        ]
        found = found.assign(bound=[term.bound for term in found.term])
        index = pd.MultiIndex.from_tuples(rows, names=["limit", "item"])
        return found[["mean", "low", "high", "bound", "probability"]].set_axis(index)

    def limit_table(self, X: Tensor) -> pd.DataFrame:
        """A row for each limited `term` at the `1 x d` point: its estimate and `chance` to hold."""
        if (point := tuple(X[0].tolist())) not in self._limit_tables:
            self._limit_tables[point] = self._limit_table(X)
        return self._limit_tables[point].copy()

    @cached_property
    def _limit_tables(self) -> dict[tuple[float, ...], pd.DataFrame]:
        """A cache of `limit_table` by point, since a report asks for the same points many times."""
        return {}

    def _limit_table(self, X: Tensor) -> pd.DataFrame:
        limits = self._limited
        found = self.estimates.targets.estimates(X)[: len(limits), :, 0]
        table = pd.DataFrame(found.numpy(), columns=["mean", "low", "high"])
        missed = [t.sign * (t.bound - mean) for t, mean in zip(limits, table["mean"], strict=True)]
        scores = self.belief.stated_scores(X)[:, 0].numpy()
        table = table.assign(term=limits, missed=missed, score=scores, chance=ndtr(scores))
        # A limit is reported as failing only if its whole interval lies beyond the bound.
        return table.assign(fails=(table.missed > 0) & (table.chance < (1 - LEVEL) / 2))

    @property
    def _limited(self) -> list[Term]:
        """The limited terms, in the units in which the user stated them."""
        return self.estimates.targets.terms[: len(self.belief.limits)]

    def by_limit(self, X: Tensor) -> dict[str, pd.DataFrame]:
        """The rows of `limit_table`, grouped by limit and keyed by the limit's name or text."""
        table = self.limit_table(X)
        keys = [(term.formula, term.sign) for term in table.term]
        groups = [table[[key == each for each in keys]] for key in dict.fromkeys(keys)]
        titles = [rows.term.iloc[0].title for rows in groups]
        # A floor and a cap under one name are told apart by their texts.
        return {
            title if title and titles.count(title) == 1 else _limit_text(list(rows.term)): rows
            for title, rows in zip(titles, groups, strict=True)
        }

    @torch.no_grad()
    def moves_for(self, steps: list[Step]) -> list[Move]:
        """The estimated effect of each step on the objective and the limits."""
        X = torch.stack([self.conclusion.X[0], *(step.point for step in steps)])
        estimates, chances = (
            self.estimates.targets.estimates(X),
            ndtr(self.belief.scores(X).numpy()),
        )
        return [
            self._move(each, X[[0, row]], estimates[..., [0, row]], chances[:, row])
            for row, each in enumerate(steps, 1)
        ]

    def _move(self, to: Step, X: Tensor, estimates: Tensor, chances: Floats) -> Move:
        """The `Move` for the answer and its neighbour, `2 x d`, from `terms x 3 x 2` estimates.

        `chances` holds each limit's probability of being met at the neighbour. If some would fail
        there, the move names the likeliest to fail, and otherwise the one that changes most.
        """
        limits = self._limited
        mean, covariance, _ = self.belief.responses.joint(X)
        signs = X.new_tensor([-1, 1])
        scores = (mean @ signs).abs() / (covariance @ signs @ signs).clamp_min(0).sqrt()
        clear = (scores > constants.CLEAR_EFFECT).tolist()

        def size(row: int) -> tuple[float, bool, float]:
            before, after = estimates[row, 0].tolist()
            change = 0.0 if math.isnan(after - before) else abs(after - before)
            failing = clear[row] * max(0.5 - chances[row], 0)
            return failing, clear[row], change / (abs(limits[row].bound) or abs(before) or 1)

        most = max(range(len(limits)), key=size)
        (before, after), (_, low), (_, high) = estimates[most].tolist()
        change = self.belief.claims.difference(X.flip(0), LEVEL)
        effect = limits[most], before, (after, low, high), clear[most]
        return Move(to.axis.name, to.level, to.up, change, *effect, chances.prod())

    def effect(self, move: Move) -> tuple[str, str]:
        """What a move does to the objective and to the service, in words."""
        cost = signed_text(*move.objective_change)
        alike = formatter(move.after[0], move.after[2] - move.after[1])
        before = alike(move.before) if abs(move.before) >= 100 else rounded(move.before)
        service = f"{term_name(move.term)} from {before} to {estimate_text(*move.after)}"
        return cost, service if move.clear else "no clear change in what is limited"

    def rows(self) -> dict[str, str]:
        name = self.view.output_name
        objective = (
            "Objective" if self.belief.exact else f"Estimated {'mean' if name == 'value' else name}"
        )
        rows = {
            "Best" if self.feasible else "Nearest to feasible": self.label,
            objective: self._estimate(),
        }
        limits = sorted(
            self.by_limit(self.conclusion.X[:1]).items(), key=lambda pair: -pair[1].score.min()
        )
        lines = [f"{text}: {self._service(table)}" for text, table in limits[::-1][:_MOST_LINES]]
        if len(limits) > _MOST_LINES:
            lines.append(f"and {len(limits) - _MOST_LINES} more, which are likelier to be met")
        rows["Limits" if len(limits) > 1 else "Limit"] = "\n".join(lines)
        if self.view.setup.policy.guarantees:
            return rows
        tried = times_simulated(self.sample_count)
        return rows | {"Probability feasible": f"{chance_text(self.probability_feasible)}; {tried}"}

    def _service(self, table: pd.DataFrame) -> str:
        worst = table.loc[tightness(table).index[0]]
        text = f"estimated {estimate_text(worst['mean'], worst.low, worst.high)}"
        if worst.term.target and math.isnan(worst["mean"]) and worst.chance == 1:
            return "met, as there is no demand"
        if worst.term.title:
            text += (
                f", for a {'floor' if worst.term.sign > 0 else 'cap'} of {worst.term.bound:.10g}"
            )
        if len(table) > 1:
            item = worst.term.item_label or worst.term.name
            text = f"{item} is the tightest of {len(table)}, {text}"
        if worst.fails:
            text += f"; fails by {rounded(worst.missed)}"
            if others := int(table.fails.sum()) - 1:
                text += f", and {others} more fail"
        elif worst.missed > 0 or (not self.feasible and worst.chance < 0.9):
            text += "; too close to tell"
        return text

    def outlook(self) -> dict[str, str]:
        more = more_replications(self) if self.feasible else {}
        ends = range_ends(self, feasible=self.feasible)
        return self._against_baseline() | not_ruled_out(self) | self._one_more() | ends | more

    def _against_baseline(self) -> dict[str, str]:
        rows, baseline = against_baseline(self), self.view.setup.baseline
        if not rows or baseline is None or list(baseline) == self.conclusion.X[0].tolist():
            return rows
        if self.estimates.baseline_is_unusable:
            return rows
        table = self.limit_table(self.conclusion.X.new_tensor([baseline]))
        worst, ((name, text),) = table.loc[table.score.idxmin()], rows.items()
        verdict = f"meets the limits with probability {chance_text(table.chance.prod())}"
        if worst.fails:
            verdict += f": it fails {worst.term} by {rounded(worst.missed)}"
        elif table.chance.prod() < 0.5:
            verdict += f": {worst.term} is too close to tell"
        return {name: f"{text},\nwhich {verdict}"} if math.isfinite(worst["mean"]) else rows

    def _one_more(self) -> dict[str, str]:
        ups, name = [each for each in self.steps if each.up], self.view.output_name
        if not ups or self.belief.pilot_size:
            return {}
        if self.space.arrays and len(ups) > _MOST_LINES:
            return {}  # Listing only the first few items of a long array would be arbitrary.
        lines = [
            f"{move.axis}={move.level!r}: {name} {', '.join(self.effect(move))}"
            for move in self.moves_for(ups[:_MOST_LINES])
        ]
        if len(ups) > _MOST_LINES:
            lines.append(f"and {count_of(len(ups) - _MOST_LINES, 'other variable')}")
        return {"One step up": "\n".join(lines)}


def tightness(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a `limit_table`, sorted with the least likely to be met first.

    A model cannot rank probabilities above 0.999, so those rows go by distance from their bounds.
    """
    ranked = table.assign(rank=table.score.clip(upper=ndtri(0.999)))
    return ranked.sort_values(["rank", "missed"], ascending=[True, False], kind="stable")


def _limit_text(terms: list[Term]) -> str:
    first, several = terms[0], len({term.bound for term in terms}) > 1
    relation = f"{first.relation[:2]} its bounds" if several else first.relation
    return f"{f'{first.title}: ' if first.title else ''}{first.formula.label} {relation}"
