"""Limits on ratios and percentiles, restated as limits on a mean.

E[a]/E[b] ≥ r is E[a − r·b] ≥ 0, since b is never negative. The p quantile of y is at most t just
when P(y > t) ≤ 1 − p. Over the customers of all replications, a chance or a mean is a ratio of two
totals. So each needs only the model of one mean, and no covariance between outputs.
"""

from __future__ import annotations

import ast
from typing import NamedTuple

from gpovs.goals.formula import Formula, pools_in


class Percentile(NamedTuple):
    """The `probability` quantile of the `samples`: one a replication, or one a customer."""

    samples: Formula
    probability: float


class Target(NamedTuple):
    """A limit as the user stated it, when a different mean is modelled in its place.

    Attributes:
        shown: The ratio or percentile that is limited.
        sign: 1 for a floor, and −1 for a cap.
        bound: The bound on `shown`. It names no output or decision.
        ratio: The r in the modelled mean, numerator − r·denominator.
        per: The denominator.
        percentile: The percentile, if `shown` is one. What is modelled is then the share of values
            beyond `bound`.
        as_written: False for `a >= 0.8*b`, which is shown as a ratio only if b is never negative.
    """

    shown: Formula
    sign: int
    bound: Formula
    ratio: Formula | None = None
    per: Formula | None = None
    percentile: Percentile | None = None
    as_written: bool = True


class OnAMean(NamedTuple):
    """A limit in the form sign·(E[formula] − bound) ≥ 0."""

    formula: Formula
    sign: int
    bound: Formula
    target: Target | None = None


def on_a_mean(left: Formula, sign: int, right: Formula) -> OnAMean:
    """Restate `left` ≥ `right` (≤ if `sign` is −1) as a limit on a mean. `left` has an output."""
    if is_percentile(left):
        return _on_a_share(left, sign, right)
    if fraction := _fraction(left, left.tree):
        _check_fixed(left, right, "ratio")
        above, below = (left.part(each).check_linear(in_limit=True) for each in fraction)
        excess = left.part(_minus(above.tree, _times(right.tree, below.tree)))
        return OnAMean(excess, sign, _number(left, 0), Target(left, sign, right, right, below))
    left, right = left.check_linear(in_limit=True), right.check_linear(in_limit=True)
    if not (right.outputs or right.has_axes):
        return OnAMean(left, sign, right)
    excess, target = left.part(_minus(left.tree, right.tree)), None
    if isinstance(right.tree, ast.BinOp) and isinstance(right.tree.op, ast.Mult):
        factors = map(left.part, (right.tree.left, right.tree.right))
        ratio, per = sorted(factors, key=lambda each: bool(each.outputs))
        if per.outputs and not ratio.has_axes:
            shown = left.part(ast.BinOp(left.tree, ast.Div(), per.tree))
            target = Target(shown, sign, ratio, ratio, per, as_written=False)
    return OnAMean(excess, sign, _number(left, 0), target)


def is_percentile(formula: Formula) -> bool:
    return getattr(getattr(formula.tree, "func", None), "id", None) == "quantile"


def is_restated(formula: Formula) -> bool:
    """Whether it is a ratio or a percentile."""
    return is_percentile(formula) or _fraction(formula, formula.tree) is not None


def _on_a_share(left: Formula, sign: int, right: Formula) -> OnAMean:
    match left.tree:
        case ast.Call(args=[samples, ast.Constant(value=float(p))], keywords=[]) if 0 < p < 1:
            _check_fixed(left, right, "percentile")
        case _:
            left.refuse(
                "needs an expression and a probability between 0 and 1 in quantile(...), as in "
                "quantile(wait, 0.9), or over all customers, quantile(pool(waits), 0.9)"
            )
    beyond = ast.Compare(samples, [ast.Lt() if sign > 0 else ast.Gt()], [right.tree])
    allowed = _number(left, round(p if sign > 0 else 1 - p, 15))
    share = on_a_mean(left.part(_call("chance", beyond)), -1, allowed)
    target = (share.target or Target(left, sign, right))._replace(
        shown=left, sign=sign, bound=right, percentile=Percentile(left.part(samples), p)
    )
    return share._replace(target=target)


def _fraction(whole: Formula, node: ast.expr) -> tuple[ast.expr, ast.expr] | None:
    """The numerator and the denominator, if the node is one ratio and known numbers."""
    match node:
        case ast.Call(func=ast.Name(id="mean" | "chance"), args=[each]) if pools_in(each):
            return _call("sum", each), _call("len", _call("pool", ast.Name(pools_in(each)[0])))
        case ast.BinOp(left=above, op=ast.Div(), right=below) if whole.part(below).outputs:
            return above, below
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() as op):
            first = bool(whole.part(left).outputs)
            random, known = (left, node.right) if first else (node.right, left)
            if whole.part(known).outputs or not (inner := _fraction(whole, random)):
                return None
            above, below = inner
            known = _times(known, below) if isinstance(op, ast.Add | ast.Sub) else known
            return (ast.BinOp(above, op, known) if first else ast.BinOp(known, op, above)), below
    return None


def _check_fixed(limited: Formula, bound: Formula, kind: str) -> None:
    if bound.outputs or bound.has_axes:
        limited.refuse(f"compares a {kind} with something that varies. Compare it with a number")


def _number(like: Formula, value: float) -> Formula:
    return like.part(ast.Constant(value))


def _call(function: str, argument: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function), [argument], [])


def _times(left: ast.expr, right: ast.expr) -> ast.expr:
    return ast.BinOp(left, ast.Mult(), right)


def _minus(left: ast.expr, right: ast.expr) -> ast.expr:
    return ast.BinOp(left, ast.Sub(), right)
