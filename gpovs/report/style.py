"""What the pictures share."""

from __future__ import annotations

ESTIMATE, TRUTH, ANSWER = "#1f6fb2", "#222222", "#e4572e"


def plain(text: object) -> str:
    """A user's text, which matplotlib must not read as a formula."""
    return str(text).replace("$", r"\$")


def shortened(text: object, most: int = 40) -> str:
    """A user's label, cut to fit beside an axis."""
    whole = str(text)
    return plain(whole if len(whole) <= most else f"{whole[: most - 1]}…")
