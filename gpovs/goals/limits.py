"""Limits on the means of outputs, and the terms of a goal one number at a time."""

from __future__ import annotations

import ast
import copy
import math
import re
from dataclasses import dataclass

from gpovs.errors import InputError
from gpovs.goals.formula import Formula
from gpovs.goals.outputs import MAX_NUMBERS, Layout, item_names, shape_of
from gpovs.spaces.space import Space

_SIMPLE = re.compile(r"\s*([^<>=]*[^<>=\s])\s*([<>])=?\s*([^<>=\s]+)\s*")
_SIGNS = {ast.Gt: 1, ast.GtE: 1, ast.Lt: -1, ast.LtE: -1}
_FORM = "Write an output, >= or <=, and a number, as in 'service >= 0.8'"
TOO_MANY_LIMITS = f"The most is {MAX_NUMBERS:,}: limit fewer, such as totals by day."


@dataclass(frozen=True, eq=False)
class Term:
    """One number of which more (`sign` 1) or less (−1) is wanted. A limit's has a `bound`.

    It is the `formula`, or its `item` if that is a list.
    """

    formula: Formula
    sign: int
    bound: float = math.nan
    item: int | None = None
    item_name: str = ""

    @property
    def name(self) -> str:
        return self.item_name or self.formula.label

    def __str__(self) -> str:
        return f"{self.name} {self.relation}"

    @property
    def relation(self) -> str:
        return f"{'>=' if self.sign > 0 else '<='} {self.bound:.10g}"


class _Output(Formula):
    """An output by its exact name, whatever that looks like."""

    def __init__(self, name: str, space: Space, role: str) -> None:
        self.space, self.role, self.text, self.label = space, role, name, name
        self.tree = ast.Name(name, col_offset=0)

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
    """Such as "late <= 0.2", "0.7 <= mean(busy) <= 0.9" or "lost <= 0.05*calls".

    In the form `name >= number`, an output with that exact name comes before any other reading, so
    the meaning is settled only by the outputs.
    """

    def __init__(self, text: object, space: Space) -> None:
        if not isinstance(text, str):
            raise InputError(f"subject_to has {text!r}. {_FORM}.")
        self.text, self._literal = text.strip(), _literal(text, space)
        self._links: list[tuple[Formula, int, Formula]] = []
        self._unread: InputError | None = None
        self.names: tuple[str, ...] = ()
        try:
            whole = Formula(text, space, "The limit")
            self._links, self.names = _links(whole, whole.tree), whole.names
        except InputError as error:
            if self._literal is None:
                hint = f" {_FORM}." * (_FORM not in str(error) and not re.search("[<>]", text))
                raise InputError(f"{error}{hint}") from None
            self._unread = error

    @property
    def wanted(self) -> Layout:
        """The outputs that it seems to need, before any has been seen."""
        if self._literal and not self._links:
            return {self._literal.name: None}
        return {name: n for formula, _, _ in self._links for name, n in formula.wanted.items()}

    def terms(self, layout: Layout) -> list[Term]:
        """One for each number that is limited, given the simulator's outputs."""
        if (literal := self._literal) and literal.name in layout:
            return _items(literal.formula, literal.sign, [literal.bound], layout)
        if self._unread:
            raise InputError(f"{self._unread} The outputs are: {', '.join(layout)}.")
        terms = []
        for formula, sign, bound in self._links:
            bound.length(layout)
            bounds = bound.values(formula.space.corner(), {}).ravel().tolist()
            terms += _items(formula, sign, bounds, layout)
        return terms


def _literal(text: str, space: Space) -> Term | None:
    try:
        if (found := _SIMPLE.fullmatch(text)) and math.isfinite(bound := float(found[3])):
            return Term(output_named(found[1], space), 1 if found[2] == ">" else -1, bound)
    except ValueError:
        pass
    return None


def _links(whole: Formula, node: ast.expr) -> list[tuple[Formula, int, Formula]]:
    """Each comparison, as what is limited, its sign, and a bound that holds no name."""
    if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
        return [link for each in node.values for link in _links(whole, each)]
    if not isinstance(node, ast.Compare) or any(type(op) not in _SIGNS for op in node.ops):
        whole.refuse(f"is no floor or cap on a mean. {_FORM}")
    sides = [whole.part(each).check_linear() for each in (node.left, *node.comparators)]
    links = []
    for left, op, right in zip(sides, node.ops, sides[1:], strict=False):
        sign = _SIGNS[type(op)]
        if not left.outputs and not right.outputs:
            whole.refuse(
                "names no output. To limit an axis, use the Lattice's constraints=, or leave "
                "alternatives out of the list"
            )
        if not left.outputs:
            left, sign, right = right, -sign, left
        # The middle of a chain is limited twice, and each limit is modelled apart.
        left = whole.part(left.tree)
        if right.outputs or right.has_axes:
            left = whole.part(ast.BinOp(left.tree, ast.Sub(), right.tree))
            right = whole.part(ast.Constant(0))
        links.append((left, sign, right))
    return links


def _items(formula: Formula, sign: int, bounds: list[float], layout: Layout) -> list[Term]:
    length = formula.length(layout)
    if len(bounds) not in (1, length):
        formula.refuse(
            f"has {len(bounds)} bounds for {length or 1}: their shape is ({len(bounds)},), and "
            f"that of what they limit is {shape_of(length)}. Give one bound, or one for each item"
        )
    if not all(map(math.isfinite, bounds)):
        formula.refuse("has a bound that is not a finite number")
    if length is None:
        return [Term(formula, sign, bounds[0])]
    if length > MAX_NUMBERS:
        formula.refuse(f"limits {length:,} numbers. {TOO_MANY_LIMITS}")
    names = _item_names(formula, length, layout)
    return [Term(formula, sign, bounds[i % len(bounds)], i, name) for i, name in enumerate(names)]


def _item_names(formula: Formula, length: int, layout: Layout) -> list[str]:
    """Such as "late[0]" or "slow[0] - 0.2 * calls[0]"; or else the whole in brackets."""
    mixing = ast.Call | ast.Subscript | ast.List | ast.MatMult
    if any(isinstance(node, mixing) for node in ast.walk(formula.tree)):
        return item_names(f"({formula.label})", length)
    tree, space = copy.deepcopy(formula.tree), formula.space
    lists = {name for name, n in layout.items() if n} | space.arrays.keys()
    lists |= {name for name, constant in space.constants.items() if constant.ndim}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in lists:
            node.id += "[\0]"
    return [ast.unparse(tree).replace("\0", str(i)) for i in range(length)]
