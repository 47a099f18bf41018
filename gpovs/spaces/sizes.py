"""Limits on size that several kinds of space, or several routes, share."""

from __future__ import annotations

import math
from collections.abc import Sized

from gpovs.errors import InputError

MAX_CONSTANT_NUMBERS = 4_000_000
MAX_ALTERNATIVES = 100_000
# The limit is low because each decision has a covariance matrix over the scenarios.
MAX_SCENARIOS = 1_000
# Fitting n points on d axes holds several d x n x n arrays. This bounds d·n².
_MAX_ENTRIES = 12_000_000


def length_of(items: Sized) -> int:
    """The length of a collection, even of a range that is too long for `len`."""
    if isinstance(items, range):
        return max(0, -((items.start - items.stop) // items.step))
    return len(items)


def check_alternatives(count: int, name: str = "alternatives") -> int:
    if count > MAX_ALTERNATIVES:
        raise InputError(
            f"There are {count:,} {name} or more, and the limit is {MAX_ALTERNATIVES:,}. List "
            f"fewer, or describe them by a Lattice and use minimize or maximize."
        )
    return count


def check_distinct_points(points: int, axes: int, most_counted: int | None = None) -> None:
    """Refuse a table that is too large to fit a GP to. Axes past `most_counted` cost nothing."""
    if points > (limit := math.isqrt(_MAX_ENTRIES // min(axes, most_counted or axes))):
        raise InputError(
            f"The table has {points:,} distinct points, and with {axes} inputs the limit is "
            f"{limit:,}. Check that no output is among the inputs, or round them to fewer levels."
        )
