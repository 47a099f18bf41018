"""Estimates and the names of terms, as a result prints them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from gpovs.goals.limits import Term
from gpovs.policies.gap import LEVEL
from gpovs.wording import count_of

T = TypeVar("T")
_NAMED = 8


def some_of(total: int, chosen: Sequence[T], name: Callable[[T], str]) -> str:
    """Text such as "3 of 20, namely a, b, c", which names the first few of those chosen."""
    tally = f"{len(chosen):,} of {total:,}"
    if not chosen:
        return tally
    names = [*map(name, chosen[:_NAMED]), *["..."] * (len(chosen) > _NAMED)]
    return f"{tally}, namely {('; ' if any(', ' in each for each in names) else ', ').join(names)}"


def times_simulated(count: int) -> str:
    """How often the answer was simulated, as a clause."""
    if not count:
        return "this study has not simulated that decision"
    return f"simulated {count_of(count, 'time')} there"


def item_name(term: Term) -> str:
    return term.item_label or f"item {term.item}"


def term_name(term: Term) -> str:
    """A term's name, using the name that the user gave its limit if there is one."""
    if term.title is None:
        return term.name
    return term.title if term.item is None else f"{term.title} at {item_name(term)}"


def formatter(value: float, width: float) -> Callable[[float], str]:
    """A formatter for numbers near `value`, with digits to suit an interval of this `width`."""
    if not (math.isfinite(width) and width > 0):
        return "{:.6g}".format
    last = math.floor(math.log10(width)) - 2
    first = math.floor(math.log10(max(abs(value), width)))
    if last >= -9 and first < 13:
        return f"{{:,.{max(0, -last)}f}}".format
    return f"{{:.{min(first - last, 15)}e}}".format


def estimate_text(mean: float, low: float, high: float, lacking: str = "no interval yet") -> str:
    """An estimate and its interval as text, rounded to suit the interval's width."""
    if low == high:
        return f"{mean:,.10g}"
    number = formatter(mean, high - low)
    spread = f"{LEVEL:.0%} interval {number(low)} to {number(high)}"
    return f"{number(mean)} ({spread if math.isfinite(high - low) else lacking})"


def signed_text(mean: float, low: float, high: float) -> str:
    """An estimated change and its interval as text, with a + sign unless it is negative."""
    return "+" * (mean >= 0) + estimate_text(mean, low, high)


def chance_text(chance: float) -> str:
    """A probability as text. It is capped at 0.999, since a model is never certain."""
    return "not simulated" if math.isnan(chance) else f"{min(chance, 0.999):.3f}"
