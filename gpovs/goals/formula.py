"""An expression over axes and outputs. It is linear in the outputs, so it applies to means.

In a limit, two things count as outputs too, since each is one number in a replication: chance(c),
which is 1 if c holds and else 0; and a sum over the customers in pool(...).
"""

from __future__ import annotations

import ast
import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import suggest
from gpovs.goals.outputs import MAX_NUMBERS, Layout
from gpovs.spaces.expressions import NOT_COMPUTABLE, TOTALS, Parsed, as_number
from gpovs.spaces.space import Coordinates, Space

Floats = NDArray[np.float64]
# For each output by name, its values in n replications: `n`, `items x n` for a list, or `n` arrays
# for a list that is only pooled.
Columns = Mapping[str, Floats]

_REMEDY = "Compute it in the simulator, and return it as an output of its own"


def pools_in(tree: ast.AST) -> list[str]:
    """The names in pool(...), in a part of an expression."""
    return [name.id for name in _pooled_nodes(tree)]


def _pooled_nodes(tree: ast.AST) -> list[ast.Name]:
    calls = (x for x in ast.walk(tree) if isinstance(x, ast.Call) and ast.unparse(x.func) == "pool")
    return [each for call in calls for each in call.args if isinstance(each, ast.Name)]


class Formula(Parsed):
    """An expression such as "80*agents + 5*sum(lost)". Any unknown name is taken as an output.

    Args:
        text: The expression.
        space: Gives the axes, the arrays and the constants.
        role: What it is, for messages.
    """

    example = "'80*agents + 5*sum(lost)', with backticks around an unusual name: `wait (min)`"
    allowed = "numbers, names, + - * / @, an item as in late[0], and sum or mean of a list"

    def __init__(self, text: str, space: Space, role: str) -> None:
        self.space, self.role = space, role
        labels = {name: items.labels for name, items in space.arrays.items()}
        super().__init__(text, labels, {*space.variables, *space.constants})
        self.label = self.text.strip("`") if isinstance(self.tree, ast.Name) else self.text

    def part(self, tree: ast.expr) -> Self:
        """The formula for a part of the tree. Its messages still quote the whole."""
        found = copy.copy(self)
        found.tree, found.label = tree, ast.unparse(tree)
        for cached in ("names", "outputs", "only_pooled", "has_weights_that_vary"):
            vars(found).pop(cached, None)
        return found

    def with_labels(self, labels: Mapping[str, Sequence[str]]) -> Self:
        """A copy of the formula in which the items of these outputs can be picked by label."""
        found = copy.copy(self)
        found._labels = {**labels, **self._labels}
        return found

    @property
    def picked_by_label(self) -> set[str]:
        """The outputs of which it picks an item by name, as in lost['evening']."""
        names = set()
        for node in ast.walk(self.tree):
            match node:
                case ast.Subscript(value=ast.Name(id=name), slice=ast.Constant(value=str())):
                    names.add(name)
        return names.intersection(self.outputs)

    @cached_property
    def only_pooled(self) -> set[str]:
        """The outputs that it reads in pool(...) alone, so that their lengths may vary."""
        pooled = _pooled_nodes(self.tree)
        others = (x for x in ast.walk(self.tree) if isinstance(x, ast.Name) and x not in pooled)
        return {each.id for each in pooled} - {each.id for each in others}

    @property
    def is_linear(self) -> bool:
        """Whether the formula is linear in the raw outputs, with no chance(...) or pool(...)."""
        calls = (ast.unparse(x.func) for x in ast.walk(self.tree) if isinstance(x, ast.Call))
        return not {"chance", "pool"}.intersection(calls)

    @property
    def goes_item_by_item(self) -> bool:
        """Whether its item i is made of item i of each list."""
        return not any(
            isinstance(node, ast.Subscript | ast.List | ast.MatMult)
            or (isinstance(node, ast.Call) and ast.unparse(node.func) not in ("chance", "quantile"))
            for node in ast.walk(self.tree)
        )

    def items_read(self, name: str, length: int) -> set[int]:
        """The positions that the formula reads in the list `name`. Other items may be NaN."""
        nodes, places = list(ast.walk(self.tree)), np.arange(length)[:, None]
        uses = [node for node in nodes if isinstance(node, ast.Name) and node.id == name]
        picks = [node for node in nodes if isinstance(node, ast.Subscript) and node.value in uses]
        if len(picks) < len(uses):
            return set(range(length))
        return {item for node in picks for item in self._picked(node, places).ravel().tolist()}

    def _is_known(self, name: str) -> bool:
        return name in self.space.variables or name in self.space.constants

    @cached_property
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
        """The outputs that the formula needs. A length of 0 stands for a list of any length."""
        layout: dict[str, int | None] = dict.fromkeys(self.outputs)
        for node in ast.walk(self.tree):
            match node:
                case ast.Subscript(value=ast.Name(id=name)) if name in layout:
                    layout[name] = 0
                case ast.Call(func=ast.Name(id="sum" | "mean" | "pool"), args=[ast.Name(id=name)]):
                    layout |= {name: 0} if name in layout else {}
                case ast.BinOp(op=ast.MatMult()):
                    sides = (each for each in (node.left, node.right) if isinstance(each, ast.Name))
                    layout |= {each.id: 0 for each in sides if each.id in layout}
        return layout

    def check_linear(self, *, in_limit: bool = False) -> Self:
        """Refuse a formula that is not known(x) + Σ weight(x)·output.

        Only in that form is the formula's mean equal to the formula applied to the outputs' means.
        """
        if not (in_limit or self.is_linear):
            self.refuse(f"uses chance(...) or pool(...), which are only for limits. {_REMEDY}")
        self._is_random(self.tree)
        return self

    def _is_random(self, node: ast.AST) -> bool:
        match node:
            case ast.Name(id=name):
                return not self._is_known(name)
            case ast.Call(func=ast.Name(id="chance"), args=[condition], keywords=[]) if (
                not pools_in(condition)
            ):
                negated = isinstance(condition, ast.UnaryOp) and isinstance(condition.op, ast.Not)
                if not (negated or isinstance(condition, ast.Compare | ast.BoolOp)):
                    self.refuse("needs a condition in chance(...), as in chance(lost > 30) <= 0.1")
                return True
            case ast.Call(func=ast.Name(id="sum" | "len"), args=[each]) if pools_in(each):
                return True
            case ast.Call(func=ast.Name(id=name)) if name == "quantile" or pools_in(node):
                self.refuse(
                    "uses quantile(...) or pool(...) where that is not allowed. Put one by itself "
                    "on one side of a limit, as in 'quantile(pool(waits), 0.9) <= 45', "
                    "'chance(pool(waits) > 45) <= 0.1' or 'mean(pool(waits)) <= 20'"
                )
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
                        f"has a ratio where that is not allowed. A limit may be one ratio, as in "
                        f"'sum(a) / sum(b) <= 0.1', and an objective may add up several, but no "
                        f"ratio may hold another. Or else: {_REMEDY.lower()}"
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
            if name in self.only_pooled:
                continue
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
        """The formula's known part: its `values` with every output set to 0."""
        return self.values(X, self._zeros(layout))

    def weights(self, name: str, x: Floats, layout: Layout) -> Floats:
        """The weight of each item of the list `name` in each item of the formula, at point x."""
        units = np.eye(layout[name] or 1, 1 + (layout[name] or 1), k=1)
        found = self.values(x[None], {**self._zeros(layout), name: units})
        return np.atleast_2d(found[..., 1:] - found[..., :1])

    def _zeros(self, layout: Layout, count: int = 1) -> Columns:
        layout = {**layout, **dict.fromkeys(self.only_pooled, 1)}
        return {k: np.zeros((n, count) if (n := layout.get(k)) else count) for k in self.outputs}

    def evaluate(self, node: ast.expr, values: Mapping[str, Any]) -> Any:
        match node:
            case ast.Call(func=ast.Name(id="chance"), args=[condition], keywords=[]):
                return as_number(self.evaluate(condition, values))
            case ast.Call(func=ast.Name(id="pool"), args=[ast.Name(id=name)], keywords=[]):
                return values[f"pool({name})"]
            case ast.Call(func=ast.Name(id="sum" | "len" as name), args=[each]) if pools_in(each):
                count = values[pools_in(each)[0]].shape[-1]
                found = (self._by_customer(each, values, i) for i in range(count))
                totals = [y.sum(axis=-1) if name == "sum" else y.shape[-1] for y in found]
                return np.array(totals, dtype=np.float64).T
        return super().evaluate(node, values)

    def _by_customer(self, node: ast.expr, values: Mapping[str, Any], replication: int) -> Floats:
        """A node's value in one replication, with the customers along the last dimension."""
        own = {
            name: each[..., [replication % each.shape[-1]]] if np.ndim(each) else each
            for name, each in values.items()
        }
        lists = {name: own[name][..., 0] for name in pools_in(node)}
        pools = {f"pool({k})": y.item() if y.dtype == object else y for k, y in lists.items()}
        if len(lengths := {len(each) for each in pools.values()}) > 1:
            self.refuse(
                f"pools lists of {' and '.join(map(str, sorted(lengths)))} numbers together. "
                f"Return a number for each customer in both"
            )
        return as_number(self.evaluate(node, own | pools))

    def samples(self, x: Floats, columns: Columns) -> Floats:
        """Its values in one replication at `d` coordinates: one, or one for each customer."""
        if not pools_in(self.tree):
            return self.values(x[None], columns)
        return self._by_customer(self.tree, self._given(x[None], columns), 0)

    def _given(self, X: Coordinates, columns: Columns) -> dict[str, Any]:
        return {k: columns[k] if k in self.outputs else self.space.values(k, X) for k in self.names}

    def values(self, X: Coordinates, columns: Columns) -> Floats:
        """The formula's values in replications at `n x d` points: `n`, or `items x n`."""
        given = self._given(X, columns)
        try:
            with np.errstate(all="ignore"):
                found = as_number(self.evaluate(self.tree, given))
        except (TypeError, OverflowError):
            self.refuse(NOT_COMPUTABLE)
        count = max([len(X), *(each.shape[-1] for each in columns.values() if len(X) == 1)])
        return np.broadcast_to(found, (*found.shape[:-1], count))
