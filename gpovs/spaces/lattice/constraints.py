"""Constraints on a lattice: expressions, which are parsed and never executed, and functions."""

from __future__ import annotations

import ast
import base64
import functools
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpovs.errors import InputError, suggest
from gpovs.spaces.axis import Axis

MAX_LENGTH = 10_000
MAX_DEPTH = 200

# For each axis by name, the level positions of n points.
Positions = Mapping[str, NDArray[np.intp]]


def _equal(left: ArrayLike, right: ArrayLike) -> NDArray[np.bool_]:
    """Equality that forgives rounding, so that 0.1 + 0.2 == 0.3."""
    if np.asarray(left).dtype.kind == np.asarray(right).dtype.kind == "f":
        return np.isclose(left, right, rtol=1e-13, atol=1e-13)
    return np.equal(np.asarray(left, dtype=object), np.asarray(right, dtype=object))


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Eq: _equal,
    ast.NotEq: lambda left, right: ~_equal(left, right),
    ast.Lt: lambda left, right: np.less(left, right) & ~_equal(left, right),
    ast.Gt: lambda left, right: np.greater(left, right) & ~_equal(left, right),
    ast.LtE: lambda left, right: np.less(left, right) | _equal(left, right),
    ast.GtE: lambda left, right: np.greater(left, right) | _equal(left, right),
}
_EXTREMES = {"min": np.minimum, "max": np.maximum}


class Expression:
    """A condition such as "2*a + 4*b <= 80", evaluated on arrays by walking its syntax tree."""

    def __init__(self, text: str, axes: Sequence[Axis]) -> None:
        self.text = text.strip()
        self._axes = {axis.name: axis for axis in axes}
        self.tree = self._parse()
        self.names = frozenset(
            node.id for node in ast.walk(self.tree) if isinstance(node, ast.Name)
        ) & set(self._axes)
        # A trial on one point finds unknown names and operations now rather than mid-study.
        self.holds({name: np.zeros(1, dtype=np.intp) for name in self._axes})

    def holds(self, positions: Positions) -> NDArray[np.bool_]:
        """Whether the condition holds at each of n points. Needs only the axes in `names`."""
        values = self._values(positions)
        try:
            with np.errstate(all="ignore"):
                truth = np.asarray(self._evaluate(self.tree, values))
        except (TypeError, OverflowError):
            self._refuse("computes with a label or a number out of range. Labels take == and !=")
        if truth.dtype != bool:
            self._refuse("is not a condition. Compare it with something, as in 'a + b <= 10'")
        return np.broadcast_to(truth, next(iter(positions.values())).shape)

    def violation(self, positions: Positions) -> NDArray[np.float64]:
        """How far each of n points is from meeting the condition: positive unless it does."""
        with np.errstate(all="ignore"):
            distance = np.nan_to_num(self._distance(self.tree, self._values(positions)), nan=1e300)
        return ~self.holds(positions) * (distance + 1e-9)

    def _values(self, positions: Positions) -> dict[str, Any]:
        return {name: self._axes[name].values[positions[name]] for name in self.names}

    def _distance(self, node: ast.expr, values: Mapping[str, Any]) -> Any:
        match node:
            case ast.BoolOp(op=op, values=terms):
                combine: np.ufunc = np.add if isinstance(op, ast.And) else np.minimum
                return functools.reduce(combine, (self._distance(term, values) for term in terms))
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = [self._evaluate(term, values) for term in (left, *rest)]
                if all(np.asarray(side).dtype.kind == "f" for side in sides):
                    links = zip(ops, sides, sides[1:], strict=False)
                    return sum(~_OPERATORS[type(op)](a, b) * abs(a - b) for op, a, b in links)
        return 1.0 * np.logical_not(self._evaluate(node, values))

    def _refuse(self, reason: str) -> NoReturn:
        shown = self.text if len(self.text) <= 80 else f"{self.text[:77]}..."
        raise InputError(f"The constraint {shown!r} {reason.rstrip('.')}.") from None

    def _parse(self) -> ast.expr:
        if len(self.text) > MAX_LENGTH:
            self._refuse(f"is longer than {MAX_LENGTH:,} characters. Split it, or use a function")
        too_deep = f"nests more than {MAX_DEPTH} operations. Split it, or use a function"
        try:
            tree = ast.parse(self.text, mode="eval").body
        except (SyntaxError, ValueError):
            self._refuse("cannot be read. Write it as in 's < S' or 'b1 + b2 == 20' (two = signs)")
        except (RecursionError, MemoryError):
            self._refuse(too_deep)
        layer: list[ast.AST] = [tree]
        for _ in range(MAX_DEPTH + 1):
            layer = [child for node in layer for child in ast.iter_child_nodes(node)]
        if layer:
            self._refuse(too_deep)
        return tree

    def _evaluate(self, node: ast.expr, values: Mapping[str, Any]) -> Any:
        visit = functools.partial(self._evaluate, values=values)
        match node:
            case ast.Constant(value=bool() | str() | None as label):
                return label
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name(id=name):
                if name not in values:
                    self._refuse(f"names {name!r}, which is no axis. {suggest(name, self._axes)}")
                return values[name]
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](visit(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                # As floats, so that conditions can be counted and labels cannot be multiplied.
                return _OPERATORS[type(op)](_as_number(visit(left)), _as_number(visit(right)))
            case ast.BoolOp(op=op, values=terms):
                return functools.reduce(_OPERATORS[type(op)], map(visit, terms))
            case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
                terms = [visit(term) for term in (node.left, *node.comparators)]
                links = (_OPERATORS[type(op)](*terms[i : i + 2]) for i, op in enumerate(ops))
                self._check_labels(node)
                return functools.reduce(np.logical_and, links)
            case ast.Call(func=ast.Name(id="abs"), args=[argument], keywords=[]):
                return np.abs(visit(argument))
            case ast.Call(func=ast.Name(id=name), args=[_, _, *_], keywords=[]) if (
                name in _EXTREMES
            ):
                return functools.reduce(_EXTREMES[name], map(visit, node.args))
        return self._refuse(
            f"holds {ast.unparse(node)[:40]!r}, which is not allowed. Use numbers, axis names, "
            f"+ - * / // % **, comparisons, and, or, not, abs, min and max, or pass a function"
        )

    def _check_labels(self, comparison: ast.Compare) -> None:
        """Refuse a misspelt label, which would silently make the comparison constant."""
        match comparison:
            case ast.Compare(left=ast.Name(id=name), comparators=[ast.Constant(value=str(label))]):
                self._axes[name].position(label)


def _as_number(value: object) -> NDArray[np.float64]:
    array = np.asarray(value)
    if array.dtype.kind in "OU" and not all(isinstance(v, bool | float) for v in array.flat):
        raise TypeError("a label is not a number")
    return array.astype(np.float64, copy=False)


class Predicate:
    """A user's function of a point, such as `lambda x: x["s"] < x["S"]`."""

    def __init__(self, function: Callable[[dict[str, Any]], bool], axes: Sequence[Axis]) -> None:
        self.text = f"{getattr(function, '__name__', type(function).__name__)}(x)"
        self.names = frozenset(axis.name for axis in axes)
        self._function = function
        self._axes = axes

    def holds(self, positions: Positions) -> NDArray[np.bool_]:
        """Whether the function accepts each of n points."""
        names = [axis.name for axis in self._axes]
        columns = [[axis.levels[i] for i in positions[axis.name].tolist()] for axis in self._axes]
        points = (dict(zip(names, levels, strict=True)) for levels in zip(*columns, strict=True))
        return np.fromiter(map(self._accepts, points), dtype=bool)

    def violation(self, positions: Positions) -> NDArray[np.float64]:
        return (~self.holds(positions)).astype(np.float64)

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
    """Stands for a constraint function, by the points that it accepted."""

    def __init__(self, axes: dict[str, Any], packed: str) -> None:
        flat = np.frombuffer(zlib.decompress(base64.b64decode(packed)), "<u4")
        self._rows = set(map(tuple, flat.reshape(len(axes), -1).T.tolist()))
        self._axes = [Axis.parse(name, levels) for name, levels in axes.items()]

    @staticmethod
    def pack(positions: NDArray[np.intp]) -> str:
        return base64.b64encode(zlib.compress(positions.astype("<u4").tobytes("F"))).decode()

    def __call__(self, x: dict[str, Any]) -> bool:
        return tuple(axis.position(x[axis.name]) for axis in self._axes) in self._rows


Constraint = Expression | Predicate


def parse_constraints(specs: object, axes: Sequence[Axis]) -> list[Constraint]:
    """Read one constraint or a list of them. Expressions come first, since they are cheap."""
    listed = specs if isinstance(specs, list | tuple) else [] if specs is None else [specs]
    for spec in listed:
        if not isinstance(spec, str) and not callable(spec):
            raise InputError(f"The constraint {spec!r} must be text, like 's < S', or a function.")
    return [
        *(Expression(spec, axes) for spec in listed if isinstance(spec, str)),
        *(Predicate(spec, axes) for spec in listed if callable(spec)),
    ]
