"""Limits on the means of outputs, and the terms of a goal one number at a time."""

from __future__ import annotations

import ast
import copy
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from gpovs.errors import InputError
from gpovs.goals.formula import Formula
from gpovs.goals.outputs import MAX_NUMBERS, Layout, shape_of
from gpovs.goals.targets import OnAMean, Target, is_restated, on_a_mean
from gpovs.spaces.expressions import MAX_LENGTH
from gpovs.spaces.space import Space

_SIMPLE = re.compile(r"\s*([^<>=]*[^<>=\s])\s*([<>])=?\s*([^<>=\s]+)\s*")
_ITEM = "\0"
_SIGNS = {ast.Gt: 1, ast.GtE: 1, ast.Lt: -1, ast.LtE: -1}
_FORM = "Write an output, >= or <=, and a number, as in 'service >= 0.8'"
# For each output whose items have names, those names.
Labels = Mapping[str, Sequence[str]]
TOO_MANY_LIMITS = f"The most is {MAX_NUMBERS:,}: limit fewer, such as totals by day."


@dataclass(frozen=True, eq=False)
class Term:
    """One number that a goal wants high (`sign` 1) or low (−1). A limit's term has a `bound`.

    It is the `formula`, or its `item` if that is a list.

    Attributes:
        pattern: An item's name, with a placeholder for its label or position.
        item_label: The item's label, if its list has labels.
        title: The name that the user gave to its limit, if any.
        target: The ratio or percentile that this term restates, if any.
        shown_pattern: The `pattern` of that ratio or percentile.
        shown_bound: The bound on that ratio or percentile.
        ratio: The r in a `formula` of the form numerator − r·denominator.
    """

    formula: Formula
    sign: int
    bound: float = math.nan
    item: int | None = None
    pattern: str = ""
    item_label: str | None = None
    title: str | None = None
    target: Target | None = None
    shown_pattern: str = ""
    shown_bound: float = math.nan
    ratio: float = math.nan

    def as_shown(self) -> Term:
        """The term for the ratio or percentile that this term restates."""
        assert self.target
        formula, sign, pattern = self.target.shown, self.target.sign, self.shown_pattern
        return replace(self, formula=formula, sign=sign, bound=self.shown_bound, pattern=pattern)

    def as_written(self) -> Term:
        return self.as_shown() if self.target and self.target.as_written else self

    @property
    def name(self) -> str:
        return self.pattern.replace(_ITEM, self.item_label or str(self.item)) or self.formula.label

    @property
    def column(self) -> str:
        """Its name in a table, where items go by position."""
        return replace(self, item_label=None).name

    def __str__(self) -> str:
        return f"{self.name} {self.relation}"

    @property
    def relation(self) -> str:
        return f"{'>=' if self.sign > 0 else '<='} {self.bound:.10g}"


class _Output(Formula):
    """An output by its exact name, whatever that looks like."""

    def __init__(self, name: str, space: Space, role: str) -> None:
        self.space, self.role, self.text, self.label = space, role, name, name
        self.tree, self._labels = ast.Name(name), {}

    @property
    def outputs(self) -> tuple[str, ...]:
        return (self.text,)

    def length(self, layout: Layout) -> int | None:
        if (layout.get(self.text) or 0) > MAX_NUMBERS:
            self.refuse(f"is a list of {layout[self.text]:,} numbers. {TOO_MANY_LIMITS}")
        if self.text in layout and self._is_known(self.text):
            return layout[self.text]
        return super().length(layout)


def output_named(name: str, space: Space) -> Formula:
    return _Output(name, space, "The output")


class Limit:
    """One limit, such as "late <= 0.2", "0.7 <= mean(busy) <= 0.9" or "lost / calls <= 0.05".

    In the form `name >= number`, an output with exactly that name takes precedence over parsing the
    name as an expression. The meaning is therefore settled only once the outputs are known.
    """

    def __init__(self, text: object, space: Space, title: str | None = None) -> None:
        if not isinstance(text, str):
            raise InputError(f"subject_to has {text!r}. {_FORM}.")
        self.text, self._literal = text.strip(), _literal(text, space)
        self.title, self._links = title, list[OnAMean]()
        self._unread: InputError | None = None
        self.names: tuple[str, ...] = ()
        try:
            whole = Formula(text, space, "The limit")
            self._links, self.names = _links(whole, whole.tree), whole.names
        except InputError as error:
            if self._literal is None or len(self.text) > MAX_LENGTH:
                hint = f" {_FORM}." * (_FORM not in str(error) and not re.search("[<>]", text))
                raise InputError(f"{error}{hint}") from None
            self._unread = error

    @property
    def wanted(self) -> Layout:
        """The outputs that it seems to need, before any has been seen."""
        if self._literal and not self._links:
            return {self._literal.name: None}
        return {name: n for link in self._links for name, n in link.formula.wanted.items()}

    @property
    def pooled(self) -> set[str]:
        """The outputs that it reads in pool(...)."""
        return {name for link in self._links for name in link.formula.only_pooled}

    def terms(self, layout: Layout, labels: Labels) -> list[Term]:
        """A term for each number that is limited, given the outputs' layout and item labels."""
        links = self._links
        if (literal := self._literal) and literal.name in layout:
            bound = Formula(repr(literal.bound), literal.formula.space, "The limit")
            links = [OnAMean(literal.formula, literal.sign, bound)]
        elif self._unread:
            raise InputError(f"{self._unread} The outputs are: {', '.join(layout)}.")
        terms = (term for link in links for term in _items(link, layout, labels))
        return [replace(term, title=self.title) for term in terms]


def _literal(text: str, space: Space) -> Term | None:
    try:
        if (found := _SIMPLE.fullmatch(text)) and math.isfinite(bound := float(found[3])):
            return Term(output_named(found[1], space), 1 if found[2] == ">" else -1, bound)
    except ValueError:
        pass
    return None


def _links(whole: Formula, node: ast.expr) -> list[OnAMean]:
    """Each comparison, as a limit on a mean whose bound holds no name."""
    if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
        return [link for each in node.values for link in _links(whole, each)]
    if not isinstance(node, ast.Compare) or any(type(op) not in _SIGNS for op in node.ops):
        whole.refuse(f"is not a lower or upper bound on a mean. {_FORM}")
    sides = [whole.part(each) for each in (node.left, *node.comparators)]
    links = []
    for left, op, right in zip(sides, node.ops, sides[1:], strict=False):
        sign = _SIGNS[type(op)]
        if not left.outputs and not right.outputs:
            whole.refuse(
                "names no output. To limit an axis, use the Lattice's constraints=, or leave "
                "alternatives out of the list"
            )
        if not left.outputs or is_restated(right):
            left, sign, right = right, -sign, left
        # The middle of a chained comparison is limited twice, and each limit is modelled
        # separately.
        links.append(on_a_mean(whole.part(left.tree), sign, right))
    return links


def _items(link: OnAMean, layout: Layout, labels: Labels) -> list[Term]:
    formula, target = link.formula.with_labels(labels), link.target
    if ((length := formula.length(layout)) or 0) > MAX_NUMBERS:
        formula.refuse(f"limits {length:,} numbers. {TOO_MANY_LIMITS}")
    bounds = _bounds(link.bound, formula, length, layout)
    own, pattern = _item_labels(formula, length, labels), _pattern(formula, length, layout)
    terms = [
        Term(formula, link.sign, bound, length and i, pattern, own[i] if own else None)
        for i, bound in enumerate(bounds)
    ]
    if target is None:
        return terms
    percentile = target.percentile and target.percentile._replace(
        samples=target.percentile.samples.with_labels(labels)
    )
    target = target._replace(
        per=target.per and target.per.with_labels(labels), percentile=percentile
    )
    pattern = _pattern(target.shown, length, layout)
    shown = _bounds(target.bound, formula, length, layout)
    ratios = _bounds(target.ratio or link.bound, formula, length, layout)
    return [
        replace(term, target=target, shown_pattern=pattern, shown_bound=bound, ratio=ratio)
        for term, bound, ratio in zip(terms, shown, ratios, strict=True)
    ]


def _bounds(bound: Formula, limited: Formula, length: int | None, layout: Layout) -> list[float]:
    """The limit's bound for each of its items."""
    bound.length(layout)
    bounds = bound.values(bound.space.corner(), {}).ravel().tolist()
    if len(bounds) not in (1, length):
        limited.refuse(
            f"has {len(bounds)} bounds for {length or 1}: their shape is ({len(bounds)},), and "
            f"that of what they limit is {shape_of(length)}. Give one bound, or one for each item"
        )
    if not all(map(math.isfinite, bounds)):
        limited.refuse("has a bound that is not a finite number")
    return bounds * ((length or 1) // len(bounds))


def _item_labels(formula: Formula, length: int | None, labels: Labels) -> Sequence[str]:
    """The item labels of the lists that the formula combines item by item, which must agree."""
    named = [name for name in formula.outputs if len(labels.get(name, ())) == length]
    picks = (
        node for node in ast.walk(formula.tree) if isinstance(node, ast.Subscript | ast.MatMult)
    )
    if not named or any(picks):
        return ()
    first = labels[named[0]]
    for name in named[1:]:
        if labels[name] != first and set(labels[name]) == set(first):
            formula.refuse(
                f"combines {named[0]!r} and {name!r}, whose items come in different orders. "
                f"Return both in one order"
            )
    return first


def _pattern(formula: Formula, length: int | None, layout: Layout) -> str:
    """The pattern of item names, as in "late[0]", "slow[Mon] / calls[Mon]" or "(a @ b)[0]"."""
    if length is None:
        return ""
    if not formula.goes_item_by_item:
        return f"({formula.label})[{_ITEM}]"
    tree, space = copy.deepcopy(formula.tree), formula.space
    lists = {name for name, n in layout.items() if n} | space.arrays.keys()
    lists |= {name for name, constant in space.constants.items() if constant.ndim}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in lists:
            node.id += f"[{_ITEM}]"
    return ast.unparse(tree)
