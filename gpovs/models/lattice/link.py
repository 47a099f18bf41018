"""Scales on which waits, shares, costs and outcomes of 0 or 1 are nearly linear in the decisions.

A GP f gives the mean μ = g⁻¹(f), as in a generalized linear model. So the mean itself is modelled,
and not that of a transformed outcome. Values are `... x outputs x n`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from gpovs import constants
from gpovs.errors import check_choice
from gpovs.observations import Observations


@dataclass(frozen=True)
class Link:
    """t = log(μ − low) − log(high − μ), without the terms that are infinite; t = μ if both are.

    f is t shifted and stretched to equal μ, with slope 1, at the `centre`. So a GP's
    hyperparameters keep the outcome's units there. Each attribute is `outputs x 1`.

    Attributes:
        low: Just below the `floor`, so that a run of zeros has a finite f.
        high: Just above the `ceiling`, for the same reason.
        floor: The least that an outcome can be, as far as is known.
        ceiling: The greatest that an outcome can be, as far as is known.
        binary: Whether every outcome was at the floor or the ceiling, which are then `low` and
            `high` too.
        centre: A limit's bound, or else a typical mean.
    """

    low: Tensor
    high: Tensor
    floor: Tensor
    ceiling: Tensor
    binary: Tensor
    centre: Tensor

    @cached_property
    def _edges(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Which edges are finite, and their values with 0 for infinity, which has no gradient."""
        low, high = self.low, self.high
        return low.isfinite(), high.isfinite(), low.nan_to_num(0, 0, 0), high.nan_to_num(0, 0, 0)

    @cached_property
    def curved(self) -> Tensor:
        return self._edges[0] | self._edges[1]

    @cached_property
    def unit(self) -> Tensor:
        """df/dt."""
        slope = 1 / (self.centre - self.low) + 1 / (self.high - self.centre)
        return (1 / slope).where(self.curved, 1.0)

    @cached_property
    def _origin(self) -> Tensor:
        """f at t = 0."""
        return self.centre - self.unit * self._logit(self.centre)

    @cached_property
    def least_slope(self) -> Tensor:
        """About dμ/df at the floor or the ceiling, whichever is less; 0 if there is neither."""
        margins = (self.floor - self.low).fmin(self.high - self.ceiling)
        return (margins / self.unit).nan_to_num(0, 0, 0).clamp_max(0.5)

    def _logit(self, mean: Tensor) -> Tensor:
        has_low, has_high, low, high = self._edges
        above, below = ((gap.clamp_min(1e-300)).log() for gap in (mean - low, high - mean))
        return torch.where(self.curved, above * has_low - below * has_high, mean)

    def latent(self, mean: Tensor) -> Tensor:
        """f from μ."""
        return self._origin + self.unit * self._logit(mean)

    def mean_and_slope(self, f: Tensor, variance: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """μ and dμ/df. Given f's `variance`, a rate is E[σ(t)] ≈ σ(κ·E[t]), after MacKay (1992).

        Evaluating at the mode alone would make a rare event seem more common than it is.
        """
        has_low, has_high, low, high = self._edges
        kappa: Tensor | float = 1.0
        if variance is not None:
            kappa = (1 + math.pi / 8 * variance / self.unit**2 * self.binary).rsqrt()
        t = (kappa * (f - self._origin) / self.unit).clamp(-200, 200)
        both, rise, share = has_low & has_high, torch.where(has_low, t, -t).exp(), t.sigmoid()
        one_sided = torch.where(has_low, low + rise, high - rise)
        mean = torch.where(both, low + (high - low) * share, one_sided)
        slope = kappa * torch.where(both, (high - low) * share * (-t).sigmoid(), rise) / self.unit
        # The slope is kept from vanishing where the outcomes lie at an edge.
        return mean.where(self.curved, f), slope.clamp_min(1e-4).where(self.curved, 1.0)

    def mean(self, f: Tensor) -> Tensor:
        """μ, held to the range that the outcomes have kept to."""
        return self.mean_and_slope(f)[0].clamp(self.floor, self.ceiling)

    def curvature(self, f: Tensor) -> Tensor:
        """d log(dμ/df)/df."""
        has_low, has_high, _, _ = self._edges
        logistic = 1 - 2 * ((f - self._origin) / self.unit).sigmoid()
        return torch.where(has_low & has_high, logistic, 1.0 * has_low - 1.0 * has_high) / self.unit

    def first_guess(self, counts: Tensor, means: Tensor) -> Tensor:
        """f at each row, from that row alone. A rate gets one more 0 and one more 1."""
        middle = (counts * means + self.floor + self.ceiling) / (counts + 2)
        return self.latent(means.clamp(self.floor, self.ceiling).where(~self.binary, middle))

    def negated(self) -> Link:
        return Link(-self.high, -self.low, -self.ceiling, -self.floor, self.binary, -self.centre)

    def admits(self, other: Link, means: Tensor) -> bool:
        """Whether this link is of the same kind as `other`, and its range contains these means.

        A mean beyond the floor or the ceiling is accepted, since the next fit will move those.
        """
        means = means.clamp(self.floor, self.ceiling)
        kinds = (torch.stack([*each._edges[:2], each.binary]) for each in (self, other))
        inside = (self.low < means) & (means < self.high)
        return torch.equal(*kinds) and bool((inside | self.binary).all())

    def centred(self, rows: Observations, bounds: Tensor) -> Link:
        """The same link about each output's bound, or where that is NaN, about its rows' mean."""
        usual = self.mean_and_slope(self.first_guess(rows.counts, rows.means).mean(-1, True))[0]
        total = rows.counts.sum()
        rate = self.mean(self.first_guess(total, (rows.means @ rows.counts / total)[..., None]))
        inside = (self.low < bounds) & (bounds < self.high)
        return replace(self, centre=bounds.where(inside, rate.where(self.binary, usual)))


@dataclass(frozen=True)
class LinkRule:
    """How a GP chooses its link, with what that choice must remember.

    Attributes:
        name: The link's name, as `LatticeGP` takes it.
        extremes: The least and the greatest outcome so far in the user's sign, `2 x outputs x 1`.
        high_is_good: Whether high values are good, in the GP's sign.
        least_events: How often an output that is otherwise 0 must have taken its one other value,
            to count as a rate on a scale of its own.
        ends: A floor and a ceiling for each output, or NaN to infer them from its outcomes: `2 x
            outputs x 1`, in the user's sign.
    """

    name: str
    extremes: Tensor
    high_is_good: bool = True
    least_events: int = 0
    ends: Tensor | None = None

    @classmethod
    def named(cls, name: str, outputs: torch.Size) -> LinkRule:
        check_choice("link", name, ["identity", "auto", "objective"])
        endless = torch.full((*outputs, 1), math.inf, dtype=torch.float64)
        return cls(name, torch.stack([endless, -endless]))

    def seeing(self, outcomes: Tensor) -> LinkRule:
        if not outcomes.shape[-1]:
            return self
        (lowest, highest), (low, high) = self.extremes, outcomes.aminmax(dim=-1, keepdim=True)
        return replace(self, extremes=torch.stack([lowest.minimum(low), highest.maximum(high)]))

    def forgetting(self) -> LinkRule:
        return replace(self, extremes=self.named(self.name, self.extremes.shape[1:-1]).extremes)

    def negated(self) -> LinkRule:
        return replace(self, high_is_good=not self.high_is_good)

    def link(self, rows: Observations, bounds: Tensor, sign: float) -> Link | None:
        """The link that suits these rows, whose outcomes are `sign` times the user's, or None."""
        if self.name == "identity" or not len(rows):
            return None
        own = rows if sign > 0 else rows.negated()
        link = _by_range(own, self.extremes, bounds, self.least_events)
        if self.ends is not None:
            link = _between(link, self.ends, bounds).centred(own, bounds)
        if self.name == "auto" or link.binary.all():
            return link if sign > 0 else link.negated()
        return _below_best(rows) if self.high_is_good else _below_best(rows.negated()).negated()


def _by_range(rows: Observations, extremes: Tensor, bounds: Tensor, least_events: int) -> Link:
    """A logit for shares and rates, a log for what is never negative, and otherwise the identity.

    Args:
        rows: With `outputs x n` means, in the user's sign.
        extremes: The least and the greatest outcome, `2 x outputs x 1`.
        bounds: Each output's limit or NaN, `outputs x 1`.
        least_events: As in `LinkRule`.
    """
    lowest, highest = extremes
    positive = lowest.fmin(bounds) >= 0
    share = positive & (highest.fmax(bounds) <= 1)
    # A limit on a rate may come shifted, as 0.8 − success <= 0.
    shifted = (lowest < bounds) & (bounds < highest) & _take_only(rows, lowest, highest)
    shifted &= (lowest != 0) | ((rows.means @ rows.counts)[..., None] >= least_events * highest)
    binary = shifted | share & _take_only(rows, 0 * lowest, 0 * lowest + 1)
    floor = lowest.where(shifted, torch.where(positive, 0.0, -math.inf))
    ceiling = highest.where(shifted, torch.where(share, 1.0, math.inf))

    def margin(distances: Tensor, of_bound: Tensor) -> Tensor:
        small = distances.where(distances > 0, math.nan).nanquantile(0.05, dim=-1, keepdim=True)
        return constants.LINK_MARGIN * of_bound.where(of_bound > 0, small.nan_to_num(1.0)) * ~binary

    low, high = floor - margin(rows.means, bounds), ceiling + margin(1 - rows.means, 1 - bounds)
    middle = torch.where(binary, (floor + ceiling) / 2, (lowest + highest) / 2)
    return Link(low, high, floor, ceiling, binary, middle).centred(rows, bounds)


def _between(link: Link, ends: Tensor, bounds: Tensor) -> Link:
    """The same link, but a log or a logit for the outputs whose `ends` are given."""
    kept, (floor, ceiling) = ends[0].isnan() | link.binary, ends
    low, high = ends + constants.LINK_MARGIN * (ends - bounds)
    given = {"low": low, "high": high, "floor": floor, "ceiling": ceiling, "centre": bounds}
    return replace(link, **{k: getattr(link, k).where(kept, each) for k, each in given.items()})


def _below_best(rows: Observations) -> Link:
    """A link for an objective to be maximized: the log of the distance below a high ceiling.

    The ceiling lies well above the best mean, so the link is nearly linear among good plans. It
    compresses the bad plans, whose noise grows with their distance.
    """
    best = rows.means.amax(dim=-1, keepdim=True)
    width = best - rows.means.quantile(0.6, dim=-1, keepdim=True)
    width = width.where(width > 1e-9 * best.abs(), best.abs().where(best != 0, 1.0))
    endless = torch.full_like(best, math.inf)
    high = best + constants.OBJECTIVE_MARGIN * width
    link = Link(-endless, high, -endless, endless, endless.isfinite(), best)
    return link.centred(rows, endless * math.nan)


def _take_only(rows: Observations, first: Tensor, second: Tensor) -> Tensor:
    """Whether each output was always one of two values, `outputs x 1`."""
    width = (second - first).clamp_min(1e-150)
    shares, spreads = (rows.means - first) / width, rows.spreads / width**2
    pairs = zip(shares.reshape(-1, len(rows)), spreads.reshape(-1, len(rows)), strict=True)
    found = [Observations(rows.X, rows.counts, *pair).are_binary() for pair in pairs]
    return torch.tensor(found).reshape(first.shape)
