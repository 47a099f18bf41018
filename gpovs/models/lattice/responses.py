"""The outputs that a goal limits or trades off on a lattice, as the batch of one `LatticeGP`."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import torch
from scipy.special import betainc, betaincinv, ndtri, stdtrit
from torch import Tensor

from gpovs.models.lattice.claims import FittedClaims
from gpovs.models.lattice.default import outputs_gp
from gpovs.models.lattice.directions import Directions
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.kriging import Kriging
from gpovs.models.lattice.link import Link
from gpovs.models.lattice.roughness import rougher
from gpovs.models.ratio_ranges import RatioRanges
from gpovs.models.responses import CERTAIN, Joint, Responses, normal_scores
from gpovs.observations import Replications
from gpovs.spaces.space import Space


class LatticeResponses(Responses):
    """Outputs that are each normal on their link's scale. Items of a list share a `lists` name.

    The excess a − r·b that restates a ratio takes both signs, so its own outcomes would suggest no
    link. It is given a logit or a log link between the ends that `ratios` provides.
    """

    def __init__(
        self, gp: LatticeGP, lists: Sequence[Hashable] = (), ratios: RatioRanges | None = None
    ) -> None:
        super().__init__()
        self._lists, self._ratios = list(lists) or list(range(gp.num_outputs)), ratios
        self.gp, self.bounds = gp, gp.likelihood.bounds[:, 0]

    @classmethod
    def prior(cls, space: Space, bounds: Tensor, lists: Sequence[Hashable] = ()) -> Self:
        return cls(outputs_gp(space, bounds), lists)

    def update(self, new: Replications) -> Self:
        gp, ratios = self.gp, self._ratios and self._ratios.seeing(new)
        if ratios:
            gp, ends = copy.copy(gp), torch.from_numpy(ratios.of_excesses)
            gp.link_rule = replace(gp.link_rule, ends=ends[..., None])
        return type(self)(gp.update(new), self._lists, ratios)

    def refitted(self) -> Self:
        return type(self)(self.gp.refitted(), self._lists, self._ratios)

    @property
    def gps(self) -> list[LatticeGP]:
        return [self.gp]

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        return self.gp.latent_marginals(X)

    def means(self, X: Tensor) -> Tensor:
        return self.gp.latent_means(X)

    @torch.no_grad()
    def joint(self, X: Tensor) -> Joint:
        mean, covariance = self.gp.latent_joint(X)
        noise = self.gp.likelihood.noise_at(X, self._link.mean_and_slope(mean)[1])
        return Joint(mean, covariance, noise)

    def factored(self) -> Kriging:
        return Kriging(self.gp)

    @property
    def _link(self) -> Link:
        assert self.gp.likelihood.link
        return self.gp.likelihood.link

    @cached_property
    def _claims(self) -> FittedClaims:
        return self.gp.claims

    @property
    def _freedoms(self) -> Tensor:
        """The degrees of freedom, `L x 1`. A rate's noise is known, so it has very many."""
        return torch.where(self._link.binary, 1e4, max(1.0, self._claims.freedoms)).double()

    def in_units(self, values: Tensor) -> Tensor:
        return self._link.mean(values)

    def edges(self, signs: Tensor) -> Tensor:
        """The bounds on the link's scale. A rate's bound of 1 cannot be proved, so 0.99 is used."""
        link, bounds = self._link, self.bounds[:, None]
        nearly = bounds - 0.01 * signs[:, None] * (link.ceiling - link.floor).nan_to_num(0, 0, 0)
        return link.latent(nearly.where(self._at_the_end(signs) & link.binary, bounds))

    def _at_the_end(self, signs: Tensor) -> Tensor:
        """Which limits can be met only by an output that is always at one end of its range."""
        ends = torch.where(signs[:, None] > 0, self._link.ceiling, self._link.floor)
        return self.bounds[:, None] == ends

    def scores(self, X: Tensor, signs: Tensor) -> Tensor:
        (mean, below, above), nu = self._claims.sides(X), self._freedoms
        edges, at_the_end = self.edges(signs), self._at_the_end(signs)
        deviations = torch.where(mean > edges, below, above) * math.sqrt(self._claims.widening)
        scores = normal_scores(signs[:, None] * (mean - edges) / deviations, nu)
        scores = scores.minimum(self._highest_score(signs))
        scores = scores.where(~at_the_end, -torch.nn.functional.softplus(-scores))
        if (exact := self._exact(X, at_the_end)) is None:
            return scores
        bounds = self.bounds[:, None]
        met = signs[:, None] * (exact - bounds) >= -1e-12 * bounds.abs()
        return scores.where(exact.isnan(), torch.where(met, CERTAIN, -CERTAIN))

    def _highest_score(self, signs: Tensor) -> Tensor:
        """The highest score that a rate can have, `L x 1`.

        On a run of zeros, a fit keeps widening the prior and so becomes ever surer of 0. The score
        is therefore capped at what n zeros at a single point would give under Jeffreys' prior,
        whose posterior is Beta(½, n + ½).
        """
        link, bounds = self._link, self.bounds[:, None]
        room = torch.where(signs[:, None] > 0, link.ceiling - bounds, bounds - link.floor)
        share = (room / (link.ceiling - link.floor)).where(link.binary & (room > 0), 1.0)
        return torch.from_numpy(ndtri(betainc(0.5, self._count + 0.5, share.clamp_max(1).numpy())))

    @property
    def _count(self) -> float:
        return self.gp.observations.counts.sum().item()

    def estimates(self, X: Tensor, level: float) -> Tensor:
        mean, *sides = self._claims.sides(X)
        nu = self._freedoms.numpy()
        reach = torch.from_numpy(stdtrit(nu, 0.5 + level / 2)) * math.sqrt(self._claims.widening)
        misfit, room = (
            reach**2 * self.gp.likelihood.misfit(mean),
            self._link.latent(self.bounds[:, None]) - mean,
        )
        below, above = (
            _with_misfit(reach * side, misfit, way * room)
            for way, side in zip((-1, 1), sides, strict=True)
        )
        found = self.in_units(torch.stack([mean, mean - below, mean + above]))
        # By Jeffreys' interval, n replications cannot show a rate to be nearer to either end than
        # this.
        link, share = self._link, betaincinv(0.5, self._count + 0.5, 0.5 + level / 2)
        least = ((link.ceiling - link.floor) * share).where(link.binary, 0.0)
        found[1], found[2] = (
            found[1].minimum(link.ceiling - least),
            found[2].maximum(link.floor + least),
        )
        ones = torch.ones_like(self.bounds)
        exact = self._exact(X, self._at_the_end(ones) | self._at_the_end(-ones))
        return found if exact is None else found.where(exact.isnan(), exact)

    @cached_property
    def _directions(self) -> Directions:
        return Directions(self.gp, torch.tensor([self._lists.index(each) for each in self._lists]))

    def _with_rougher(self, X: Tensor, level: float) -> Tensor:
        """The `estimates`, widened to cover the `rougher` surface's, as a fit smooths out kinks."""
        (mean, low, high), rough = self.estimates(X, level), type(self)(rougher(self.gp))
        _, lower, higher = rough.estimates(X, level)
        return torch.stack([mean, low.minimum(lower), high.maximum(higher)])

    def stated(self, X: Tensor, level: float) -> Tensor:
        """The widened estimates, bounded by those at tried points where effects are monotone."""
        found, tried = self._with_rougher(torch.cat([X, self._directions.tried]), level).split(
            [len(X), len(self._directions.tried)], dim=-1
        )
        least, most = self._directions.bounds(X, tried)
        return found.maximum(least).minimum(most)

    def stated_scores(self, X: Tensor, signs: Tensor) -> Tensor:
        rising = signs[:, None] * self.scores(self._directions.tried, signs)
        least, most = self._directions.bounds(X, rising)
        ends = torch.stack([least, most]) * signs[:, None]
        least, most = ends.where(signs[:, None] > 0, ends.flip(0))
        # Only a tried plan that probably fails caps the others. One that is merely uncertain, such
        # as a very generous plan, does not.
        return self.scores(X, signs).maximum(least).minimum(most.where(most < 0, math.inf))

    def _exact(self, X: Tensor, at_the_end: Tensor) -> Tensor | None:
        """The values of noiseless outputs at simulated points, NaN elsewhere, or None if none.

        Equal repeats alone do not show an output to be noiseless, since a rare event or a coarse
        output gives them too. A limit at the end of the range is an exception. It counts as met
        where every replication was at the bound, provided that no point was at the bound only some
        of the time.
        """
        seen, bounds = self.gp.observations, self.bounds[:, None]
        repeated, steady = seen.counts > 1, ~seen.spreads.any(dim=1, keepdim=True)
        steady &= seen.counts.sum() - len(seen) >= 3
        if steady.any():
            # One value that repeats may be the floor or the ceiling of a noisy output.
            repeats, (least, most) = (
                seen.means[:, repeated],
                seen.means.aminmax(dim=1, keepdim=True),
            )
            inside = ((least < repeats) & (repeats < most)).any(dim=1, keepdim=True)
            steady &= (_distinct(seen.means) >= 5) & (inside | (_distinct(repeats) >= 2))
        if not (steady | at_the_end).any():
            return None
        # If one of n outcomes is at the bound, their spread is at least n/(n − 1)·(mean − bound)².
        wide = seen.spreads * (seen.counts - 1) >= 0.999 * seen.counts * (seen.means - bounds) ** 2
        mixed = (wide & (seen.spreads > 0)).any(dim=1, keepdim=True)
        known = steady | (at_the_end & ~mixed & repeated & (seen.spreads == 0))
        rows = {point: row for row, point in enumerate(map(tuple, seen.X.tolist()))}
        found = torch.tensor([rows.get(point, -1) for point in map(tuple, X.tolist())])
        return seen.means[:, found].where(known[:, found] & (found >= 0), torch.nan)


def _with_misfit(reach: Tensor, misfit: Tensor, room: Tensor) -> Tensor:
    """An interval's half-width t, when the kernel's own error adds `misfit` to `reach`².

    That error is proportional to the distance from the bound, which lies `room` ahead. Towards the
    bound it is therefore evaluated at the interval's end: t² = reach² + misfit·(1 − t/room)². The
    interval then contains the bound exactly when it would with no misfit, and so agrees with the
    limit's probability.
    """
    rate, square = misfit / room**2, reach**2 + misfit
    towards = square / (rate * room + (reach**2 * (1 - rate) + misfit).sqrt())
    return towards.where(room > reach, reach).where(room > 0, square.sqrt())


def _distinct(values: Tensor) -> Tensor:
    """How many different values each row holds, `L x 1`."""
    return 1 + (values.sort(dim=1).values.diff(dim=1) != 0).sum(dim=1, keepdim=True)
