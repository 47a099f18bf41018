"""The plane of a lattice that passes through one point, for drawing."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from gpovs.report.style import plain
from gpovs.spaces import Lattice


class Slice:
    """The feasible points that differ from `through` on at most two axes.

    The two are those that leave the most points, since a constraint may pin an axis.
    """

    def __init__(self, space: Lattice, through: dict[str, Any]) -> None:
        self.space, self.centre = space, np.array(space.encode(through))
        everything, d = space.coordinates(), len(space.axes)
        pairs = [list(pair) for pair in itertools.combinations(range(d), min(d, 2))]
        self.dims = max(pairs, key=lambda pair: self.holds(everything, pair).sum())
        self.points = everything[self.holds(everything, self.dims)]
        held = {name: through[name] for i, name in enumerate(space.names) if i not in self.dims}
        self.caption = f" at {space.describe(held)}" if held else ""

    def holds(self, X: NDArray[np.float64], dims: list[int]) -> NDArray[np.bool_]:
        """Which of `n x d` points lie in the plane over `dims`."""
        return np.delete(self.centre == X, dims, axis=1).all(axis=1)

    def draw(self, ax: Axes, values: NDArray[np.float64], cmap: str, norm: Normalize) -> None:
        """Show one value for each of `points`: a heat map, or a curve if there is one axis."""
        axes = [self.space.axes[dim] for dim in self.dims]
        if len(axes) == 1:
            ax.plot(self.points[:, 0], values, marker="." if len(values) < 50 else None)
        else:
            across, up = (axis.coordinates for axis in axes)
            grid = np.full((len(up), len(across)), np.nan)
            columns, rows = self.points[:, self.dims].T
            grid[np.searchsorted(up, rows), np.searchsorted(across, columns)] = values
            mesh = ax.pcolormesh(_edges(across), _edges(up), grid, cmap=cmap, norm=norm)
            mesh.set_rasterized(True)
            ax.figure.colorbar(mesh, ax=ax)
        for axis, ruler in zip(axes, (ax.xaxis, ax.yaxis), strict=False):
            ruler.set_label_text(plain(axis.name))
            if not axis.ordered:
                ruler.set_ticks(axis.coordinates, [plain(level) for level in axis.levels])
            elif all(isinstance(level, int) for level in axis.levels):
                ruler.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    def mark(self, ax: Axes, X: NDArray[np.float64], **style: Any) -> None:
        """Mark `n x d` points, projected onto the plane; on one axis, along its foot."""
        if len(self.dims) == 1:
            ax.scatter(X[:, 0], np.full(len(X), 0.03), transform=ax.get_xaxis_transform(), **style)
        else:
            ax.scatter(*X[:, self.dims].T, **style)


def _edges(centres: NDArray[np.float64]) -> NDArray[np.float64]:
    half = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.concatenate(
        [centres[:1] - half[0], centres[:-1] + half[: len(centres) - 1], centres[-1:] + half[-1]]
    )
