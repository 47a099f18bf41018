"""An expression over axes and outputs. Being linear in the outputs, it can take their means."""

from __future__ import annotations

import ast
import copy
import functools
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import suggest
from gpovs.goals.outputs import MAX_NUMBERS, Layout
from gpovs.spaces.expressions import Parsed, as_number
from gpovs.spaces.space import Coordinates, Space

Floats = NDArray[np.float64]
# For each output by name, its values in n replications: `n`, or `items x n` for a list.
Columns = Mapping[str, Floats]

_QUOTED = re.compile(r"""('[^']*'|"[^"]*")|`([^`]+)`""")
_TOTALS: dict[str, Any] = {"sum": np.sum, "mean": np.mean}
_REMEDY = "Compute it in the simulator, and return it as an output of its own"


class Formula(Parsed):
    """Such as "80*agents + 5*sum(lost)". A name that is no axis is taken for an output's.

    Args:
        text: In it, backticks go around a name that Python would not take: `wait (min)`.
        space: Whose variables are the axes.
        role: What it is, for messages.
    """

    example = "'80*agents + 5*sum(lost)', with backticks around an unusual name: `wait (min)`"
    allowed = "numbers, names, + - * /, an item as in late[0], and sum or mean of a list"

    def __init__(self, text: str, space: Space, role: str) -> None:
        self.space, self.role = space, role
        self._quoted: dict[str, str] = {}
        super().__init__(text)
        self.label = self.text.strip("`") if isinstance(self.tree, ast.Name) else self.text
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Name):
                node.id = self._quoted.get(node.id) or self._as_written(node.id)

    def source(self) -> str:
        def placeholder(found: re.Match[str]) -> str:
            name = f"_quoted_{len(self._quoted)}_"
            self._quoted[name] = found[2]
            return found[1] or f" {name} "

        return _QUOTED.sub(placeholder, self.text.replace("\n", " ")).strip()

    def _as_written(self, name: str) -> str:
        """Python's parser normalizes names, so that µ becomes μ."""
        words = () if self.text.isascii() else re.findall(r"\w+", self.text)
        return next((w for w in words if unicodedata.normalize("NFKC", w) == name), name)

    def part(self, tree: ast.expr) -> Self:
        """The formula for a part of the tree. Its messages still quote the whole."""
        found = copy.copy(self)
        found.tree, found.label = tree, ast.unparse(tree)
        vars(found).pop("names", None)
        return found

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """Of its axes and outputs, in the order written."""
        nodes = list(ast.walk(self.tree))
        functions = {node.func for node in nodes if isinstance(node, ast.Call)}
        found = [node for node in nodes if isinstance(node, ast.Name) and node not in functions]
        return tuple(dict.fromkeys(node.id for node in sorted(found, key=lambda n: n.col_offset)))

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.space.variables)

    @property
    def has_axes(self) -> bool:
        return len(self.outputs) < len(self.names)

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
        return layout

    def check_linear(self) -> Self:
        """Refuse what is not known(x) + Σ weight(x)·output: its mean is not that of the means."""
        self._is_random(self.tree)
        return self

    def _is_random(self, node: ast.AST) -> bool:
        match node:
            case ast.Name(id=name):
                return name not in self.space.variables
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                random = [self._is_random(each) for each in arguments]
                if any(random) and name in ("min", "max"):
                    self.refuse(
                        f"takes the {name} of outputs, which is not the {name} of their means. "
                        f"A limit on a list, as in 'late <= 0.2', holds for every item. "
                        f"Or else: {_REMEDY.lower()}"
                    )
                linear = name in _TOTALS
            case ast.BinOp(left=left, op=op, right=right):
                random = [self._is_random(left), self._is_random(right)]
                if isinstance(op, ast.Mult) and all(random):
                    self.refuse(f"holds a product of outputs, which is not linear. {_REMEDY}")
                if isinstance(op, ast.Div) and random[1]:
                    self.refuse(
                        f"holds a ratio with an output below, which is not linear. Write a limit "
                        f"'a / b <= 0.1' as 'a <= 0.1*b'. Or else: {_REMEDY.lower()}"
                    )
                linear = isinstance(op, ast.Add | ast.Sub | ast.Mult | ast.Div)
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
            if name in self.space.variables and name in layout:
                self.refuse(
                    f"names {name!r}, which is both an axis and an output. Rename the output, or "
                    f"leave it out of what the simulator returns"
                )
            if name not in self.space.variables and name not in layout:
                known = [*layout, *self.space.variables]
                self.refuse(f"names {name!r}, which is no axis or output. {suggest(name, known)}")
            if layout.get(name) == 0 or (layout.get(name) or 0) > MAX_NUMBERS:
                self.refuse(
                    f"names {name!r}, a list of {layout[name]:,} numbers. "
                    f"Return from 1 to {MAX_NUMBERS:,}"
                )
        point = self.space.design(1, np.random.default_rng(0), "uniform")
        values = self.values(point, self._zeros(layout))
        return len(values) if values.ndim > 1 else None

    def known(self, X: Coordinates, layout: Layout) -> Floats:
        """Its `values` with every output at 0."""
        return self.values(X, self._zeros(layout))

    def _zeros(self, layout: Layout) -> Columns:
        return {k: np.zeros((n, 1) if (n := layout.get(k)) else 1) for k in self.outputs}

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
        except ValueError as error:
            if type(error) is not ValueError:
                raise
            self.refuse("combines lists of different lengths. Give each as many items")
        return np.broadcast_to(found, (*found.shape[:-1], len(X)))

    def evaluate(self, node: ast.expr, values: Mapping[str, Any]) -> Any:
        match node:
            case ast.List(elts=[_, *_] as items):
                numbers = [np.atleast_1d(as_number(self.evaluate(each, values))) for each in items]
                if all(each.ndim == 1 for each in numbers):
                    return np.stack(np.broadcast_arrays(*numbers))
            case ast.Call(func=ast.Name(id=name), args=[whole], keywords=[]) if name in _TOTALS:
                return _TOTALS[name](self._list(whole, values), axis=0)
            case ast.Subscript(value=whole, slice=ast.Slice(lower=low, upper=high, step=None)):
                items = self._list(whole, values)
                first = self._place(low, len(items), 1) if low else 0
                last = self._place(high, len(items), 1) if high else len(items)
                if len(items[first:last]):
                    return items[first:last]
                self.refuse(f"holds {ast.unparse(node)[:40]!r}, which has no items")
            case ast.Subscript(value=whole, slice=place):
                items = self._list(whole, values)
                return items[self._place(place, len(items), 0)]
        return super().evaluate(node, values)

    def _list(self, node: ast.expr, values: Mapping[str, Any]) -> Any:
        found = as_number(self.evaluate(node, values))
        if found.ndim < 2:
            self.refuse(f"takes {ast.unparse(node)[:40]!r} for a list, but it is one number")
        return found

    def _place(self, node: ast.expr, length: int, beyond: int) -> int:
        text = ast.unparse(node)[:20]
        if not re.fullmatch(r"-?\d+", text) or not -length <= int(text) < length + beyond:
            self.refuse(f"asks for item {text} of a list of {length}. Count from 0 to {length - 1}")
        return int(text)
