"""Ratios of means in an objective or an aim, each restated as an output of its own.

"80*agents + 5000*lost/calls" becomes "80*agents + `(5000 * lost / calls)`". That is linear, so
whatever serves a sum of outputs serves it too. The study gives the new output values whose mean is
the ratio of the means (`study/learning/tangents.py`).
"""

from __future__ import annotations

import ast
import copy
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from gpovs.goals.dependence import Dependence
from gpovs.goals.formula import Columns, Floats, Formula
from gpovs.goals.outputs import Layout
from gpovs.spaces.expressions import TOTALS
from gpovs.spaces.space import Coordinates


class Ratio(NamedTuple):
    """E[above]/E[below], item by item. Both are linear in the outputs."""

    whole: Formula
    above: Formula
    below: Formula

    def sides(self, X: Coordinates, columns: Columns) -> tuple[Floats, Floats]:
        """The numerator, `items x n`, and the denominator, `items x n` or `1 x n` if shared."""
        a, b = (np.atleast_2d(each.values(X, columns)) for each in (self.above, self.below))
        return np.broadcast_to(a, np.broadcast_shapes(a.shape, b.shape)).copy(), b.copy()

    def in_one_replication(self, X: Coordinates, columns: Columns) -> Floats:
        """A placeholder: each replication's own ratio, or 0 where its denominator is 0."""
        a, b = self.above.values(X, columns), self.below.values(X, columns)
        with np.errstate(all="ignore"):
            return np.where(b == 0, 0 * a, a / b)

    def stated_inputs(self, dependence: Dependence, layout: Layout) -> list[str]:
        """The expressions that the ratio's items depend on, as `depends_on` implies."""
        length, above, below = self.whole.length(layout), self.above, self.below
        both = above.part(ast.BinOp(above.tree, ast.Add(), below.tree))
        found = dependence.of_formula(both if below.length(layout) == length else above, layout)
        inputs, split = found or (None, None)
        if split or not (inputs and inputs.stated and inputs.length == length):
            return []
        in_order = inputs.items == tuple(range(length or 1))
        return [each.text for each in inputs.formulas] * in_order


def restated(formula: Formula, stated: Collection[str]) -> tuple[Formula, Mapping[str, Ratio]]:
    """The formula with a name in place of each ratio, and the ratios by those names.

    Args:
        formula: As it was written.
        stated: The outputs that `depends_on` names.
    """
    if not formula.is_linear:
        formula.check_linear()
    names = _Naming(formula, stated)
    tree = names.visit(copy.deepcopy(formula.tree))
    found = formula.part(tree).check_linear()
    found.label = formula.label
    return found, names.ratios


class _Naming(ast.NodeTransformer):
    def __init__(self, formula: Formula, stated: Collection[str]) -> None:
        self._part, self._stated, self.ratios = formula.part, set(stated), dict[str, Ratio]()

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if not (isinstance(node.op, ast.Div) and self._part(node.right).outputs):
            return self.generic_visit(node)
        above, below = (self._part(each).check_linear() for each in (node.left, node.right))
        # Only a list has items with inputs, so sum(fast)/sum(calls) becomes sum(fast/sum(calls)).
        # A denominator that the decisions move would make every item follow all of them.
        steady = _is_total(node.right) and self._stated.isdisjoint(below.outputs)
        totals = [each for each in _factors(node.left) if self._part(each).outputs]
        if steady and not self._stated.isdisjoint(above.outputs) and _is_total(total := totals[0]):
            assert isinstance(total, ast.Call)
            total.args = [self._name(total.args[0], node.right)]
            return node.left
        return self._name(node.left, node.right)

    def _name(self, above: ast.expr, below: ast.expr) -> ast.Name:
        ratio = Ratio(*map(self._part, (ast.BinOp(above, ast.Div(), below), above, below)))
        name = f"({ratio.whole.label})"
        self.ratios[name] = ratio
        return ast.Name(name)


def _is_total(node: ast.expr) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func) in TOTALS and len(node.args) == 1


def _factors(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
        return [*_factors(node.left), *_factors(node.right)]
    return [node]
