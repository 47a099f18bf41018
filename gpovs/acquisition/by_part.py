"""KG for a sum whose parts have inputs of their own, to first order.

Each part's best inputs can be taken from another plan, so the value of a replication is the sum of
its values to the parts. KG over whole plans would be nearly zero, since a plan that tries something
new in every part is sure to be worse in all.
"""

from __future__ import annotations

import math

import torch
from torch import Tensor

from gpovs.acquisition.preposterior import Preposterior
from gpovs.acquisition.values import Values


def first_order_by_part(
    ahead: Preposterior, leader: int, candidates: Tensor, streams: Tensor
) -> Tensor:
    """Σⱼ meanᵢ ½·φ(0)·(bⱼᵢ − bⱼ*)²/sⱼᵢ for each of c candidates, over parts j and choices i.

    s is the standard deviation of a part's lead over its value at the `leader`, and b its slopes.
    Every lead is treated as zero, since the choices are the best plans in draws of the model. A
    part's own lead would mislead, as it ignores what the part takes from a shared budget.
    """
    slopes, variances = ahead.slopes(candidates, streams), ahead.leads_by_part(leader)
    sure = variances <= 1e-9 * ahead.choices.variance.amax(dim=-1, keepdim=True)
    prices = variances.rsqrt().masked_fill(sure, 0.0) / len(ahead.choices)
    gains = (slopes - slopes[..., [leader]]).square() @ prices[..., None]
    return gains.sum(dim=0)[:, 0] / math.sqrt(8 * math.pi)


class ByPart(Values):
    """First-order KG, part by part, over some `rows` of the choices. Parts are dimension 0."""

    def __init__(self, ahead: Preposterior, sign: float, rows: Tensor) -> None:
        self.ahead, self.means = {"objective": ahead}, sign * ahead.choices.mean.sum(dim=0)
        self.rows, self.leader = rows, int(self.means.argmax())

    def at(self, candidates: Tensor, streams: Tensor) -> Tensor:
        gains = first_order_by_part(self.ahead["objective"], self.leader, candidates, streams)
        return torch.log(gains)
