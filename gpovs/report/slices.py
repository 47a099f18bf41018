"""The planes of a lattice that pass through one point, for drawing. The lattice is never listed."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as Ruler
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from gpovs.report.style import ANSWER, FAILURE, shortened
from gpovs.spaces import Lattice
from gpovs.spaces.axis import Axis

# Levels of an axis: the most that are drawn, and how far from the centre a plane is probed.
_MOST_LEVELS, _REACH = 250, 7
_FEW_LEVELS, _MOST_TICKS, _MOST_AXES = 6, 12, 24

Dims = tuple[int, ...]
Positions = NDArray[np.intp]


class Slice:
    """The feasible points that differ from `through` only on the one or two axes in `dims`."""

    def __init__(self, space: Lattice, through: dict[str, Any], dims: Dims) -> None:
        self.dims, self.centre = dims, np.array(space.encode(through))
        self.axes = [space.axes[dim] for dim in dims]
        centre = _positions(space, through)
        steps = {dim: math.ceil(len(space.axes[dim]) / _MOST_LEVELS) for dim in dims}
        levels = {i: np.arange(centre[i] % n, len(space.axes[i]), n) for i, n in steps.items()}
        self._grid = [space.axes[dim].coordinates[levels[dim]] for dim in dims]
        self.points = space._coordinates_of(_feasible(space, centre, levels))
        held = {k: x for i, (k, x) in enumerate(space.fields(through).items()) if i not in dims}
        remarks = [f"1 level in {n:,} of {space.names[i]}" for i, n in steps.items() if n > 1]
        where = "the rest as in the answer" if len(held) > 3 else f"at {space.describe(held)}"
        self.caption = "; ".join(remarks + [where] * bool(held))

    def draw(self, ax: Axes, values: NDArray[np.float64], cmap: str, norm: Normalize) -> None:
        """Show one value for each of `points`: a heat map, or a curve if there is one axis."""
        if len(self.dims) == 1:
            line = "-" if self.axes[0].ordered else "none"
            ax.plot(self.points[:, 0], values, ls=line, marker="o" if len(values) < 50 else ".")
        else:
            across, up = self._grid
            grid = np.full((len(up), len(across)), np.nan)
            columns, rows = self.points[:, self.dims].T
            grid[np.searchsorted(up, rows), np.searchsorted(across, columns)] = values
            mesh = ax.pcolormesh(_edges(across), _edges(up), grid, cmap=cmap, norm=norm)
            mesh.set_rasterized(True)
            ax.figure.colorbar(mesh, ax=ax)
        self.frame(ax)

    def frame(self, ax: Axes) -> None:
        """Name the axes, and show the whole of each."""
        for axis, grid, ruler in zip(self.axes, self._grid, (ax.xaxis, ax.yaxis), strict=False):
            mark_levels(ruler, axis)
            (ax.set_xlim if ruler is ax.xaxis else ax.set_ylim)(*_edges(grid)[[0, -1]])
        if not self.axes[0].ordered:
            ax.tick_params("x", labelrotation=30)

    def mark(self, ax: Axes, X: NDArray[np.float64], **style: Any) -> None:
        """Mark `n x d` points, projected onto the plane; on one axis, along its foot."""
        if len(self.dims) == 1:
            style["transform"] = ax.get_xaxis_transform()
            ax.scatter(X[:, 0], np.full(len(X), 0.04), clip_on=False, **style)
        else:
            ax.scatter(*X[:, self.dims].T, clip_on=False, **style).set_in_layout(False)

    def mark_answer(self, ax: Axes) -> None:
        centre = self.centre[None]
        self.mark(ax, centre, marker="*", s=220, color=ANSWER, ec="w", zorder=4, label="answer")

    def mark_failures(self, ax: Axes, X: NDArray[np.float64]) -> None:
        if len(X):
            self.mark(ax, X, marker="X", s=60, color=FAILURE, ec="w", zorder=3, label="failed")

    def holds(self, X: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which of `n x d` points lie in the plane."""
        return np.asarray(np.delete(self.centre == X, self.dims, axis=1).all(axis=1))


def slices(space: Lattice, through: dict[str, Any], most: int = 1) -> list[Slice]:
    """Up to `most` planes through a point, chosen so that as many axes as possible vary.

    A constraint may pin an axis within one plane and free it within another.
    """
    # Among very many axes, the first stand for the rest.
    centre, d = _positions(space, through), min(len(space.axes), _MOST_AXES)
    near = [
        np.arange(max(0, at - _REACH), min(len(axis), at + _REACH + 1))
        for at, axis in zip(centre, space.axes, strict=True)
    ]
    varying, sizes = {}, {}
    for dims in itertools.combinations(range(d), min(d, 2)):
        positions = _feasible(space, centre, {dim: near[dim] for dim in dims})
        varying[dims], sizes[dims] = set(np.ptp(positions, axis=0).nonzero()[0]), len(positions)
    chosen: list[Dims] = []
    while len(chosen) < most and (not chosen or any(varying.values())):
        chosen.append(max(varying, key=lambda dims: (len(varying[dims]), sizes[dims])))
        varying = {dims: axes - varying[chosen[-1]] for dims, axes in varying.items()}
    return [Slice(space, through, dims) for dims in chosen]


def _positions(space: Lattice, x: dict[str, Any]) -> list[int]:
    return [axis.position(y) for axis, y in zip(space.axes, space.fields(x).values(), strict=True)]


def _feasible(space: Lattice, centre: list[int], levels: dict[int, Positions]) -> Positions:
    """The feasible positions, `n x d`, that take these `levels` on some axes, else `centre`."""
    grids = np.meshgrid(*levels.values(), indexing="ij")
    positions = np.tile(centre, (grids[0].size, 1))
    positions[:, list(levels)] = np.column_stack([grid.ravel() for grid in grids])
    return space.feasible_among(positions)


def mark_levels(ruler: Ruler, axis: Axis) -> None:
    ruler.set_label_text(shortened(axis.name))
    if not axis.ordered:
        shown = slice(None, None, math.ceil(len(axis) / _MOST_TICKS))
        ruler.set_ticks(axis.coordinates[shown], [shortened(x, 16) for x in axis.levels[shown]])
    elif len(axis) <= _FEW_LEVELS:
        ruler.set_ticks(axis.coordinates)
    elif not (axis.coordinates % 1).any():
        ruler.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def _edges(centres: NDArray[np.float64]) -> NDArray[np.float64]:
    half = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.concatenate(
        [centres[:1] - half[0], centres[:-1] + half[: len(centres) - 1], centres[-1:] + half[-1]]
    )
