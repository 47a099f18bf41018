"""The language of constraints and goals. Text is parsed and never executed.

A value has a last dimension for the n points at which it is evaluated, or of 1 if it is constant.
So a number is `n`, and a list is `items x n`. A matrix is always constant: `rows x items x 1`.
"""

from __future__ import annotations

import ast
import functools
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpovs.errors import InputError, suggest
from gpovs.spaces.sizes import MAX_CONSTANT_NUMBERS

MAX_LENGTH = 10_000
MAX_DEPTH = 200
NOT_COMPUTABLE = "computes with a label, or a number that is too large. Compare labels by == or !="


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
_EXTREMES: dict[str, np.ufunc] = {"min": np.minimum, "max": np.maximum}
TOTALS: dict[str, Any] = {"sum": np.sum, "mean": np.mean}
_QUOTED = re.compile(r"""('[^']*'|"[^"]*")|`([^`]+)`""")
# Quoted text, or else a no-break space, which pasted text often has and Python's parser refuses.
_NO_BREAK = re.compile(r"""('[^']*'|"[^"]*")|\xa0""")


class Parsed:
    """An expression's syntax `tree`, which is evaluated on arrays by walking it.

    Args:
        text: In it, backticks go around a name that Python would not take: `wait (min)`.
        labels: For each array by name, its items' labels.
        known: The names of the decisions and constants. An unusual one needs no backticks.
    """

    # For messages: what it is, how one is written, and what it may hold.
    role = "The expression"
    example = "'s < S' or 'b1 + b2 == 20' (two = signs)"
    allowed = (
        "numbers, axis names, + - * / // % ** @, comparisons, and, or, not, abs, min, max, sum, "
        "mean, items and slices, or pass a function"
    )

    def __init__(
        self, text: str, labels: Mapping[str, Sequence[Any]], known: Collection[str] = ()
    ) -> None:
        self.text, self._labels, self._quoted = text.strip(), labels, dict[str, str]()
        self.tree = self._parse(known)
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Name):
                node.id = self._quoted.get(node.id) or self._as_written(node.id)

    def _source(self, known: Collection[str]) -> str:
        """The text as Python's parser is to see it."""

        def placeholder(found: re.Match[str]) -> str:
            name = f"_quoted_{len(self._quoted)}_"
            self._quoted[name] = found[2]
            return found[1] or f" {name} "

        text = _QUOTED.sub(placeholder, _with_backticks(self.text, known))
        text = _NO_BREAK.sub(lambda found: found[1] or " ", text)
        return (text if "#" in text else text.replace("\n", " ")).strip()

    def _as_written(self, name: str) -> str:
        """A name as the user wrote it. Python's parser normalizes names, so that µ becomes μ."""
        words = () if self.text.isascii() else re.findall(r"\w+", self.text)
        return next((w for w in words if unicodedata.normalize("NFKC", w) == name), name)

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """The names that the expression reads, in the order written."""
        nodes = list(ast.walk(self.tree))
        functions = {node.func for node in nodes if isinstance(node, ast.Call)}
        found = [node for node in nodes if isinstance(node, ast.Name) and node not in functions]
        return tuple(dict.fromkeys(node.id for node in sorted(found, key=_place_in_text)))

    def refuse(self, reason: str) -> NoReturn:
        shown = self.text if len(self.text) <= 80 else f"{self.text[:77]}..."
        raise InputError(f"{self.role} {shown!r} {reason.rstrip('.')}.") from None

    def _parse(self, known: Collection[str]) -> ast.expr:
        if len(self.text) > MAX_LENGTH:
            self.refuse(f"is longer than {MAX_LENGTH:,} characters. Split it, or use a function")
        too_deep = (
            f"nests more than {MAX_DEPTH} operations. Bracket a long sum into groups, as in "
            f"(a + b) + (c + d)"
        )
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(self._source(known), mode="eval").body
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
            case ast.BinOp(left=left, op=ast.MatMult(), right=right):
                return self._product(node, as_number(visit(left)), as_number(visit(right)))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
                # As floats, so that conditions can be counted and labels cannot be multiplied.
                sides = [as_number(visit(left)), as_number(visit(right))]
                return OPERATORS[type(op)](*self._alike(node, sides))
            case ast.BoolOp(op=op, values=terms):
                return functools.reduce(
                    OPERATORS[type(op)], self._alike(node, [*map(visit, terms)])
                )
            case ast.Compare(ops=ops) if all(type(op) in OPERATORS for op in ops):
                terms = self._alike(node, [visit(term) for term in (node.left, *node.comparators)])
                links = (OPERATORS[type(op)](*terms[i : i + 2]) for i, op in enumerate(ops))
                return functools.reduce(np.logical_and, links)
            case ast.Call(func=ast.Name(id="abs"), args=[argument], keywords=[]):
                return np.abs(visit(argument))
            case ast.Call(func=ast.Name(id=name), args=[whole], keywords=[]) if name in _EXTREMES:
                return _EXTREMES[name].reduce(as_number(self._list(whole, values)), axis=0)
            case ast.Call(func=ast.Name(id=name), args=[_, _, *_], keywords=[]) if (
                name in _EXTREMES
            ):
                return functools.reduce(
                    _EXTREMES[name], self._alike(node, [*map(visit, node.args)])
                )
            case ast.Call(func=ast.Name(id=name), args=[whole], keywords=[]) if name in TOTALS:
                return TOTALS[name](as_number(self._list(whole, values)), axis=0)
            case ast.List(elts=[_, *_] as items):
                rows = []
                for item in items:
                    rows.append(np.atleast_1d(as_number(visit(item))))
                    self._check_size(node, len(items), *_shape(rows[-1]))
                return self._stacked(node, rows)
            case ast.Subscript(value=whole):
                return self._picked(node, self._list(whole, values))
        return self.refuse(f"holds {_quote(node)}, which is not allowed. Use {self.allowed}")

    def _alike(self, node: ast.expr, terms: list[Any]) -> list[Any]:
        """Return the terms of an elementwise operation, after checking that their shapes agree."""
        shapes = list(dict.fromkeys(map(_shape, terms)))
        # As in numpy, a number or a list of one goes with any shape.
        if len(several := [shape for shape in shapes if shape not in ((), (1,))]) > 1:
            what = "lists of different lengths" if max(map(len, several)) == 1 else "two shapes"
            self.refuse(
                f"combines {what}, {several[0]} and {several[1]}, in {_quote(node)}. "
                f"Give each as many items, or multiply by a matrix with @"
            )
        if any(len(shape) > 1 for shape in shapes):
            self._check_constant(node, terms)
        return terms

    def _check_constant(self, node: ast.expr, terms: Sequence[Any]) -> None:
        """Refuse a matrix whose terms differ from point to point."""
        if any(np.shape(term)[-1:] not in ((), (1,)) for term in terms):
            self.refuse(
                f"makes a matrix that varies with the decision or the outputs, in {_quote(node)}. "
                f"Apply a matrix with @"
            )

    def _check_size(self, node: ast.expr, *shape: int) -> None:
        if math.prod(shape) > MAX_CONSTANT_NUMBERS:
            self.refuse(
                f"makes {math.prod(shape):,} numbers in {_quote(node)}, and the limit is "
                f"{MAX_CONSTANT_NUMBERS:,}. Work that part out, and give it as a constant"
            )

    def _product(self, node: ast.expr, left: NDArray[Any], right: NDArray[Any]) -> Any:
        """left @ right, as numpy takes vectors and matrices."""
        first, second = _shape(left), _shape(right)
        if not first or not second or first[-1] != second[0]:
            self.refuse(
                f"multiplies the shapes {first} and {second}, in {_quote(node)}. The last length "
                f"on the left of @ must be the first on its right"
            )
        self._check_size(node, *first[:-1], *second[1:])
        if len(first) == 2:
            return np.tensordot(left[..., 0], right, axes=1)
        if len(second) == 2:
            return right[..., 0].T @ left
        return (left * right).sum(axis=0)

    def _stacked(self, node: ast.expr, items: list[NDArray[Any]]) -> NDArray[Any]:
        """A list written out in brackets, or a matrix if its items are lists."""
        shapes = list(dict.fromkeys(map(_shape, items)))
        if len(shapes) > 1 or len(shapes[0]) > 1:
            self.refuse(
                f"lists items with the shapes {' and '.join(map(str, shapes[:2]))}, in "
                f"{_quote(node)}. List numbers, or rows of one length"
            )
        if shapes[0]:
            self._check_constant(node, items)
        return np.stack(np.broadcast_arrays(*items))

    def _list(self, node: ast.expr, values: Mapping[str, Any]) -> Any:
        if not _shape(found := self.evaluate(node, values)):
            self.refuse(f"takes {_quote(node)} for a list, but it is one number")
        return found

    def _picked(self, node: ast.Subscript, items: NDArray[Any]) -> Any:
        """A slice, or an item by its label or its place."""
        match node:
            case ast.Subscript(slice=ast.Slice() as ends):
                if not len(found := items[self._slice(ends, len(items))]):
                    self.refuse(f"holds {_quote(node)}, which has no items")
                return found
            case ast.Subscript(slice=ast.Tuple()):
                self.refuse(
                    f"holds {_quote(node)}, which is not allowed. Pick a row and then an item, "
                    f"as in cover[0][1]"
                )
            case ast.Subscript(value=ast.Name(id=name), slice=ast.Constant(value=str(label))):
                if name not in self._labels:
                    self.refuse(
                        f"asks for the item {label!r} of {name}, whose items have no names. Pick "
                        f"it by position, as in {name}[0]. An output's items have names if it is a "
                        f"dict or a Series"
                    )
                if label not in (labels := list(map(str, self._labels[name]))):
                    self.refuse(f"asks for the item {label!r} of {name}. {suggest(label, labels)}")
                return items[labels.index(label)]
        return items[self._place(node.slice, len(items), last=len(items) - 1)]

    def _slice(self, ends: ast.Slice, length: int) -> slice:
        """A slice. Unlike in Python, an end past the list is refused, as a likely miscount."""
        start, stop = (
            None if end is None else self._place(end, length, last=length)
            for end in (ends.lower, ends.upper)
        )
        step = "1" if ends.step is None else ast.unparse(ends.step)
        if not re.fullmatch(r"[1-9]\d{0,8}", step):
            self.refuse(f"holds the step {step[:20]}, which is not allowed. Give a step from 1 up")
        return slice(start, stop, int(step))

    def _place(self, node: ast.expr, length: int, last: int) -> int:
        """A whole number written in brackets. A negative one counts from the list's end."""
        text = ast.unparse(node)[:20]
        if not re.fullmatch(r"-?\d+", text) or not -length <= int(text) <= last:
            self.refuse(f"asks for item {text} of a list of {length}. Count from 0 to {length - 1}")
        return int(text)


def _with_backticks(text: str, known: Collection[str]) -> str:
    """The text with backticks around unusual names, so that a shift "6-14" is not read as −8.

    A name that looks like a number is left alone, and so is "a-b" if a and b are both known.
    """
    unusual = [
        name
        for name in known
        if name in text
        and re.search(r"\w", name)
        and not (name.isidentifier() or re.fullmatch(r"[-+]?[\d.]+", name) or "`" in name)
        and not all(word in known for word in re.findall(r"\w+", name))
    ]
    if not unusual:
        return text
    names = "|".join(map(re.escape, sorted(unusual, key=len, reverse=True)))
    # Quoted text is passed over, and so is a slice such as [8:12].
    pattern = rf"""('[^']*'|"[^"]*"|`[^`]+`|\[[\d:]+\])|(?<![\w.])({names})(?![\w.])"""
    return re.sub(pattern, lambda found: found[1] or f"`{found[2]}`", text)


def _place_in_text(node: ast.expr) -> int:
    """A node's column in the text, or 0 for a node that was built and not parsed."""
    return getattr(node, "col_offset", 0)


def _shape(value: Any) -> tuple[int, ...]:
    """A value's shape as the user sees it, without the last dimension for the points."""
    return tuple(getattr(value, "shape", ())[:-1])


def _quote(node: ast.expr) -> str:
    return repr(ast.unparse(node)[:40])


def as_number(value: object) -> NDArray[np.float64]:
    array = np.asarray(value)
    if array.dtype.kind in "OU" and not all(isinstance(v, bool | float) for v in array.flat):
        raise TypeError("a label is not a number")
    return array.astype(np.float64, copy=False)
