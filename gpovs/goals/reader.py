"""A goal as it reads replications, once the first has shown what the outputs are."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpovs.goals.formula import Columns, Floats, Formula
from gpovs.goals.known import KnownFunction
from gpovs.goals.limits import Term, output_named
from gpovs.goals.outputs import (
    Layout,
    Outputs,
    as_outputs,
    as_shaped,
    flat_names,
)
from gpovs.spaces.space import Coordinates

if TYPE_CHECKING:
    from gpovs.goals.goal import Goal


@dataclass(frozen=True)
class Reader:
    """A goal, once the outputs are known.

    Attributes:
        goal: The goal.
        output: The output that is the objective, if one is.
        used: The outputs that the goal reads.
        limits: One for each number that is limited.
    """

    goal: Goal
    output: str | None
    used: Layout
    limits: tuple[Term, ...]

    @property
    def terms(self) -> tuple[Term, ...]:
        """All that is simulated, beside an objective: the limits, then the aims."""
        return (*self.limits, *(aim for aim in self.goal.aims if aim.formula.outputs))

    def read(self, point: Sequence[float], returned: object) -> tuple[float, Outputs]:
        """A replication's objective, which is NaN if it failed, and its outputs by name."""
        X, outputs = np.array([point]), self.completed(point, as_outputs(returned))
        usable = all(np.isfinite(outputs[name]).all() for name in self.used)
        usable = usable and bool(np.isfinite(self.measure(X, [outputs])).all())
        return float(self.objectives(X, [outputs])[0]) if usable else math.nan, outputs

    def completed(self, point: Sequence[float], outputs: Mapping[str, Any]) -> dict[str, Any]:
        """With a function's value, which a file may need, and with floats for what is `used`."""
        if isinstance(self.goal.exact, KnownFunction):
            outputs = {**outputs, "objective": float(self.goal.exact(np.array([point]))[0])}
        return {**outputs, **{k: as_shaped(outputs, k, length) for k, length in self.used.items()}}

    def objectives(self, X: Coordinates, outputs: Sequence[Outputs]) -> Floats:
        """The objective in n replications at `n x d` points."""
        if self.goal.exact:
            return self.goal.exact(X)
        columns = self.columns(outputs)
        if self.goal.formula:
            return self.goal.formula.values(X, columns).copy()
        return columns[self.output or ""]

    def columns(self, outputs: Sequence[Outputs]) -> Columns:
        return {name: np.array([each[name] for each in outputs if each]).T for name in self.used}

    def measure(self, X: Coordinates, outputs: Sequence[Outputs]) -> Floats:
        """The `terms` in n replications at `n x d` points: `terms x n`."""
        columns = self.columns(outputs)
        found = {each: each.values(X, columns) for each in {term.formula for term in self.terms}}
        rows = [
            found[t.formula] if t.item is None else found[t.formula][t.item] for t in self.terms
        ]
        return np.array(rows, dtype=np.float64).reshape(len(rows), len(X))

    @cached_property
    def formula(self) -> Formula:
        """The objective, unless it is a function."""
        return self.goal.formula or output_named(self.output or "", self.goal.space)

    @property
    def summed(self) -> Layout:
        """The outputs that the objective reads."""
        simulated = self.goal.formula or self.output
        return {name: self.used[name] for name in self.formula.outputs} if simulated else {}

    @property
    def part_count(self) -> int:
        """How many simulated numbers an objective that is an expression reads."""
        return len(flat_names(self.summed))

    def parts(self, outputs: Sequence[Outputs]) -> Floats:
        """Those numbers in n replications, `parts x n`."""
        columns = self.columns(outputs)
        return np.vstack([columns[name] for name in self.summed])

    def weights(self, X: Coordinates) -> Floats:
        """What one unit of each adds to the objective at `n x d` points, `parts x n`."""
        # Evaluating a sum for every unit at every point would be slow, and is seldom needed.
        if not self.formula.has_weights_that_vary:
            return self._fixed_weights[:, None] * np.ones(len(X))
        units, columns = np.eye(self.part_count).repeat(len(X), axis=1), {}
        for name, length in self.summed.items():
            columns[name], units = units[:length] if length else units[0], units[length or 1 :]
        values = self.formula.values(np.tile(X, (self.part_count, 1)), columns)
        return values.reshape(-1, len(X)) - self.trend(X)

    @cached_property
    def _fixed_weights(self) -> Floats:
        (x,) = self.goal.space.design(1, np.random.default_rng(0), "uniform")
        return np.hstack([self.formula.weights(name, x, self.used)[0] for name in self.summed])

    def trend(self, X: Coordinates) -> Floats:
        """The part of the objective that needs no simulation, at `n x d` points."""
        return self.formula.known(X, self.used)
