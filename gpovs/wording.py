"""Counts, names and numbers as messages print them."""

from __future__ import annotations

from collections.abc import Sequence


def count_of(number: int, noun: str) -> str:
    """Text such as "1 run" or "1,200 runs"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def first_of(names: Sequence[str], most: int = 3) -> str:
    """Text such as "a, b, c and 4 more"."""
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def rounded(value: float, digits: int = 3) -> str:
    """A number as text, rounded to `digits` significant digits, with no needless exponent."""
    return f"{float(f'{value:.{digits}g}'):,.10g}"
