"""Many candidates, prepared for their covariances with a few points."""

from __future__ import annotations

from collections.abc import Callable

import torch
from torch import Tensor

from gpovs.acquisition.lines import Lines, log_rise
from gpovs.models.factored import Columns, Factored, Moments
from gpovs.numerics.bounds import within_balls
from gpovs.numerics.threads import map_tiles, scratch

_PART = 10_000


class Pool:
    """Some `rows` of the choices, or all of them, split into parts for threads."""

    def __init__(
        self, belief: Factored, choices: Moments, scales: Tensor, rows: Tensor | None = None
    ) -> None:
        self._choices, self._scales, self._threads = choices, scales, belief.thread_safe
        self._size = len(scales if rows is None else rows)

        def prepare(tile: slice) -> tuple[Columns, Tensor, Tensor]:
            index = tile if rows is None else rows[tile]
            part = choices[index]
            return Columns(belief, part), scales[index], part.variance * scales[index] ** 2

        self._parts = map_tiles(prepare, self._size, _PART, threads=self._threads)

    def __len__(self) -> int:
        return self._size

    def covariances(self, row: int) -> Tensor:
        """Each candidate's covariance with one choice."""
        return self._each(self._choices[[row]], lambda block, *_: block[0].clone())

    def log_kg(self, lines: Lines) -> Tensor:
        """Each candidate's log KG over a few lines."""
        a = lines.intercepts
        return self._each(self._choices[lines.order], lambda b, scales, _: log_rise(a, b.T, scales))

    def within(self, centres: Tensor, radii: Tensor) -> Tensor:
        """A mask of the candidates within its radius of any of the choices `centres`."""
        batch, own = self._choices[centres], self._scales[centres]
        sizes = torch.stack([own, batch.variance * own**2])

        def inside(block: Tensor, scales: Tensor, norms: Tensor) -> Tensor:
            arrays = (each.contiguous().numpy() for each in (block, scales, norms, sizes, radii))
            return torch.from_numpy(within_balls(*arrays))

        return self._each(batch, inside)

    def _each(self, points: Moments, reduce: Callable[[Tensor, Tensor, Tensor], Tensor]) -> Tensor:
        """`reduce(covariances, scales, norms)` for each part, given its block with `points`."""
        points = points.stored()

        def work(tile: slice) -> Tensor:
            columns, scales, norms = self._parts[tile.start]
            return reduce(columns(points, scratch(len(points), len(scales))), scales, norms)

        return torch.cat(map_tiles(work, len(self._parts), 1, threads=self._threads))
