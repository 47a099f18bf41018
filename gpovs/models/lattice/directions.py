"""Detect monotone effects of the inputs, and use them to bound outputs at untried points.

Far from its data a GP returns to its prior, so a plan with more of everything would look unknown.
But if more never harms, that plan is at least as good as every tried plan with less.
"""

from __future__ import annotations

import math

import torch
from torch import Tensor

from gpovs import constants
from gpovs.models.lattice.gp import LatticeGP

# The earliest points are the most spread out, and the latest the nearest to the answer.
_EARLIEST, _LATEST = 30, 90
# The most comparisons held in memory at once.
_TILE = 2**22


class Directions:
    """The monotone directions of a GP's L outputs. Items of one list share a number in `lists`.

    Attributes:
        tried: The points that bound the others, `n x d`.
    """

    def __init__(self, gp: LatticeGP, lists: Tensor) -> None:
        self._gp, seen = gp, gp.observations
        many = len(seen) > _EARLIEST + _LATEST
        self.tried = torch.cat([seen.X[:_EARLIEST], seen.X[-_LATEST:]]) if many else seen.X
        slopes = _effects(gp, self.tried)
        self._signs = torch.zeros_like(slopes)
        for rows in (lists == each for each in lists.unique()):
            self._signs[rows] = _common_signs(slopes[rows])
        mean, variance = gp.latent_marginals(self.tried)
        rise = mean[..., None] - mean[:, None]
        falls = rise < -constants.CLEAR_EFFECT * (variance[..., None] + variance[:, None]).sqrt()
        # The largest of n scores is near √(2·log n) by chance.
        clear = max(constants.CLEAR_EFFECT, 1 + math.sqrt(2 * math.log(slopes.numel())))
        against = (slopes * self._signs < -clear).any(dim=1)
        turns = (falls & self._order(self.tried)[0]).flatten(1).any(dim=1)
        self._holds = self._signs.any(dim=1) & ~against & ~turns

    def _inputs(self, X: Tensor) -> Tensor:
        gp = self._gp
        return gp.inputs(X) if gp.inputs else X.expand(gp.num_outputs, -1, -1)

    def _order(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Whether each output is at least, and at most, as high at q points as at the tried ones.

        Both are `L x q x n`. An input with no clear direction must be the same at the two.
        """
        ours, theirs = self._inputs(X), self._inputs(self.tried)
        above = torch.ones(len(ours), len(X), len(self.tried), dtype=torch.bool)
        below = above.clone()
        for place, signs in enumerate(self._signs.T[..., None, None]):
            change = ours[..., place, None] - theirs[:, None, :, place]
            same = change == 0
            above &= same | (change * signs > 0)
            below &= same | (change * signs < 0)
        return above, below

    def bounds(self, X: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        """Lower and upper bounds at `q x d` points on a quantity that rises with each output.

        The quantity's `... x L x n` values at the tried points give `... x L x q` bounds. A point
        that was itself simulated gets no bound, so an answer's own claim never rests on
        monotonicity.
        """
        least, most = [], []
        for some in X.split(max(1, _TILE // values.numel())):
            counts = self._holds[:, None] & (self._gp.observations.counts_at(some) == 0)
            above, below = (each & counts[..., None] for each in self._order(some))
            least.append(values[..., None, :].masked_fill(~above, -math.inf).amax(dim=-1))
            most.append(values[..., None, :].masked_fill(~below, math.inf).amin(dim=-1))
        return torch.cat(least, dim=-1), torch.cat(most, dim=-1)


def _common_signs(effects: Tensor) -> Tensor:
    """The direction of each of K inputs, or 0, from its `L x K` effects on the items of one list.

    The items share their directions, though each depends on only a few inputs. If most inputs have
    a clear direction and all of those agree, the others need less evidence to follow them.
    """
    each = torch.cat([effects.sum(dim=0, keepdim=True) / math.sqrt(len(effects)), effects])
    strongest = each.gather(0, each.abs().argmax(dim=0, keepdim=True))[0]
    signs = strongest.sign() * (strongest.abs() > constants.CLEAR_EFFECT)
    agreed = signs.sum().abs() == signs.abs().sum() >= len(signs) / 2
    common = signs.sum().sign() * agreed
    return signs.where(strongest * common <= constants.LIKELY_EFFECT, common)


def _effects(gp: LatticeGP, tried: Tensor) -> Tensor:
    """Each input's effect on each output over its standard error, `L x K`.

    It is measured across the later points. A lagged input is given the effect of the item's own
    input, and a label has no direction.
    """
    assert gp.space
    inputs, later = gp.inputs, tried[len(tried) // 3 :]
    if inputs:
        later, moved, ordered = inputs.extended(later), inputs.own.T, inputs.ordered
    else:
        moved = torch.arange(tried.shape[1])[:, None]
        ordered = torch.tensor([axis.ordered for axis in gp.space.axes])
    centre, signs, found = later.median(dim=0).values, later.new_tensor([-1, 1]), []
    # A narrow range may show too little, and a wide one may reach where little is known.
    ranges = later.quantile(later.new_tensor([0.25, 0.75, 0.1, 0.9, 0, 1]), dim=0).reshape(3, 2, -1)
    for columns in moved:
        pairs = centre.repeat(3, 2, 1)
        pairs[..., columns] = ranges[..., columns]
        mean, covariance = gp.latent_joint(pairs)
        scores = (mean @ signs / (covariance @ signs @ signs).sqrt()).nan_to_num(0.0, 0.0, 0.0)
        found.append(scores.gather(0, scores.abs().argmax(dim=0, keepdim=True))[0])
    effects = torch.stack(found, dim=1).repeat(1, inputs.lags + 1 if inputs else 1)
    return torch.nn.functional.pad(effects, (0, ordered.shape[-1] - effects.shape[1])) * ordered
