"""A panel draws on one set of axes. A figure sets several side by side, and the page each alone."""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Panel = Callable[[Axes], None]

# In inches, and small enough that its text can be read on a phone.
_WIDTH, _HEIGHT = 5.0, 4.1


@dataclass(frozen=True)
class Table:
    """Columns of text by heading. The first names the row."""

    columns: dict[str, list[str]]
    caption: str = ""

    @classmethod
    def of_rows(cls, rows: Sequence[dict[str, str]], caption: str = "") -> Table:
        """Without the columns that are empty."""
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        return cls({name: cells for name, cells in columns.items() if any(cells)}, caption)

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


@dataclass(frozen=True)
class Section:
    """`columns` are narrow tables that stand side by side."""

    heading: str
    text: str = ""
    panels: Sequence[Panel] = ()
    table: Table | None = None
    columns: Sequence[Table] = ()
    table_first: bool = False


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), layout="constrained")

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


@torch.no_grad()
def figure_of(panels: Sequence[Panel]) -> Figure:
    # Three in two columns would leave a hole.
    columns = 3 if len(panels) == 3 else min(2, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = Picture(_WIDTH * columns, _HEIGHT * rows)
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(len(panels))]
    for ax, draw in zip(axes, panels, strict=True):
        draw(ax)
    return figure
