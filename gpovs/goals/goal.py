"""A study's goal: an objective, and any limits."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gpovs.errors import InputError
from gpovs.goals.dependence import Dependence, DependsOn
from gpovs.goals.formula import Floats, Formula
from gpovs.goals.known import KnownFunction
from gpovs.goals.limits import TOO_MANY_LIMITS, Labels, Limit, Term
from gpovs.goals.outputs import (
    MAX_NUMBERS,
    MAX_READ,
    Layout,
    Outputs,
    check_not_a_matrix,
    chosen_output,
    flat_names,
    is_list,
    items_of,
    labels_of,
    layout_of,
)
from gpovs.goals.ratios import Ratio, restated
from gpovs.goals.reader import Reader
from gpovs.spaces.space import Coordinates, Record, Space


@dataclass(frozen=True)
class Traded:
    """A trade-off's aims, each as (expression, 1 to maximize or −1 to minimize)."""

    aims: Sequence[tuple[str, int]]


Objective = str | Callable[[Any], float] | Traded
Texts = str | Sequence[str] | Mapping[str, str] | None

_SEVERAL = (
    "{} must be one {}, not {!r}. To weigh several outputs, give objective='cost + 5*wait'. To "
    "limit one, give subject_to='wait <= 3'. To see the trade-off, use gpovs.tradeoff."
)


class Goal:
    """An objective, and any number of limits. With neither given, the objective is one output.

    Args:
        space: What is decided.
        output: The output that is the objective, if the simulator names several.
        objective: An expression or a function of x. Of `Traded` ones, the first stands in for it.
        subject_to: Limits, or a dict of them by name.
        depends_on: What the items of some outputs follow.

    Attributes:
        formula: The objective, if it is an expression, with a name in place of each ratio.
        ratios: The ratios in the objective or the aims, by those names.
        written: The objective or the aims, as they were written.
        exact: Gives the objective at `n x d` points, if it needs no simulation.
        aims: The terms that are traded off.
    """

    def __init__(
        self,
        space: Space,
        output: str | None = None,
        objective: Objective | None = None,
        subject_to: Texts = None,
        depends_on: DependsOn | None = None,
    ) -> None:
        if not isinstance(output, str | None):
            raise InputError(_SEVERAL.format("output", "name", output))
        if not (isinstance(objective, str | Traded | None) or callable(objective)):
            raise InputError(_SEVERAL.format("objective", "expression or function", objective))
        if objective is not None and output is not None:
            raise InputError("objective= and output= both say what to optimize. Give one.")
        self.space, self.output = space, output
        self.dependence = Dependence(depends_on, space)
        if len(texts := as_list(subject_to)) > MAX_NUMBERS:
            raise InputError(f"subject_to has {len(texts):,} limits. {TOO_MANY_LIMITS}")
        titles = map(str, subject_to) if isinstance(subject_to, Mapping) else [None] * len(texts)
        self.limits = [Limit(text, space, title) for text, title in zip(texts, titles, strict=True)]
        traded = objective.aims if isinstance(objective, Traded) else ()
        self.written, self.ratios = list[Formula](), dict[str, Ratio]()
        self.aims = [Term(self._add(text), sign) for text, sign in traded]
        self.formula = self.aims[0].formula if self.aims else None
        self.exact: Callable[[Coordinates], Floats] | None = None
        if isinstance(objective, str):
            self.formula = self._add(objective)
        elif isinstance(objective, KnownFunction):
            self.exact = objective
        elif callable(objective):
            self.exact = KnownFunction(objective, space)
        if self.formula and not self.formula.outputs:
            _check_number(self.formula, {})
            self.exact = self._of_axes
        if self.exact and not self.limits and not any(aim.formula.outputs for aim in self.aims):
            raise InputError(
                "An objective that names no output needs subject_to=, or there is nothing to "
                "simulate for."
            )

    def _add(self, text: object) -> Formula:
        """Store an objective or an aim as written, and return it with its ratios named."""
        if not isinstance(text, str):
            raise InputError(f"{text!r} is not an expression. Give text, such as '80*agents'.")
        self.written.append(Formula(text, self.space, "The objective"))
        formula, ratios = restated(self.written[-1], self.dependence.to_record())
        self.ratios |= ratios
        return formula

    @property
    def plain(self) -> bool:
        """Whether it is one output, with no limit and no stated inputs."""
        return not (self.formula or self.exact or self.limits or self.dependence)

    @property
    def has_terms(self) -> bool:
        """Whether the goal has limits or aims, and not only an objective."""
        return bool(self.limits or self.aims)

    @property
    def label(self) -> str | None:
        """The objective's name, or None if that must be read from the simulator's outputs."""
        if self.aims:
            return self.aims[0].name
        return "objective" if self.formula or self.exact else self.output

    @property
    def wanted(self) -> Layout:
        """The outputs that it seems to need, before any has been seen. A list's length is 0."""
        parts: list[Formula | Limit] = [*self.written, *self.limits]
        layout: dict[str, int | None] = dict.fromkeys([self.output] if self.output else [])
        for name, length in (pair for part in parts for pair in part.wanted.items()):
            layout[name] = layout.get(name) if length is None else length
        return layout

    def label_among(self, outputs: Outputs) -> str:
        """What the objective is called, given a replication's outputs."""
        return self.label or next(iter(outputs or ["value"]))

    def _of_axes(self, X: Coordinates) -> Floats:
        assert self.formula
        values = self.formula.known(X, {})
        for row in X[~np.isfinite(values)][:1].tolist():
            place = self.space.describe(self.space.decode(row))
            self.formula.refuse(f"is not finite at {place}. Mend it, or leave that decision out")
        return values

    def reader(self, outputs: Mapping[str, Any]) -> Reader:
        """A `Reader` for replications whose outputs are shaped like these."""
        for name in self.wanted.keys() & outputs.keys():
            check_not_a_matrix(name, outputs[name])
        layout = dict(layout_of(outputs))
        if isinstance(self.exact, KnownFunction):
            layout["objective"] = None
        labels = {name: found for name, y in outputs.items() if (found := labels_of(y))}
        pooled = {name for limit in self.limits for name in limit.pooled}
        self.dependence.check(layout | dict.fromkeys(pooled & layout.keys()))
        limits = self._limited_numbers(layout, labels)
        goal = self._with_labels(labels)
        for formula in goal.written:
            _check_number(formula, layout)
        output = None
        if not (self.formula or self.exact):
            output = chosen_output(layout, self.output)
        names = [name for each in self.written for name in each.outputs]
        for each in dict.fromkeys(term.formula for term in limits):
            names += [name for name in each.outputs if name not in each.only_pooled]
        used = ({output: None} if output else {}) | {name: layout[name] for name in names}
        if len(flat_names(used)) > MAX_READ:
            raise InputError(
                f"The goal reads {len(flat_names(used)):,} numbers. The most is {MAX_READ:,}: "
                f"return fewer, such as totals by period."
            )
        return Reader(goal, output, used, limits, labels, tuple(sorted(pooled - used.keys())))

    def _with_labels(self, labels: Labels) -> Self:
        """A copy whose objective and aims can pick these outputs' items by name, if they do so."""
        if not any(each.picked_by_label for each in self.written):
            return self
        goal = copy.copy(self)
        goal.written = [each.with_labels(labels) for each in self.written]
        goal.aims = [replace(aim, formula=aim.formula.with_labels(labels)) for aim in self.aims]
        goal.formula = self.formula and self.formula.with_labels(labels)
        goal.ratios = {
            name: Ratio(*(side.with_labels(labels) for side in ratio))
            for name, ratio in self.ratios.items()
        }
        return goal

    def _limited_numbers(self, layout: Layout, labels: Labels) -> tuple[Term, ...]:
        terms: list[Term] = []
        for limit in self.limits:
            terms += limit.terms(layout, labels)
            if len(terms) > MAX_NUMBERS:
                raise InputError(
                    f"With {limit.text!r}, the goal limits {len(terms):,} numbers. "
                    f"{TOO_MANY_LIMITS}"
                )
        return tuple(terms)

    @property
    def subject_to(self) -> list[str] | dict[str, str]:
        """The limits as they were given."""
        named = {limit.title: limit.text for limit in self.limits if limit.title is not None}
        return named or [limit.text for limit in self.limits]

    def to_record(self) -> Record:
        record: Record = {"limits": self.subject_to}
        if self.dependence:
            record["depends_on"] = self.dependence.to_record()
        if digests := self._constant_digests():
            record["constants"] = digests
        if self.aims:
            return record | {"traded": [[aim.formula.text, aim.sign] for aim in self.aims]}
        if isinstance(self.exact, KnownFunction):
            return record | {"function": self.exact.packed()}
        return record | {"objective": self.formula and self.formula.text}

    def _constant_digests(self) -> dict[str, str]:
        """A hash of each constant that the goal reads, so that changing one changes the goal."""
        parts: list[Formula | Limit | Dependence] = [*self.written, *self.limits, self.dependence]
        read = {name for part in parts for name in part.names}
        return {
            name: hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()[:16]
            for name, numbers in self.space.constants.items()
            if name in read
        }

    @classmethod
    def from_record(cls, record: Record, space: Space, output: str | None) -> Self:
        objective = Traded(record["traded"]) if "traded" in record else record.get("objective")
        if record.get("function"):
            objective = KnownFunction.unpacked(record["function"], space)
        elif "function" in record:
            # The file kept only the function's values in the replications, so model them as an
            # output.
            output = "objective"
        return cls(space, output, objective, record.get("limits"), record.get("depends_on"))


def as_list(texts: Texts) -> list[Any]:
    """One expression or several as a list. Several may come as a dict, an array or a Series."""
    texts = items_of(texts)
    return list(texts) if texts is not None and is_list(texts) else [texts] if texts else []


def _check_number(formula: Formula, layout: Layout) -> None:
    if length := formula.length(layout):
        formula.refuse(f"is a list of {length}. Take its sum(...) or mean(...), or one item")
