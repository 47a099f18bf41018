"""Where a point lies along each axis."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from gpovs.spaces.axis import Axis


class Box:
    """The `d` axes' lowest coordinates and widths. Crowded axes in `ranked` are spaced by rank."""

    def __init__(self, lows: Tensor, spans: Tensor, ranked: Sequence[Axis] = ()) -> None:
        self.lows, self.spans = lows, spans
        self.levels = {i: torch.tensor(a.coordinates) for i, a in enumerate(ranked) if a.crowded}

    def offsets(self, X: Tensor) -> Tensor:
        """From `... x d` points to their distances along the axes, from 0 to the width."""
        if not self.levels:
            return X - self.lows
        columns = list((X - self.lows).unbind(dim=-1))
        for i, levels in self.levels.items():
            x = X[..., i].to(levels).contiguous()
            below = (torch.searchsorted(levels, x) - 1).clamp(0, len(levels) - 2)
            rank = below + (x - levels[below]) / (levels[below + 1] - levels[below])
            columns[i] = rank * (self.spans[i] / (len(levels) - 1))
        return torch.stack(columns, dim=-1)
