"""A goal as it reads replications, once the first has shown what the outputs are."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpovs.errors import InputError, SimulatorError
from gpovs.goals.dependence import Dependence, Inputs, Sum
from gpovs.goals.formula import Columns, Floats, Formula
from gpovs.goals.known import KnownFunction
from gpovs.goals.limits import Labels, Term, output_named
from gpovs.goals.outputs import (
    Layout,
    Outputs,
    as_outputs,
    as_pooled,
    as_shaped,
    flat_names,
    items_of,
)
from gpovs.numerics.magnitudes import in_range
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
        labels: The items' names, of the outputs that name them.
        pooled: The lists that it reads only in pool(...). They are not among the `used`.
    """

    goal: Goal
    output: str | None
    used: Layout
    limits: tuple[Term, ...]
    labels: Labels
    pooled: tuple[str, ...]

    @property
    def terms(self) -> tuple[Term, ...]:
        """The simulated terms other than the objective: the limits, then the aims."""
        return (*self.limits, *(aim for aim in self.goal.aims if aim.formula.outputs))

    @cached_property
    def layout(self) -> Layout:
        """The outputs that are `used`, and the goal's ratios, which stand as outputs too."""
        ratios = {name: each.whole.length(self.used) for name, each in self.goal.ratios.items()}
        return {**self.used, **ratios}

    @cached_property
    def dependence(self) -> Dependence:
        """The goal's `depends_on`, extended to its ratios."""
        given, ratios = self.goal.dependence, self.goal.ratios
        implied = {name: each.stated_inputs(given, self.used) for name, each in ratios.items()}
        implied = {name: texts for name, texts in implied.items() if texts}
        return Dependence(given.to_record() | implied, self.goal.space) if implied else given

    def read(self, point: Sequence[float], returned: object) -> tuple[float, Outputs]:
        """A replication's objective, which is NaN if it failed, and its outputs by name."""
        X, outputs = np.array([point]), self.completed(point, as_outputs(returned))
        read = (np.ravel(items_of(outputs[name]))[items] for name, items in self.items_read.items())
        # A customer who is never served may wait for ever.
        unknown = (np.isnan(outputs[name]).any() for name in self.pooled)
        if not all(np.isfinite(each).all() for each in read) or any(unknown):
            return math.nan, outputs
        try:
            usable = np.isfinite(self.measure(X, [outputs])).all()
        except InputError as error:
            raise SimulatorError(str(error)) from None
        self._check_denominators(X, outputs)
        return float(self.objectives(X, [outputs])[0]) if usable else math.nan, outputs

    @cached_property
    def items_read(self) -> dict[str, list[int]]:
        """For each output that is `used`, the items that the goal reads. A number is item 0."""
        formulas = {term.formula for term in self.terms} | {self.formula}
        formulas |= {each.whole for each in self.goal.ratios.values()}
        return {
            name: sorted(set().union(*(each.items_read(name, n) for each in formulas)))
            if n
            else [0]
            for name, n in self.used.items()
        }

    def _check_denominators(self, X: Coordinates, outputs: Outputs) -> None:
        for row in np.flatnonzero(self.denominators(X, [outputs]) < 0).tolist():
            if (target := self.terms[row].target) and target.as_written:
                raise SimulatorError(
                    f"The denominator of {self.terms[row].as_shown().name} is negative, which "
                    f"would turn its limit around. Multiply it out, as in 'a >= 0.8*b'."
                )
        for ratio in self.goal.ratios.values():
            if (ratio.below.values(X, self.columns([outputs])) < 0).any():
                raise SimulatorError(
                    f"The denominator of {ratio.whole.label} is negative. Divide by something "
                    f"that is never negative, such as a count, since a ratio is unstable if the "
                    f"denominator's mean is near 0."
                )

    def completed(self, point: Sequence[float], outputs: Mapping[str, Any]) -> dict[str, Any]:
        """The outputs, with those that the goal reads as floats, plus a known objective's value."""
        if isinstance(self.goal.exact, KnownFunction):
            outputs = {**outputs, "objective": float(self.goal.exact(np.array([point]))[0])}
        shaped = {k: as_shaped(outputs, k, n, self.labels.get(k, ())) for k, n in self.used.items()}
        return {**outputs, **shaped, **{name: as_pooled(outputs, name) for name in self.pooled}}

    def objectives(self, X: Coordinates, outputs: Sequence[Outputs]) -> Floats:
        """The objective in n replications at `n x d` points."""
        if self.goal.exact:
            return self.goal.exact(X)
        columns = self._with_ratios(X, outputs)
        if self.goal.formula:
            return self.goal.formula.values(X, columns).copy()
        return columns[self.output or ""]

    def columns(self, outputs: Sequence[Outputs]) -> Columns:
        rows = [each for each in outputs if each]
        names = [k for k in self.layout if k in self.used or all(k in row for row in rows)]
        found = {name: np.array([items_of(row[name]) for row in rows]).T for name in names}
        for name in self.pooled:
            found[name] = np.fromiter((np.array(row[name]) for row in rows), object, len(rows))
        return found

    def _with_ratios(self, X: Coordinates, outputs: Sequence[Outputs]) -> Columns:
        """The outputs' columns and the ratios'. A missing ratio is computed per replication."""
        columns = self.columns(outputs)
        missing = ((k, each) for k, each in self.goal.ratios.items() if k not in columns)
        return {**columns, **{k: each.in_one_replication(X, columns) for k, each in missing}}

    def measure(self, X: Coordinates, outputs: Sequence[Outputs]) -> Floats:
        """The `terms` in n replications at `n x d` points: `terms x n`."""
        return in_range(self.measure_exactly(X, outputs))

    def measure_exactly(self, X: Coordinates, outputs: Sequence[Outputs]) -> Floats:
        """The `terms` as in `measure`, but not clipped to the magnitudes that a model can use."""
        return self._by_term([term.formula for term in self.terms], X, outputs)

    def denominators(self, X: Coordinates, outputs: Sequence[Outputs]) -> Floats:
        """The denominator of each term that restates a ratio, `terms x n`, and NaN for others."""
        formulas = [term.target and term.target.per for term in self.terms]
        return in_range(self._by_term(formulas, X, outputs))

    def _by_term(
        self, formulas: list[Formula | None], X: Coordinates, outputs: Sequence[Outputs]
    ) -> Floats:
        columns = self._with_ratios(X, outputs) if any(formulas) else {}
        found = {each: np.atleast_2d(each.values(X, columns)) for each in {*formulas} if each}
        rows = np.full((len(formulas), len(X)), np.nan)
        for row, (term, formula) in enumerate(zip(self.terms, formulas, strict=True)):
            if formula:
                rows[row] = found[formula][(term.item or 0) % len(found[formula])]
        return rows

    def structure(self, formula: Formula) -> tuple[Inputs, Sum | None] | None:
        """The formula's inputs, as in `Dependence.of_formula`. A pooled list counts as a number."""
        return self.dependence.of_formula(formula, {**dict.fromkeys(self.pooled), **self.layout})

    @cached_property
    def formula(self) -> Formula:
        """The objective as a formula. Do not use it if the objective is a function."""
        return self.goal.formula or output_named(self.output or "", self.goal.space)

    @property
    def summed(self) -> Layout:
        """The outputs that the objective reads."""
        simulated = self.goal.formula or self.output
        return {name: self.layout[name] for name in self.formula.outputs} if simulated else {}

    @property
    def part_count(self) -> int:
        """How many simulated numbers an objective that is an expression reads."""
        return len(flat_names(self.summed))

    def parts(self, outputs: Sequence[Outputs]) -> Floats:
        """The objective's parts in n replications, `parts x n`, with 0 for NaN and infinity."""
        columns = self.columns(outputs)
        parts = np.vstack([columns[name] for name in self.summed])
        return in_range(np.nan_to_num(parts, False, 0, 0, 0))

    def weights(self, X: Coordinates) -> Floats:
        """Each part's weight in the objective at `n x d` points, `parts x n`."""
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
        return np.hstack([self.formula.weights(name, x, self.layout)[0] for name in self.summed])

    def trend(self, X: Coordinates) -> Floats:
        """The part of the objective that needs no simulation, at `n x d` points."""
        return self.formula.known(X, self.layout)
