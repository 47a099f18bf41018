"""A panel draws on one set of axes. A figure sets several side by side, and the page each alone."""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Sequence

import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpovs.errors import InputError
from gpovs.study.result import Result

Panel = Callable[[Axes], None]

# In inches, and small enough that its text can be read on a phone.
_WIDTH, _HEIGHT = 5.0, 4.1


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), layout="constrained")

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


@torch.no_grad()
def figure_of(panels: Sequence[Panel], columns: int = 2) -> Figure:
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = Picture(_WIDTH * columns, _HEIGHT * rows)
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(len(panels))]
    for ax, draw in zip(axes, panels, strict=True):
        draw(ax)
    return figure


def check_result(result: object) -> None:
    if not isinstance(result, Result):
        raise InputError(
            f"This needs a result, not a {type(result).__name__}. Pass study.result(), or for a "
            f"file, Study.load(path).result()."
        )


def plot(result: Result, panels_of: Callable[[Result], list[Panel]], lacking: str) -> Figure:
    """A result's panels as one figure. If it has none, `lacking` tells the user why."""
    check_result(result)
    if not (panels := panels_of(result)):
        raise InputError(lacking)
    return figure_of(panels)
