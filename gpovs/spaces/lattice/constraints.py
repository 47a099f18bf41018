"""Constraints on a lattice: expressions, which are parsed and never executed, and functions."""

from __future__ import annotations

import ast
import base64
import functools
import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError, suggest
from gpovs.spaces.expressions import NOT_COMPUTABLE, OPERATORS, Parsed
from gpovs.spaces.lattice.variables import Variables

# The level positions of n points, `n x d`. A constraint needs only the first `reach` columns.
Positions = NDArray[np.intp]

# Listing a lattice tries millions of points, and a list has a value for each item at each.
_NUMBERS_AT_ONCE = 2_000_000


class Expression(Parsed):
    """A condition such as "2*a + 4*b <= 80". One on a list must hold for each of its items.

    Attributes:
        axes: The axes that the condition reads.
        reach: The number of the lattice's leading axes that includes all of those.
    """

    role = "The constraint"

    def __init__(self, text: str, variables: Variables) -> None:
        labels = {name: each.labels for name, each in variables.arrays.items()}
        super().__init__(text, labels, {*variables.columns, *variables.constants})
        self._variables = variables
        self._known = [n for n in self.names if n in variables.columns or n in variables.constants]
        decisions = [name for name in self.names if name in variables.columns]
        self.axes = [axis for name in decisions for axis in variables.axes_of(name)]
        places = (variables.columns[name] for name in decisions)
        self.reach = max((p + 1 if isinstance(p, int) else p.stop for p in places), default=0)
        self._points_at_once = max(2, _NUMBERS_AT_ONCE // self._longest_list())
        # A trial finds unknown names, operations and shapes now rather than mid-study.
        self.holds(np.zeros((2, len(variables.axes)), dtype=np.intp))

    def _longest_list(self) -> int:
        """No part of the expression has more items than this."""
        constants = (self._variables.constants.get(name) for name in self.names)
        named = [length for each in constants if each is not None for length in each.shape]
        written = [len(node.elts) for node in ast.walk(self.tree) if isinstance(node, ast.List)]
        return max(1, len(self.axes), *named, *written)

    def is_constant(self, node: ast.expr) -> bool:
        """Whether a part of the tree names no decision."""
        names = (each.id for each in ast.walk(node) if isinstance(each, ast.Name))
        return not any(name in self._variables.columns for name in names)

    def holds(self, positions: Positions) -> NDArray[np.bool_]:
        """Whether the condition holds at each of n points."""
        if len(positions) > self._points_at_once:
            parts = np.array_split(positions, math.ceil(len(positions) / self._points_at_once))
            return np.concatenate([self.holds(part) for part in parts])
        return np.broadcast_to(self._truth_by_item(positions).all(axis=0), len(positions))

    def failing_item(self, position: Positions) -> int | None:
        """For a condition on a list, the first item that a point fails."""
        truth = self._truth_by_item(position[None])[:, 0]
        return int(truth.argmin()) if len(truth) > 1 else None

    def _truth_by_item(self, positions: Positions) -> NDArray[np.bool_]:
        """Whether each item holds at each point: `items x n`, or `items x 1` if it is constant."""
        try:
            with np.errstate(all="ignore"):
                truth = np.atleast_2d(self.evaluate(self.tree, self.values(positions)))
        except (TypeError, OverflowError):
            self.refuse(NOT_COMPUTABLE)
        if truth.dtype != bool:
            self.refuse("is not a condition. Compare it with something, as in 'a + b <= 10'")
        return truth.reshape(math.prod(truth.shape[:-1]), truth.shape[-1])

    def violation(self, positions: Positions) -> NDArray[np.float64]:
        """How far each of n points is from meeting the condition: positive unless it does."""
        with np.errstate(all="ignore"):
            distance = np.asarray(self._distance(self.tree, self.values(positions)))
            distance = np.nan_to_num(distance.sum(axis=tuple(range(distance.ndim - 1))), nan=1e300)
        return ~self.holds(positions) * (distance + 1e-9)

    def values(self, positions: Positions) -> dict[str, Any]:
        """The value at n points of each name that the condition reads."""
        return {name: self._variables.values(name, positions) for name in self._known}

    def _distance(self, node: ast.expr, values: Mapping[str, Any]) -> Any:
        match node:
            case ast.BoolOp(op=op, values=terms):
                combine: np.ufunc = np.add if isinstance(op, ast.And) else np.minimum
                return functools.reduce(combine, (self._distance(term, values) for term in terms))
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = [self.evaluate(term, values) for term in (left, *rest)]
                if all(np.asarray(side).dtype.kind == "f" for side in sides):
                    links = zip(ops, sides, sides[1:], strict=False)
                    return sum(~OPERATORS[type(op)](a, b) * abs(a - b) for op, a, b in links)
        return 1.0 * np.logical_not(self.evaluate(node, values))

    def evaluate(self, node: ast.expr, values: Mapping[str, Any]) -> Any:
        if isinstance(node, ast.Name) and node.id not in values:
            known = [*self._variables.columns, *self._variables.constants]
            self.refuse(
                f"names {node.id!r}, which is no axis or constant. {suggest(node.id, known)}"
            )
        found = super().evaluate(node, values)
        if isinstance(node, ast.Compare):
            self._check_labels(node)
        return found

    def _check_labels(self, comparison: ast.Compare) -> None:
        """Refuse a misspelt label, which would silently make the comparison constant."""
        match comparison:
            case ast.Compare(
                left=ast.Name(id=name) | ast.Subscript(value=ast.Name(id=name)),
                comparators=[ast.Constant(value=str(label))],
            ):
                axes = self._variables.axes_of(name) if name in self._variables.columns else ()
                if axes and not any(label in axis.levels for axis in axes):
                    axes[0].position(label)


class Predicate:
    """A user's function of a point, such as `lambda x: x["s"] < x["S"]`."""

    def __init__(self, function: Callable[[dict[str, Any]], bool], variables: Variables) -> None:
        self.text = f"{getattr(function, '__name__', type(function).__name__)}(x)"
        self._function, self._variables, self.reach = function, variables, len(variables.axes)

    def holds(self, positions: Positions) -> NDArray[np.bool_]:
        """Whether the function accepts each of n points."""
        pairs = zip(self._variables.axes, positions.T.tolist(), strict=True)
        columns = [[axis.levels[i] for i in column] for axis, column in pairs]
        points = map(self._variables.decision, zip(*columns, strict=True))
        return np.fromiter(map(self._accepts, points), dtype=bool)

    def violation(self, positions: Positions) -> NDArray[np.float64]:
        return (~self.holds(positions)).astype(np.float64)

    def failing_item(self, position: Positions) -> None:
        """None, since a function judges the whole point and has no items."""

    def _accepts(self, x: dict[str, Any]) -> bool:
        try:
            verdict = self._function(x)
        except Exception as error:
            raise InputError(
                f"The constraint {self.text} raised {error!r} at x = {x}. "
                f"It must take a point as a dict, and return True or False."
            ) from error
        if not isinstance(verdict, bool | np.bool_):
            raise InputError(
                f"The constraint {self.text} returned {verdict!r} at x = {x}. Return True or False."
            )
        return bool(verdict)


class Listed:
    """A stored stand-in for a constraint function: the set of points that it accepted."""

    def __init__(self, variables: Variables, packed: str) -> None:
        flat = np.frombuffer(zlib.decompress(base64.b64decode(packed)), "<u4")
        self._rows = set(map(tuple, flat.reshape(len(variables.axes), -1).T.tolist()))
        self._variables = variables

    @staticmethod
    def pack(positions: NDArray[np.intp]) -> str:
        return base64.b64encode(zlib.compress(positions.astype("<u4").tobytes("F"))).decode()

    def __call__(self, x: dict[str, Any]) -> bool:
        levels = zip(self._variables.axes, self._variables.levels(x), strict=True)
        return tuple(axis.position(level) for axis, level in levels) in self._rows


Constraint = Expression | Predicate


def parse_constraints(specs: object, variables: Variables) -> list[Constraint]:
    """Read one constraint or a list of them. Expressions come first, since they are cheap."""
    listed = specs if isinstance(specs, list | tuple) else [] if specs is None else [specs]
    for spec in listed:
        if not isinstance(spec, str) and not callable(spec):
            raise InputError(f"The constraint {spec!r} must be text, like 's < S', or a function.")
    return [
        *(Expression(spec, variables) for spec in listed if isinstance(spec, str)),
        *(Predicate(spec, variables) for spec in listed if callable(spec)),
    ]


def satisfying(positions: Positions, constraints: Sequence[Constraint]) -> Positions:
    """The rows of `positions`, which may cover only the leading axes, that pass."""
    for constraint in constraints:
        positions = positions[constraint.holds(positions)]
    return positions
