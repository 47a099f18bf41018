"""What a study's results say of every output, at any decision."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
import torch
from scipy.special import stdtrit
from torch import Tensor

from gpovs.errors import InputError
from gpovs.goals.dependence import Inputs
from gpovs.goals.outputs import Layout, item_names, layout_of_columns, numeric_columns
from gpovs.models.belief import Belief
from gpovs.models.goal import GoalBelief, responses_over
from gpovs.models.lattice.item_gp import gp_of
from gpovs.models.lattice.responses import LatticeResponses
from gpovs.models.responses import Responses
from gpovs.models.selection.independent import IndependentBelief
from gpovs.numerics.threads import tiles_only
from gpovs.observations import Replications
from gpovs.policies.conclusion import Conclusion
from gpovs.policies.gap import LEVEL
from gpovs.spaces.root.interval import Interval
from gpovs.study.results.targets import Targets
from gpovs.study.view import StudyView

_FEWEST_PAIRS = 5


class Improvement(NamedTuple):
    """The answer's gain over the baseline, positive if it is better, and a 95% interval for it."""

    mean: float
    interval: tuple[float, float]


class Estimates:
    """Estimates of every output from a study's first `count` results.

    An output that the search did not model is fitted on first use. The `model` and the `conclusion`
    are in the user's sign.
    """

    def __init__(self, view: StudyView, count: int, model: Belief, conclusion: Conclusion) -> None:
        self._view, self._count, self._conclusion = view, count, conclusion
        self._model, self._setup = model, view.setup

    @torch.no_grad()
    def table(self, X: Tensor) -> pd.DataFrame:
        """`mean`, `low` and `high` at the `1 x d` point, with a row for each output."""
        if isinstance(self._setup.space, Interval):
            raise InputError("Outputs are estimated for a lattice or a list. See history instead.")
        rows = self._of_terms(X)
        if not self._setup.goal.aims:
            objective = self.objective(X)
            rows = {"objective": objective} | rows | dict.fromkeys(self._optimized, objective)
        for names, responses in self._others:
            rows |= zip(names, responses.stated(X, LEVEL).transpose(0, 1), strict=True)
        order = [
            name for name in dict.fromkeys(["objective", *self._columns, *rows]) if name in rows
        ]
        values = [rows[name][:, 0].tolist() for name in order]
        return pd.DataFrame(values, index=order, columns=["mean", "low", "high"])

    @cached_property
    def targets(self) -> Targets:
        """The estimates of the terms that the goal limits or trades off."""
        model, seen = cast(GoalBelief, self._model), self._replications
        assert model.reader
        pairs = zip(seen.X.tolist(), seen.outputs, strict=True)
        outputs = [model.reader.completed(x, each or {}) for x, each in pairs]
        return Targets(model, replace(seen, outputs=outputs).rows(self._usable))

    def _of_terms(self, X: Tensor) -> dict[str, Tensor]:
        """Each term's mean and interval, `3 x q`, as written: `a >= 0.8*b` gives a − 0.8·b."""
        if not (terms := self._model.terms):
            return {}
        modelled = self.targets.modelled(X).transpose(0, 1)
        written = [term.as_written() for term in terms]
        shown = modelled if written == list(terms) else self.targets.estimates(X)
        return {
            term.column: modelled[row] if term is terms[row] else shown[row]
            for row, term in enumerate(written)
        }

    def objective(self, X: Tensor) -> Tensor:
        """The objective's mean and interval at the `1 x d` point, `3 x 1`, as in the ranking."""
        found, sign = self._conclusion, self._setup.sign
        rows = (found.X == X).all(dim=1).nonzero()[:1, 0]
        if len(rows):
            return torch.stack([found.mean, found.low, found.high])[:, rows]
        model = self._setup.signed(self._model)
        found = Conclusion.chosen(model, X)
        ends = (found.low, found.high)[::sign]
        return sign * torch.stack([found.mean, *ends]) + 0.0

    @cached_property
    def _optimized(self) -> list[str]:
        """The names of the objective's output, if any, and of outputs that always equalled it."""
        formula = self._setup.goal.formula
        name = formula.label if formula else self._view.output_name
        if (own := self._columns.get(name)) is None:
            return []
        return [name for name, each in self._columns.items() if np.array_equal(each, own, True)]

    @cached_property
    def _measured(self) -> tuple[Tensor, Tensor, list[Mapping[str, Any]]]:
        """The points, streams and outputs of the past runs and of the study's own."""
        seen, past, label = (
            self._view.replications(self._count),
            self._setup.past,
            self._view.output_name,
        )
        outputs = [a or {label: b} for a, b in zip(seen.outputs, seen.means.tolist(), strict=True)]
        if not past or self._conclusion.without_data:
            return seen.X, seen.streams, outputs
        streams = torch.nn.functional.pad(seen.streams, (len(past.X), 0), value=-1)
        return torch.cat([seen.X.new_tensor(past.X), seen.X]), streams, [*past.outputs, *outputs]

    @cached_property
    def _replications(self) -> Replications:
        X, streams, outputs = self._measured
        ones = X.new_ones(len(X))
        return Replications(X, ones, ones, ones, streams, outputs)

    @cached_property
    def _usable(self) -> Tensor:
        """A mask of the replications whose points gave no penalty value."""
        points = map(tuple, self._replications.X.tolist())
        return torch.tensor([x not in self._conclusion.penalized for x in points], dtype=torch.bool)

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        reader, goal = self._view.reader, self._setup.goal
        columns = numeric_columns(self._measured[2], reader.pooled if reader else ())
        if "objective" in columns and (
            goal.formula or goal.label_among(self._measured[2][0]) != "objective"
        ):
            columns["objective_output"] = columns["objective"]
        return {name: each for name, each in columns.items() if name != "objective"}

    @cached_property
    def _others(self) -> list[tuple[list[str], Responses]]:
        """Models of the outputs that the goal does not cover, each with its columns' names.

        Outputs that are missing from the same replications share a model.
        """
        held = {*self._optimized, *(term.column for term in self._model.terms)}
        groups, seen, found = defaultdict(list), self._replications, []
        for name, values in self._columns.items():
            if name not in held:
                own = self._output_of[name] if self._inputs_of(name) else None
                groups[np.isnan(values).tobytes(), own].append(name)
        for names in groups.values():
            table = torch.from_numpy(np.array([self._columns[name] for name in names]))
            if not (kept := table[0].isfinite() & self._usable).any():
                continue
            prior = self._prior_of(names)
            with tiles_only():
                found.append((names, prior.update(seen.measuring(table).rows(kept))))
        return found

    @cached_property
    def _layout(self) -> Layout:
        return layout_of_columns(self._columns)

    @cached_property
    def _output_of(self) -> dict[str, str]:
        """The name of the output that each column belongs to."""
        return {k: name for name, length in self._layout.items() for k in item_names(name, length)}

    @cached_property
    def _inputs(self) -> dict[str, Inputs | None]:
        """Each output's inputs from `depends_on`, or None."""
        found = self._setup.goal.dependence.of_outputs
        return {name: found([name], self._layout) for name in self._layout}

    def _inputs_of(self, column: str) -> Inputs | None:
        return self._inputs[self._output_of[column]]

    def _prior_of(self, columns: list[str]) -> Responses:
        """A prior for the items of one output that has inputs, or for columns that have none."""
        lists, space = [self._output_of[name] for name in columns], self._setup.space
        if (inputs := self._inputs_of(columns[0])) is None:
            return responses_over(space, [math.nan] * len(columns), lists)
        items = tuple(map(item_names(lists[0], inputs.length).index, columns))
        bounds = torch.full((len(items),), math.nan, dtype=torch.float64)
        return LatticeResponses(gp_of(space, bounds, replace(inputs, items=items)), lists)

    @property
    def baseline_is_unusable(self) -> bool:
        """Whether the baseline gave nothing but failures or penalties."""
        point = self._setup.baseline or ()
        return point in self._conclusion.penalized or self._view.never_worked(point)

    @torch.no_grad()
    def improvement(self) -> Improvement | None:
        if self._setup.baseline is None:
            return None
        if self.baseline_is_unusable:
            return Improvement(math.nan, (math.nan, math.nan))
        answer, model = self._conclusion.X[:1], self._setup.signed(self._model)
        X = torch.cat([answer, answer.new_tensor([self._setup.baseline])])
        if torch.equal(X[0], X[1]):
            return Improvement(0.0, (0.0, 0.0))
        if isinstance(model, IndependentBelief):
            return min(filter(None, [self._apart(X), self._paired(X)]), key=_width)
        mean, low, high = model.claims.lead(X, LEVEL)
        return Improvement(mean, (low, high))

    def _apart(self, X: Tensor) -> Improvement:
        """The gain from two independent intervals, whose half-widths are added in quadrature."""
        sign = self._setup.sign
        ours, theirs = ((sign * self.objective(x[None])[:, 0]).tolist() for x in X)
        (low, high), (their_low, their_high) = sorted(ours[1:]), sorted(theirs[1:])
        mean = ours[0] - theirs[0]
        down = math.hypot(ours[0] - low, their_high - theirs[0])
        up = math.hypot(high - ours[0], theirs[0] - their_low)
        return Improvement(mean, (mean - down, mean + up))

    def _paired(self, X: Tensor) -> Improvement | None:
        """A paired t interval over shared streams. Its low end has a Bonferroni correction."""
        seen = self._view.replications(self._count)
        masks = [(x == seen.X).all(dim=1) & (seen.streams >= 0) for x in X]
        ours, theirs = (pd.Series(seen.means[m].numpy(), seen.streams[m].numpy()) for m in masks)
        gains = self._setup.sign * (ours - theirs).dropna()
        if len(gains) < _FEWEST_PAIRS or not gains.std() > 1e-12 * gains.abs().max():
            return None
        tail, mean = (1 - LEVEL) / 2, float(gains.mean())
        tails = [tail / (len(self._setup.space) - 1), tail]
        down, up = (-stdtrit(len(gains) - 1, tails) * gains.sem()).tolist()
        return Improvement(mean, (mean - down, mean + up))


def _width(gain: Improvement) -> float:
    return gain.interval[1] - gain.interval[0]
