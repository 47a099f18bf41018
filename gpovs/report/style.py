"""What the pictures share: colours, markers, and the handling of a user's text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from gpovs.policies.gap import LEVEL
from gpovs.spaces.space import Space

ESTIMATE, TRUTH, ANSWER, FAILURE = "#1f6fb2", "#222222", "#e4572e", "#b0176b"
INTERVAL = f"{LEVEL:.0%} interval"
# How many decisions a picture or a table names.
MOST_NAMED = 12
_LONGEST_ROW = 28


def plain(text: object) -> str:
    """A user's text on one line, which matplotlib must not read as a formula."""
    return "".join(each if each.isprintable() else " " for each in str(text)).replace("$", r"\$")


def shortened(text: object, most: int = 40) -> str:
    """A user's label, cut to fit beside an axis. Both ends stay, as labels often share one."""
    whole, half = str(text), most // 2
    return plain(whole if len(whole) <= most else f"{whole[:half]}…{whole[1 - half :]}")


def set_title(ax: Axes, title: str, detail: str = "") -> None:
    """A title, and under it up to two lines that may hold a user's text."""
    lines = textwrap.wrap(detail, 46, max_lines=2, placeholder=" …")
    ax.set_title("\n".join([title, *map(plain, lines)]), fontsize="medium")


def name_decisions(ax: Axes, space: Space, decisions: Sequence[Any], answer: int | None) -> None:
    """`name_rows` for decisions. If their names are too long, the rows give the levels alone."""
    labels, fields = list(map(space.describe, decisions)), list(map(space.fields, decisions))
    if len(space.columns) > 1 and max(map(len, labels), default=0) > _LONGEST_ROW:
        names = [k for k in space.columns if len({repr(each[k]) for each in fields}) > 1]
        names = names if names and len(space.columns) > 6 else list(space.columns)
        labels = [", ".join(str(each[name]) for name in names) for each in fields]
        ax.set_ylabel(shortened(", ".join(names), 56), fontsize="small")
    name_rows(ax, labels, answer)


def name_rows(ax: Axes, labels: Iterable[str], answer: int | None = None) -> None:
    """Label rows 0, 1, ... from the top down, and pick out the answer's."""
    texts = [shortened(label, _LONGEST_ROW) for label in labels]
    if len(set(texts)) < len(texts):
        texts = [f"{text} (row {row})" for row, text in enumerate(texts, 1)]
    ax.set_yticks(range(len(texts)), texts, fontsize="small")
    ax.set_ylim(len(texts) - 0.4, -0.6)
    if answer is not None:
        ax.get_yticklabels()[answer].set(color=ANSWER, weight="bold")


def name_items(ax: Axes, name: str, labels: Sequence[str]) -> None:
    """Mark the x axis with up to a dozen of a list's labels, or if it has none, with positions."""
    if labels:
        places = range(0, len(labels), math.ceil(len(labels) / MOST_NAMED))
        texts = [shortened(labels[place], 14) for place in places]
        ax.set_xticks(places, texts, rotation=45, ha="right", rotation_mode="anchor")
    else:
        ax.set_xlabel(f"item of {shortened(name)}, from 0")
        ax.xaxis.set_major_locator(MaxNLocator(MOST_NAMED, integer=True, min_n_ticks=1))


def tick_counts(ruler: Axis) -> None:
    ruler.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    ruler.set_major_formatter("{x:,.0f}")


def plain_log_ticks(ruler: Axis) -> None:
    """Label a log scale as 0.1, 0.3, 1, 3, or over a long range with some powers of ten."""
    low, high = ruler.get_view_interval()
    ruler.set_major_locator(LogLocator(subs=(1, 3) if high / low < 3000 else (1,), numticks=8))
    ruler.set_major_formatter("{x:g}")
    ruler.set_minor_locator(NullLocator())


def legend_below(ax: Axes, columns: int = 3) -> None:
    """A legend under the axis's label, where it hides nothing."""
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
    # Slanted labels reach further down, by about half a font size for each character.
    slanted = [len(each.get_text()) for each in ax.get_xticklabels() if each.get_rotation()]
    pad = max(4, 1.5 + max(slanted, default=0) / 2 + 2 * bool(ax.get_xlabel()))
    ax.legend(**place, borderaxespad=pad, ncols=columns, frameon=False, fontsize="small")
