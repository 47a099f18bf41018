"""The errors that a user can cause, and the checks that several packages share."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any


class GpovsError(Exception):
    """The base of every error that a user can cause."""


class InputError(GpovsError, ValueError):
    """An argument cannot be used. The message names the cause and the remedy."""


class SimulatorError(GpovsError):
    """The simulator raised, or returned something that is not a result.

    Attributes:
        study: The study that was running it, with everything observed so far.
    """

    study: Any = None


class StorageError(GpovsError):
    """A study's file cannot be used. It is left as it was."""


def suggest(name: object, known: Collection[str]) -> str:
    """A sentence that offers the closest of the `known` names, and lists them."""
    close = difflib.get_close_matches(str(name).lower(), [each.lower() for each in known], n=1)
    matches = [each for each in known if each.lower() in close]
    hint = f"Did you mean {matches[0]!r}? " if matches else ""
    return f"{hint}Use one of: {', '.join(known)}."


def check_choice(name: str, value: object, known: Collection[str]) -> None:
    """Refuse a `value` that is not one of the `known` words."""
    if not isinstance(value, str) or value not in known:
        raise InputError(f"Unknown {name} {value!r}. {suggest(value, known)}")


def check_count(name: str, value: object, least: int = 1) -> int:
    """`value` as an int, if it is a whole number no smaller than `least`; 1e4 counts as whole."""
    count = int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(count, int | Integral) and not isinstance(count, bool) and int(count) >= least:
        return int(count)
    raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_number(
    name: str, value: object, above: float = -math.inf, below: float = math.inf
) -> float:
    """`value` as a float, if it lies strictly between `above` and `below`."""
    if not isinstance(value, Real) or not above < float(value) < below:
        ends = {"above": above, "below": below}
        bounds = [f"{side} {end:g}" for side, end in ends.items() if math.isfinite(end)]
        wanted = f"a finite number {' and '.join(bounds)}".rstrip()
        raise InputError(f"{name} must be {wanted}, not {value!r}.")
    return float(value)
