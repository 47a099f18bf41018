"""What the pictures share: colours, markers, and the handling of a user's text."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from gpovs.policies.policy import LEVEL

ESTIMATE, TRUTH, ANSWER, FAILURE = "#1f6fb2", "#222222", "#e4572e", "#b0176b"
INTERVAL = f"{LEVEL:.0%} interval"
# How many decisions a picture or a table names.
MOST_NAMED = 12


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


def name_rows(ax: Axes, labels: Iterable[str], answer: int | None = None) -> None:
    """Label rows 0, 1, ... from the top down, and pick out the answer's."""
    texts = [shortened(label, 28) for label in labels]
    ax.set_yticks(range(len(texts)), texts, fontsize="small")
    ax.set_ylim(len(texts) - 0.4, -0.6)
    if answer is not None:
        ax.get_yticklabels()[answer].set(color=ANSWER, weight="bold")


def tick_counts(ruler: Axis) -> None:
    ruler.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    ruler.set_major_formatter("{x:,.0f}")


def legend_below(ax: Axes, columns: int = 3) -> None:
    """A legend under the axis's label, where it hides nothing."""
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
    ax.legend(**place, borderaxespad=4, ncols=columns, frameon=False, fontsize="small")
