"""Scales on which waits, shares and outcomes of 0 or 1 are nearly linear in the decisions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from gpovs.observations import Observations

# An edge of the scale lies this share of the bound's distance beyond the edge of the outcomes.
_MARGIN = 0.1


@dataclass(frozen=True)
class Links:
    """f = log(μ − low) − log(high − μ) for L outputs, or without the terms that are infinite.

    With both infinite f = μ. So it is a logit for shares, a log for what is never negative, and
    otherwise the identity. Each attribute is `L x 1`.

    Attributes:
        low: Just below 0, so that a run of zeros has a finite f.
        high: Likewise just above 1.
        floor: The least that an outcome can be, as far as is known.
        ceiling: The greatest.
        binary: Whether every outcome was one of those two. They are then `low` and `high` too.
    """

    low: Tensor
    high: Tensor
    floor: Tensor
    ceiling: Tensor
    binary: Tensor

    @classmethod
    def suiting(cls, seen: Observations, extremes: Tensor, bounds: Tensor) -> Self:
        """For `L x n` rows, the `2 x L` least and greatest outcomes, and `L` bounds or NaN."""
        (lowest, highest), limited, means = extremes, bounds.isfinite(), seen.means
        positive = lowest.fmin(bounds) >= 0
        share = positive & (highest.fmax(bounds) <= 1)
        # A limit on a rate may come shifted, as 0.8 − success <= 0.
        shifted = (lowest < bounds) & (bounds < highest) & _take_only(seen, lowest, highest)
        binary = shifted | share & _take_only(seen, 0 * lowest, 0 * lowest + 1)
        floor = lowest.where(shifted, torch.where(positive, 0.0, -torch.inf))
        ceiling = highest.where(shifted, torch.where(share, 1.0, torch.inf))

        def margin(distances: Tensor, of_bound: Tensor) -> Tensor:
            small = distances.where(distances > 0, torch.nan).nanquantile(0.05, dim=1)
            usual = torch.where(limited & (of_bound > 0), of_bound, small.nan_to_num(1.0))
            return _MARGIN * usual * ~binary

        low, high = floor - margin(means, bounds), ceiling + margin(1 - means, 1 - bounds)
        return cls(*(each[:, None] for each in (low, high, floor, ceiling, binary)))

    def like(self, other: Links) -> Tensor:
        """Which outputs have the same kind of scale in both, `L`."""
        ours, theirs = (
            (1 * e.low.isfinite() + e.high.isfinite() + e.binary) for e in (self, other)
        )
        return (ours == theirs)[:, 0]

    def __getitem__(self, outputs: slice) -> Links:
        return Links(*(each[outputs] for each in vars(self).values()))

    def scaled(self, means: Tensor) -> Tensor:
        """f from μ, both `... x L x q`."""
        above = (self.high - means).log().where(self.high.isfinite(), 0.0)
        return torch.where(self.low.isfinite(), (means - self.low).log() - above, means)

    def unscaled(self, f: Tensor) -> Tensor:
        """μ from f."""
        rise = torch.where(self.high.isfinite(), (self.high - self.low) * f.sigmoid(), f.exp())
        return torch.where(self.low.isfinite(), self.low + rise, f)

    def slope(self, f: Tensor) -> Tensor:
        """dμ/df."""
        logistic = (self.high - self.low) * f.sigmoid() * (-f).sigmoid()
        return torch.where(self.high.isfinite(), logistic, f.exp()).where(self.low.isfinite(), 1.0)

    def curvature(self, f: Tensor) -> Tensor:
        """d log(dμ/df)/df."""
        return torch.where(self.high.isfinite(), 1 - 2 * f.sigmoid(), 1.0) * self.low.isfinite()

    def possible(self, means: Tensor) -> Tensor:
        """Means held to the range that the outcomes have kept to."""
        return means.clamp(self.floor, self.ceiling)


def _take_only(seen: Observations, first: Tensor, second: Tensor) -> Tensor:
    """Whether each of L outputs was always one of two values."""
    width = (second - first)[:, None].clamp_min(1e-150)
    rows = zip((seen.means - first[:, None]) / width, seen.spreads / width**2, strict=True)
    return torch.tensor([Observations(seen.X, seen.counts, *row).are_binary() for row in rows])
