"""The language of constraints and goals. Text is parsed and never executed."""

from __future__ import annotations

import ast
import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpovs.errors import InputError

MAX_LENGTH = 10_000
MAX_DEPTH = 200


def _equal(left: ArrayLike, right: ArrayLike) -> NDArray[np.bool_]:
    """Equality that forgives rounding, so that 0.1 + 0.2 == 0.3."""
    if np.asarray(left).dtype.kind == np.asarray(right).dtype.kind == "f":
        return np.isclose(left, right, rtol=1e-13, atol=1e-13)
    return np.equal(np.asarray(left, dtype=object), np.asarray(right, dtype=object))


OPERATORS: dict[type, Callable[..., Any]] = {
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


class Parsed:
    """An expression's syntax `tree`, which is evaluated on arrays by walking it."""

    # For messages: what it is, how one is written, and what it may hold.
    role = "The expression"
    example = "'s < S' or 'b1 + b2 == 20' (two = signs)"
    allowed = (
        "numbers, axis names, + - * / // % **, comparisons, and, or, not, abs, min and max, "
        "or pass a function"
    )

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        self.tree = self._parse()

    def source(self) -> str:
        """The text as Python's parser is to see it."""
        return self.text

    def refuse(self, reason: str) -> NoReturn:
        shown = self.text if len(self.text) <= 80 else f"{self.text[:77]}..."
        raise InputError(f"{self.role} {shown!r} {reason.rstrip('.')}.") from None

    def _parse(self) -> ast.expr:
        if len(self.text) > MAX_LENGTH:
            self.refuse(f"is longer than {MAX_LENGTH:,} characters. Split it, or use a function")
        too_deep = (
            f"nests more than {MAX_DEPTH} operations. Bracket a long sum into groups, as in "
            f"(a + b) + (c + d)"
        )
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(self.source(), mode="eval").body
        except (SyntaxError, ValueError):
            self.refuse(f"cannot be read. Write it as in {self.example}")
        except (RecursionError, MemoryError):
            self.refuse(too_deep)
        layer: list[ast.AST] = [tree]
        for _ in range(MAX_DEPTH + 1):
            layer = [child for node in layer for child in ast.iter_child_nodes(node)]
        if layer:
            self.refuse(too_deep)
        return tree

    def evaluate(self, node: ast.expr, values: Mapping[str, Any]) -> Any:
        """The value of a part of the tree, given that of each name."""
        visit = functools.partial(self.evaluate, values=values)
        match node:
            case ast.Constant(value=bool() | str() | None as label):
                return label
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name(id=name):
                return values[name]
            case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATORS:
                return OPERATORS[type(op)](visit(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
                # As floats, so that conditions can be counted and labels cannot be multiplied.
                return OPERATORS[type(op)](as_number(visit(left)), as_number(visit(right)))
            case ast.BoolOp(op=op, values=terms):
                return functools.reduce(OPERATORS[type(op)], map(visit, terms))
            case ast.Compare(ops=ops) if all(type(op) in OPERATORS for op in ops):
                terms = [visit(term) for term in (node.left, *node.comparators)]
                links = (OPERATORS[type(op)](*terms[i : i + 2]) for i, op in enumerate(ops))
                return functools.reduce(np.logical_and, links)
            case ast.Call(func=ast.Name(id="abs"), args=[argument], keywords=[]):
                return np.abs(visit(argument))
            case ast.Call(func=ast.Name(id=name), args=[_, _, *_], keywords=[]) if (
                name in _EXTREMES
            ):
                return functools.reduce(_EXTREMES[name], map(visit, node.args))
        return self.refuse(
            f"holds {ast.unparse(node)[:40]!r}, which is not allowed. Use {self.allowed}"
        )


def as_number(value: object) -> NDArray[np.float64]:
    array = np.asarray(value)
    if array.dtype.kind in "OU" and not all(isinstance(v, bool | float) for v in array.flat):
        raise TypeError("a label is not a number")
    return array.astype(np.float64, copy=False)
