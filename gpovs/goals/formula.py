"""An expression over axes and outputs. Being linear in the outputs, it can take their means."""

from __future__ import annotations

import ast
import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import suggest
from gpovs.goals.outputs import MAX_NUMBERS, Layout
from gpovs.spaces.expressions import TOTALS, Parsed, as_number
from gpovs.spaces.space import Coordinates, Space

Floats = NDArray[np.float64]
# For each output by name, its values in n replications: `n`, or `items x n` for a list.
Columns = Mapping[str, Floats]

_REMEDY = "Compute it in the simulator, and return it as an output of its own"


class Formula(Parsed):
    """Such as "80*agents + 5*sum(lost)". A name that is no axis is taken for an output's.

    Args:
        text: The expression.
        space: Gives the axes, the arrays and the constants.
        role: What it is, for messages.
    """

    example = "'80*agents + 5*sum(lost)', with backticks around an unusual name: `wait (min)`"
    allowed = "numbers, names, + - * / @, an item as in late[0], and sum or mean of a list"

    def __init__(self, text: str, space: Space, role: str) -> None:
        self.space, self.role = space, role
        super().__init__(text, {name: items.labels for name, items in space.arrays.items()})
        self.label = self.text.strip("`") if isinstance(self.tree, ast.Name) else self.text

    def part(self, tree: ast.expr) -> Self:
        """The formula for a part of the tree. Its messages still quote the whole."""
        found = copy.copy(self)
        found.tree, found.label = tree, ast.unparse(tree)
        for cached in ("names", "has_weights_that_vary"):
            vars(found).pop(cached, None)
        return found

    def _is_known(self, name: str) -> bool:
        return name in self.space.variables or name in self.space.constants

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if not self._is_known(name))

    @property
    def has_axes(self) -> bool:
        return any(name in self.space.variables for name in self.names)

    @cached_property
    def has_weights_that_vary(self) -> bool:
        """Whether an output is multiplied or divided by something that depends on the decision."""
        products = (
            (self.part(node.left), self.part(node.right))
            for node in ast.walk(self.tree)
            if isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Add | ast.Sub)
        )
        return any((a.outputs and b.has_axes) or (b.outputs and a.has_axes) for a, b in products)

    @property
    def wanted(self) -> Layout:
        """The least that it needs of a simulator: a length of 0 is a list of any length."""
        layout: dict[str, int | None] = dict.fromkeys(self.outputs)
        for node in ast.walk(self.tree):
            match node:
                case ast.Subscript(value=ast.Name(id=name)) if name in layout:
                    layout[name] = 0
                case ast.Call(func=ast.Name(id="sum" | "mean"), args=[ast.Name(id=name)]):
                    layout |= {name: 0} if name in layout else {}
                case ast.BinOp(op=ast.MatMult()):
                    sides = (each for each in (node.left, node.right) if isinstance(each, ast.Name))
                    layout |= {each.id: 0 for each in sides if each.id in layout}
        return layout

    def check_linear(self) -> Self:
        """Refuse what is not known(x) + Σ weight(x)·output: its mean is not that of the means."""
        self._is_random(self.tree)
        return self

    def _is_random(self, node: ast.AST) -> bool:
        match node:
            case ast.Name(id=name):
                return not self._is_known(name)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                random = [self._is_random(each) for each in arguments]
                if any(random) and name in ("min", "max"):
                    self.refuse(
                        f"takes the {name} of outputs, which is not the {name} of their means. "
                        f"A limit on a list, as in 'late <= 0.2', holds for every item. "
                        f"Or else: {_REMEDY.lower()}"
                    )
                linear = name in TOTALS
            case ast.BinOp(left=left, op=op, right=right):
                random = [self._is_random(left), self._is_random(right)]
                if isinstance(op, ast.Mult | ast.MatMult) and all(random):
                    self.refuse(f"holds a product of outputs, which is not linear. {_REMEDY}")
                if isinstance(op, ast.Div) and random[1]:
                    self.refuse(
                        f"holds a ratio with an output below, which is not linear. Write a limit "
                        f"'a / b <= 0.1' as 'a <= 0.1*b'. Or else: {_REMEDY.lower()}"
                    )
                linear = isinstance(op, ast.Add | ast.Sub | ast.Mult | ast.MatMult | ast.Div)
            case _:
                random = [self._is_random(each) for each in ast.iter_child_nodes(node)]
                signed = isinstance(node, ast.UnaryOp) and not isinstance(node.op, ast.Not)
                linear = signed or isinstance(node, ast.Subscript | ast.List)
        if any(random) and not linear:
            self.refuse(f"is not linear in the outputs. Use {self.allowed}. {_REMEDY}")
        return any(random)

    def length(self, layout: Layout) -> int | None:
        """How many items it has under this layout of the outputs, or None if it is a number."""
        for name in self.names:
            if self._is_known(name) and name in layout:
                kind = "an axis" if name in self.space.variables else "a constant"
                self.refuse(
                    f"names {name!r}, which is both {kind} and an output. Rename the output, or "
                    f"leave it out of what the simulator returns"
                )
            if not self._is_known(name) and name not in layout:
                known = [*layout, *self.space.variables, *self.space.constants]
                self.refuse(f"names {name!r}, which is no axis or output. {suggest(name, known)}")
            if layout.get(name) == 0 or (layout.get(name) or 0) > MAX_NUMBERS:
                self.refuse(
                    f"names {name!r}, a list of {layout[name]:,} numbers. "
                    f"Return from 1 to {MAX_NUMBERS:,}"
                )
        # At two points, so that what varies can be told from what does not.
        values = self.values(self.space.corner().repeat(2, axis=0), self._zeros(layout, 2))
        if values.ndim > 2:
            self.refuse(f"is a matrix of the shape {values.shape[:2]}. Apply it to a list with @")
        return len(values) if values.ndim > 1 else None

    def known(self, X: Coordinates, layout: Layout) -> Floats:
        """Its `values` with every output at 0."""
        return self.values(X, self._zeros(layout))

    def weights(self, name: str, x: Floats, layout: Layout) -> Floats:
        """What each item of a list adds to each of its own items at `d` coordinates."""
        units = np.eye(layout[name] or 1, 1 + (layout[name] or 1), k=1)
        found = self.values(x[None], {**self._zeros(layout), name: units})
        return np.atleast_2d(found[..., 1:] - found[..., :1])

    def _zeros(self, layout: Layout, count: int = 1) -> Columns:
        return {k: np.zeros((n, count) if (n := layout.get(k)) else count) for k in self.outputs}

    def values(self, X: Coordinates, columns: Columns) -> Floats:
        """For replications at `n x d` points: `n`, or `items x n`."""
        given = {
            k: columns[k] if k in self.outputs else self.space.values(k, X) for k in self.names
        }
        try:
            with np.errstate(all="ignore"):
                found = as_number(self.evaluate(self.tree, given))
        except (TypeError, OverflowError):
            self.refuse("computes with a label or a number out of range. Labels take == and !=")
        count = max([len(X), *(each.shape[-1] for each in columns.values() if len(X) == 1)])
        return np.broadcast_to(found, (*found.shape[:-1], count))
