"""Results from plans that swamp the system, which say little about any plan near a limit.

An hour with far too few agents leaves a backlog that outlasts any few lags. Fitted like the rest,
one such result would outweigh hundreds of ordinary ones.
"""

from __future__ import annotations

import torch
from torch import Tensor

from gpovs import constants

# A swamped result's deviation as a multiple of its excess: where the item's own inputs caused it,
# and where it was inherited from an earlier item.
_OWN, _INHERITED = 0.2, 2.0


def swamped_deviations(excess: Tensor, inputs: Tensor) -> Tensor:
    """The log-scale standard deviation of each swamped result among `L x n`; 0 for the others.

    A result is swamped if it is far above the bound, at inputs beyond all those that gave the item
    an ordinary result. So is an unbroken run of such results in the items after it. A rare disaster
    at a usual plan is not, and counts in full.

    Args:
        excess: The log of each result over its bound.
        inputs: `L x n x K`.
    """
    high = excess > constants.SWAMPED
    least = inputs.masked_fill(high[..., None], torch.inf).amin(dim=1, keepdim=True)
    most = inputs.masked_fill(high[..., None], -torch.inf).amax(dim=1, keepdim=True)
    beyond = ((inputs < least) | (inputs > most)).any(dim=-1) & ~high.all(dim=1, keepdim=True)
    items = torch.arange(1, len(high) + 1)[:, None]
    began, ended = ((items * each).cummax(dim=0).values for each in (high & beyond, ~high))
    growing = excess >= excess.roll(1, dims=0).index_fill(0, torch.tensor(0), 0)
    return (began > ended) * excess * torch.where(beyond & growing, _OWN, _INHERITED)
