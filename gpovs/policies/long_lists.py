"""Spending a budget on a long list in stages, each of which simulates many alternatives.

A decision scores all k alternatives. If it chose only one, a budget in proportion to k would take
O(k²) work. A stage is instead a fixed share of the replications so far, so the number of decisions
grows only as the log of the budget. The budget itself plays no part, so a study that is stopped and
extended takes the same course.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

# A list with more alternatives than this is long.
LONG_LIST = 200
# When the best is sought, a block adds this share to its alternative's replications. It is far more
# than a stage's share, so that the effort can move to a few leaders within the stages there are.
LARGE_BLOCK = 0.5

# A stage adds this share to the replications since the pilot.
_STAGE_GROWTH = 0.04
# A stage has room for at least this many blocks.
_LEAST_BLOCKS = 4
# A stage simulates at most this share of the list. With more, it nears equal allocation.
_MOST_CHOSEN = 1 / 32


def by_score(scores: Tensor, ties: Tensor) -> Tensor:
    """The `batch x k` alternatives from the highest score down, and then by the lowest `ties`."""
    return torch.from_numpy(np.lexsort((ties.numpy(), -scores.numpy())))


def _most_chosen(alternatives: Tensor) -> int:
    return int(_MOST_CHOSEN * alternatives.shape[-1])


@dataclass(frozen=True)
class Stage:
    """The next replications, before it is decided which alternatives get them.

    Attributes:
        size: The replications in the stage, `batch x 1`.
        blocks: The replications that each alternative gets if it is chosen, `batch x k`.
    """

    size: Tensor
    blocks: Tensor

    @classmethod
    def after(cls, counts: Tensor, pilot: Tensor, block_growth: float, least: int = 0) -> Self:
        """The stage that follows `batch x k` replications, which began with a `pilot` of `k`.

        It has room for at `least` so many replications, as when workers would otherwise wait.
        """
        since_pilot = (counts - pilot).clamp_min(0).sum(dim=-1, keepdim=True)
        # With this least size, scoring costs no more per replication than it does in a short list.
        size = (_STAGE_GROWTH * since_pilot).floor().clamp_min(counts.shape[-1] // LONG_LIST)
        blocks = (block_growth * counts).minimum(size / _LEAST_BLOCKS)
        least_block = max(1, math.ceil(least / _most_chosen(counts)))
        return cls(size.clamp_min(least), blocks.floor().clamp_min(least_block))

    def filled(self, scores: Tensor, wanted: Tensor, ties: Tensor) -> Tensor:
        """Each alternative's replications, when blocks are taken from the highest score down.

        Args:
            scores: `batch x k`, as are the other arguments and the result.
            wanted: Whether an alternative may be chosen at all.
            ties: Among equal scores, the lowest of these goes first.
        """
        scores, blocks, ties = torch.broadcast_tensors(scores, self.blocks * wanted, ties)
        order = by_score(scores, ties)[..., : _most_chosen(scores)]
        chosen = blocks.gather(-1, order)
        chosen = chosen * (chosen.cumsum(dim=-1) - chosen < self.size)
        return torch.zeros_like(blocks).scatter(-1, order, chosen)
