"""Convert the many types in which a simulator returns numbers to Python's and numpy's own."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

# A larger integer overflows a float.
_LARGEST_INTEGER = int(sys.float_info.max)
# Lists within lists are followed this deep, since one may hold itself.
_DEPTH = 3


def plain(value: Any, depth: int = _DEPTH) -> Any:
    """A copy in which each number is Python's or numpy's own, and each missing one is NaN.

    `np.ma.masked`, an array's masked items, `pd.NA` and NaT count as missing. A tensor becomes a
    number or an array, and a Decimal or a Fraction a float. Anything else stays as it is.
    """
    kind = type(value)
    if kind in (float, bool, str) or value is None:
        return value
    if kind is int:
        return value if abs(value) <= _LARGEST_INTEGER else math.inf if value > 0 else -math.inf
    if isinstance(value, list | tuple) and depth:
        items = value if {*map(type, value)} <= {float} else (plain(y, depth - 1) for y in value)
        return list(items) if isinstance(value, list) else tuple(items)
    if isinstance(value, Mapping) and depth:
        return {key: plain(each, depth - 1) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _from_numpy(value, depth)
    # By name, so that neither pandas nor torch need be loaded.
    if kind.__name__ in ("NAType", "NaTType"):
        return math.nan
    if hasattr(value, "detach") and hasattr(value, "tolist"):
        with contextlib.suppress(RuntimeError):
            return np.array(value.tolist()) if value.ndim else value.tolist()
    if isinstance(value, Decimal):
        return math.nan if value.is_nan() else float(value)
    if isinstance(value, Real) and not isinstance(value, int):
        with contextlib.suppress(OverflowError):
            return float(value)
    return value


def _from_numpy(value: Any, depth: int) -> Any:
    if np.ma.is_masked(value):
        # What lies under a mask is arbitrary, and for the mean of nothing it is 0.
        kind = np.float64 if value.dtype.kind in "biuf" else object
        value = np.where(value.mask, math.nan, value.data.astype(kind))
    if value.dtype.kind in "mM" and np.isnat(value).all():
        value = np.full(value.shape, math.nan)
    if value.dtype.kind == "O" and depth:
        return plain(value.tolist(), depth - 1)
    if value.dtype.kind == "f":
        with np.errstate(over="ignore"):
            value = value.astype(np.float64) if value.dtype.itemsize > 8 else value
    return np.array(value) if value.ndim else value[()]


def is_failure(value: object) -> bool:
    """Whether it is one number that is missing, NaN or infinite."""
    number = None if isinstance(value, Mapping) else plain(value, depth=1)
    return isinstance(number, float | np.floating) and not math.isfinite(number)
