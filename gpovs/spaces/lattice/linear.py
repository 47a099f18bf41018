"""The constraints that are linear in the levels' positions, and integer programmes over them."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gpovs.numerics.quiet import c_output_discarded
from gpovs.spaces.axis import Axis
from gpovs.spaces.lattice.constraints import Constraint, Expression
from gpovs.spaces.lattice.matching import points_on

Floats = NDArray[np.float64]
# Rows of level positions, `n x d`.
Positions = NDArray[np.intp]

# The margin by which a strict inequality must hold, once a row's least coefficient is scaled to 1.
_STRICT = 1e-4
_SIDES = {
    ast.Eq: (0, 0),
    ast.LtE: (-np.inf, 0),
    ast.Lt: (-np.inf, -_STRICT),
    ast.GtE: (0, np.inf),
    ast.Gt: (_STRICT, np.inf),
}


class Polytope:
    """The positions p in a box for which `low` ≤ `matrix`·p ≤ `high`.

    Attributes:
        tops: Each axis's last position, `d`.
        matrix: The coefficients of the constraints that are linear in evenly spaced axes, `k x d`.
        others: The remaining constraints, which the matrix does not express.
        proved_empty: Whether a search for a point has shown that there is none.
    """

    def __init__(self, axes: Sequence[Axis], constraints: Sequence[Constraint]) -> None:
        self.tops = np.array([len(axis) - 1 for axis in axes])
        found = [(each, _rows(each, axes)) for each in constraints]
        self.proved_empty = False
        self.others = [each for each, rows in found if rows is None]
        table = np.reshape([row for _, rows in found for row in rows or ()], (-1, len(axes) + 2))
        self.matrix, (self.low, self.high) = table[:, 2:], table[:, :2].T

    def __bool__(self) -> bool:
        return len(self.matrix) > 0

    def on_diagonal(self, share: float) -> Positions | None:
        """The point nearest to `share` of the way up every axis, with `share` made feasible."""
        rates = self.matrix @ self.tops
        ends = np.sort(np.stack([self.low, self.high])[:, rates != 0] / rates[rates != 0], axis=0)
        share = np.clip(share, ends[0].max(initial=0), ends[1].min(initial=1))
        return self.nearest(share.clip(0, 1) * self.tops)

    def nearest(self, target: Floats) -> Positions | None:
        """A feasible point near the `d` target, minimizing mean plus largest distance, or None."""
        from scipy.optimize import milp

        if not self:
            return np.rint(target).astype(np.intp)
        d, spans = len(target), np.maximum(self.tops, 1)[:, None]
        # The variables are the positions, their distances from the target, and the largest
        # distance.
        eye, zeros = np.eye(d), np.zeros((d, 1))
        rows = [
            (np.pad(self.matrix, ((0, 0), (0, d + 1))), self.low, self.high),
            (np.hstack([eye, spans * eye, zeros]), target, np.inf),
            (np.hstack([eye, -spans * eye, zeros]), -np.inf, target),
            (np.hstack([0 * eye, eye, zeros - 1]), -np.inf, 0),
        ]
        costs, tops = np.r_[np.zeros(d), np.full(d, 1 / d), 1], np.r_[self.tops, np.ones(d + 1)]
        # Limit the nodes and not the time, so that a study is reproducible.
        options, whole = {"node_limit": 2000, "mip_rel_gap": 0.5}, np.arange(len(costs)) < d
        with c_output_discarded():
            found = milp(
                costs, constraints=rows, integrality=whole, bounds=(0, tops), options=options
            )
        # scipy's own status is the same for a model that HiGHS refuses as for an empty one.
        self.proved_empty = "HiGHS Status 8:" in found.message
        solved = np.rint([] if found.x is None else found.x[:d]).reshape(-1, d).astype(np.intp)
        if not len(solved := self.holding(solved)) and not self.proved_empty:
            equal, rng = self.low == self.high, np.random.default_rng(0)
            solved = self.holding(
                points_on(self.matrix[equal], self.low[equal], target, self.tops, rng)
            )
        return solved[0] if len(solved) else None

    def holding(self, positions: Positions) -> Positions:
        """The rows of the `n x d` positions that meet the linear constraints."""
        sums = positions @ self.matrix.T
        return positions[((self.low - 1e-7 <= sums) & (sums <= self.high + 1e-7)).all(axis=1)]


def _rows(constraint: Constraint, axes: Sequence[Axis]) -> list[Floats] | None:
    """A row [low, high, coefficients...] for each item compared, or None unless all are linear."""
    if not isinstance(constraint, Expression) or not constraint.axes:
        return None
    if not all(map(_even, constraint.axes)):
        return None
    # The first corner, and one step from it along each axis.
    corners = np.eye(len(axes) + 1, len(axes), k=-1, dtype=np.intp)
    values = constraint.values(corners.clip(max=[len(axis) - 1 for axis in axes]))
    tree, rows = constraint.tree, []
    both = isinstance(tree, ast.BoolOp) and isinstance(tree.op, ast.And)
    for node in ast.iter_child_nodes(tree) if both else [tree]:
        if isinstance(node, ast.And):
            continue
        if not isinstance(node, ast.Compare) or any(type(op) not in _SIDES for op in node.ops):
            return None
        for op, (left, right) in zip(
            node.ops, pairwise([node.left, *node.comparators]), strict=True
        ):
            difference = ast.BinOp(left, ast.Sub(), right)
            if _degree(difference, constraint) != 1:
                return None
            with np.errstate(all="ignore"):
                items = np.atleast_2d(constraint.evaluate(difference, values))
            if not np.isfinite(items).all():
                return None
            rows += [_row(at, _SIDES[type(op)]) for at in items]
    return rows


def _row(at: Floats, sides: tuple[float, float]) -> Floats:
    """A constraint row, from a linear function's values at a corner and at its neighbours."""
    slopes = np.where(abs(at[1:] - at[0]) > 1e-13 * abs(at[0]), at[1:] - at[0], 0)
    unit = abs(slopes[slopes != 0]).min() if slopes.any() else 1.0
    return np.r_[np.subtract(sides, at[0] / unit), slopes / unit]


def _degree(node: ast.expr, constraint: Expression) -> float:
    """A node's degree as a polynomial in the axes, or infinity if it is not a polynomial."""
    match node:
        case ast.Constant(value=str() | None):
            return np.inf
        case _ if constraint.is_constant(node):
            return 0
        case ast.Name():
            return 1
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=part) | ast.Subscript(value=part):
            return _degree(part, constraint)
        case ast.List(elts=parts) | ast.Call(func=ast.Name(id="sum" | "mean"), args=parts):
            return max(_degree(part, constraint) for part in parts)
        case ast.BinOp(left=left, op=op, right=right):
            first, second = _degree(left, constraint), _degree(right, constraint)
            if isinstance(op, ast.Add | ast.Sub):
                return max(first, second)
            if isinstance(op, ast.Mult | ast.MatMult) or (isinstance(op, ast.Div) and not second):
                return first + second
    return np.inf


def _even(axis: Axis) -> bool:
    steps = np.diff(axis.coordinates)
    return axis.ordered and bool(np.allclose(steps, steps[:1], rtol=1e-9, atol=0))
