"""What the pictures share."""

from __future__ import annotations

ESTIMATE, TRUTH, ANSWER = "#1f6fb2", "#222222", "#e4572e"


def plain(text: object) -> str:
    """A user's text, which matplotlib must not read as a formula."""
    return str(text).replace("$", r"\$")
