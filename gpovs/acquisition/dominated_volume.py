"""KG for the volume that a trade-off's frontier dominates, by simulation over a few contenders."""

from __future__ import annotations

import math

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from gpovs import constants
from gpovs.acquisition.preposterior import Preposterior
from gpovs.acquisition.values import Values
from gpovs.models.frontier import efficient_rows, frame, gains
from gpovs.models.goal import GoalBelief
from gpovs.models.ranking import in_order

# A contender is among this many best along a direction, by its mean, or by its mean improved by
# this many standard deviations.
_EACH, _HOPEFUL = 4, 1.5
_GROWTH = math.sqrt(2)
# The most simulated outcomes times contenders times terms held in memory at once.
_TILE = 2**20


class DominatedVolume(Values):
    """KG for the hypervolume, which is proportional to the mean over w of maxᵢ minₖ (yᵢₖ/wₖ)ᴷ.

    y is measured from a reference point. A few directions w are drawn, and only the best decisions
    along each are kept. Each is weighted by its chance of meeting any limits. A gain is counted
    only where a result would change which decision is chosen.

    Attributes:
        frontier: The rows of the choices that are efficient now.
        uncertainties: For each of those, its largest standard deviation over the frontier's extent.
    """

    shortlist = 2

    def __init__(
        self,
        model: GoalBelief,
        choices: Tensor,
        replications: int,
        assurance: float,
        rng: np.random.Generator,
    ) -> None:
        (mean, variance), chances = model.responses.marginals(choices), model.chances(choices)
        better = model.signs[:, None] * variance.sqrt()
        now, hoped, feared = (gains(model, choices, mean + z * better) for z in (0, _HOPEFUL, -1))
        self.frontier = efficient_rows(now, chances, assurance)
        ends = torch.cat([self.frontier, efficient_rows(feared, chances, assurance)])
        self._corner, self._extent = frame(now[:, ends])
        self.uncertainties = ((hoped - now)[:, self.frontier].abs() / self._extent).amax(dim=0)
        self._directions, odds = directions(len(now), rng), chances / (chances.max() + 1e-300)
        reaches = (self._along(each[:, None]) * odds**0.25 for each in (now, hoped))
        best = torch.cat([each.topk(min(_EACH, len(choices))).indices for each in reaches], dim=1)
        self.rows = in_order(best.T.ravel())
        self._places = (best[..., None] == self.rows).int().argmax(dim=-1)
        self._chosen = torch.isin(best, self.frontier)
        self._model, self._X = model, choices[self.rows]
        self._scores = model.scores(self._X)
        terms = Preposterior(model.responses.factored(), self._X, None, replications)
        self.ahead, self._before = {"terms": terms}, terms.choices
        self._normals = _stratified(len(mean), rng)[:, None, :, None]
        self._now = self._gain(torch.zeros_like(self._before.mean)[None])

    def _along(self, values: Tensor) -> Tensor:
        """Each point's minₖ (yₖ/wₖ)ᴷ along each direction, from `... x aims x directions x m` y."""
        shares = ((values - self._corner[..., None]) / self._extent[..., None]).clamp_min(0)
        return (shares / self._directions[..., None]).amin(dim=-3) ** len(self._directions)

    def _gain(self, slopes: Tensor) -> Tensor:
        """Each of c candidates' mean gain over simulated outcomes, from `c x terms x m` slopes."""
        moved = gains(self._model, self._X, self._before.mean + slopes * self._normals)
        reach = self._along(moved[..., self._places])
        if len(self._scores):
            reach = reach * self._future_chances(slopes)[..., self._places]
        return (reach.amax(dim=-1) - (reach * self._chosen).amax(dim=-1)).mean(dim=(0, -1))

    def _future_chances(self, slopes: Tensor) -> Tensor:
        """The chance of meeting the limits after each outcome, `FUTURES x c x m`.

        A limit's score z becomes (z + ρZ)/√(1 − ρ²), where ρ is the slope over the deviation.
        """
        limits = len(self._scores)
        rho = slopes[:, :limits] / self._before.variance[:limits].clamp_min(1e-280).sqrt()
        rho = self._model.signs[:limits, None] * rho.clamp(-0.995, 0.995)
        scores = (self._scores + rho * self._normals[:, :, :limits]) * (1 - rho**2).rsqrt()
        return torch.special.ndtr(scores).prod(dim=2)

    def at(self, candidates: Tensor, streams: Tensor) -> Tensor:
        # Value twice as many replications and halve the gain, since one alone would seldom change
        # the choice in so few simulated outcomes.
        slopes = _GROWTH * self.ahead["terms"].slopes(candidates, streams).transpose(0, 1)
        size = max(1, _TILE // (constants.FUTURES * slopes[0].numel()))
        found = torch.cat([self._gain(each) for each in slopes.split(size)]) - self._now
        return (found / _GROWTH**2).clamp_min(0).log()


def directions(aims: int, rng: np.random.Generator) -> Tensor:
    """Unit vectors, `aims x DIRECTIONS`, spread evenly over those that are positive."""
    count = constants.DIRECTIONS
    angles = math.pi / 2 * (torch.arange(count) + rng.uniform(0.01, 0.99)) / count
    flat = torch.stack([angles.cos(), angles.sin()]).double()
    if aims == 2:
        return flat
    heights = torch.from_numpy((rng.permutation(count) + 0.5) / count)
    return torch.cat([flat * (1 - heights**2).sqrt(), heights[None]])


def _stratified(columns: int, rng: np.random.Generator) -> Tensor:
    """`FUTURES x columns` standard normals, each column with the same equally likely values."""
    values = ndtri((np.arange(constants.FUTURES) + 0.5) / constants.FUTURES)
    return torch.from_numpy(rng.permuted(np.tile(values / values.std(), (columns, 1)), axis=1).T)
