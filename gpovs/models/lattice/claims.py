"""The intervals reported for a fitted GP: its posterior's, widened for what it takes as known.

Every widening is derived from the study's own data:

1. Student's t, for a noise that was estimated from so many independent streams.
2. Akaike's final prediction error, for hyperparameters that were fitted to the same results.
3. The error of a fitted mean, and the skew of the residuals.
4. For an answer, the selection bias of having the best estimate.
5. The roughest surface that the data still allow.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import torch
from scipy.special import betaincinv, ndtri, stdtrit
from torch import Tensor

from gpovs import constants
from gpovs.models.claims import UNFINISHED, Claims, Ends
from gpovs.models.lattice.roughness import rougher
from gpovs.numerics.linalg import cholesky, draw_normal, solve_lower

if TYPE_CHECKING:
    from gpovs.models.belief import Belief
    from gpovs.models.lattice.gp import LatticeGP

_TILE = 10_000


class FittedClaims(Claims):
    """The claims of a belief that rests on the GP `fit`. Shapes lead with that GP's outputs."""

    def __init__(self, fit: LatticeGP, model: Belief | None = None) -> None:
        super().__init__(model or fit)
        self.fit, self._errors = fit, fit.likelihood

    @cached_property
    def freedoms(self) -> float:
        """The degrees of freedom: replications less main parameters, at most streams less one."""
        if not self.fit.fitted_at:
            return math.inf
        main = (each.parameter for each in self.fit.weak_priors() if each.name.startswith("raw_"))
        fitted = sum(each.numel() for each in main) / self.fit.num_outputs
        shared, counts = self._errors.streams >= 0, self._errors.rows.counts
        streams = counts[~shared].sum().item() + len(self._errors.streams[shared].unique())
        return min(counts.sum().item() - fitted, streams - 1)

    @cached_property
    @torch.no_grad()
    def widening(self) -> float:
        """1 + 2k/n, by which a variance is too small after k parameters were fitted to n rows.

        A parameter counts as far as the data moved it from its prior's centre (MacKay, 1992): at
        z prior deviations, as z²/(1 + z²).
        """
        if not self.fit.fitted_at:
            return 1.0
        moved = 0.0
        for prior in (each for each in self.fit.weak_priors() if each.parameter.requires_grad):
            squares = ((prior.parameter - prior.centres) / prior.deviation) ** 2
            counted = squares / (1 + squares) if math.isfinite(prior.deviation) else 1 + squares
            moved += counted.sum().item()
        return 1 + 2 * moved / self.fit.num_outputs / len(self._errors.rows)

    def reach(self, level: float) -> float:
        """An interval's half-width at this level, in posterior standard deviations."""
        if self.freedoms < 1:
            return math.inf
        return float(stdtrit(self.freedoms, 0.5 + level / 2)) * math.sqrt(self.widening)

    def stretch(self, x: Tensor, level: float) -> float:
        reach = self.reach(level)
        if self.binary_sign and math.isfinite(reach):
            (low, high), variance = self.interval(x, level), self.fit.marginals(x)[1]
            reach = max(reach, float((high - low) / 2 / variance.clamp_min(1e-300).sqrt()))
        return reach / float(ndtri(0.5 + level / 2))

    @cached_property
    @torch.no_grad()
    def skew(self) -> Tensor:
        """One replication's skewness from the residuals, `outputs x 1`. A mean of n has 1/√n."""
        fit, counts = self.fit, self._errors.rows.counts
        errors = (self._errors.row_noise() / counts).clamp_min(self._errors.floor).sqrt()
        scores = fit.residuals() / errors
        scores = scores - scores.mean(dim=-1, keepdim=True)
        second, third = (scores.pow(power).mean(dim=-1, keepdim=True) for power in (2, 3))
        return third / second.clamp_min(1e-100) ** 1.5 / counts.rsqrt().mean()

    @torch.no_grad()
    def estimates(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """f's mean and variance at `q x d` points, with the error of a fitted constant mean.

        That adds (1 − 1ᵀK⁻¹k)²/(1ᵀK⁻¹1), which is all of the error where the surface is flat.
        """
        fit, (mean, variance) = self.fit, self.fit.latent_marginals(X)
        if not (fit.fitted_at and fit.mean_module.fitted):
            return mean, variance
        weights, observed = _inverse_sums(fit.cholesky_factor()), self._errors.rows.X
        pulls = [weights.mT @ fit.kernel.against(part)(observed) for part in X.split(_TILE)]
        return mean, variance + (1 - torch.cat(pulls, dim=-1)[..., 0, :]) ** 2 / weights.sum(-2)

    @torch.no_grad()
    def sides(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """f's mean, and its deviations below and above. Skew can up to double the long side's."""
        (f, variance), link = self.estimates(X), self._errors.link
        if not self.fit.fitted_at or self.binary_sign:
            return f, variance.sqrt(), variance.sqrt()
        skew, noise = (
            self.skew,
            self._errors.noise_at(X, link.mean_and_slope(f)[1] if link else None),
        )
        if link:
            # The link itself allows for a gamma law's skew, and for all of a rate's.
            allowed = 2 * noise.sqrt() * link.curvature(f)
            skew = (skew - allowed).clamp(skew.clamp_max(0), skew.clamp_min(0)) * ~link.binary
        tilt = constants.SKEW_STRETCH * skew * (variance / noise).nan_to_num(0.0, 0.0).sqrt()
        return f, variance.sqrt() * (1 - tilt).clamp(1, 2), variance.sqrt() * (1 + tilt).clamp(1, 2)

    def t_interval(self, X: Tensor, level: float) -> Ends:
        """The t interval for θ at `q x d` points. It is built on the link's scale."""
        (f, below, above), reach = self.sides(X), self.reach(level)
        if math.isinf(reach):
            return Ends(f - reach, f + reach)
        return Ends(
            *(self.fit.in_units(X, end)[0] for end in (f - reach * below, f + reach * above))
        )

    @torch.no_grad()
    def interval(self, X: Tensor, level: float) -> Ends:
        """The t interval, widened to contain a flat surface's interval if that is plausible.

        If the surface is flat, the best estimate is best only by luck, which the fitted posterior
        does not allow for. Outcomes of 0 or 1 show no noise where they all agree, so without a link
        the interval is also widened to contain Jeffreys' interval.
        """
        ends, reach = self.t_interval(X, level), self.reach(level)
        if not self.fit.fitted_at or math.isinf(reach):
            return ends
        if flat := not self.fit.outputs and self._flat_level():
            levels = (X.new_full((len(X),), flat[0] + side * reach * flat[1]) for side in (-1, 1))
            ends = ends.holding(Ends(*(self.fit.in_units(X, each)[0] for each in levels)))
        if sign := self.binary_sign:
            mean = self.fit.marginals(X)[0]
            ends = Ends(mean, mean) if self._constant else ends
            low, high = ends.holding(self._jeffreys(X, mean, level))
            return Ends(low.clamp_min(min(sign, 0)), high.clamp_max(max(sign, 0)))
        return ends

    @property
    def best_possible(self) -> float:
        """A bound on every mean: 0 for a cost never seen negative, 1 for a rate, or infinity."""
        seen = self.fit.observations
        if not len(seen):
            return math.inf
        if self.fit.sign < 0:
            return 0.0 if seen.means.max() <= 0 else math.inf
        return 1.0 if seen.are_binary() and seen.counts.sum() > 1 else math.inf

    @property
    def _has_selection_bias(self) -> bool:
        """Whether selection bias applies: the GP is fitted, has a t interval, and is no rate."""
        return bool(self.fit.fitted_at and self.freedoms >= 1 and not self.binary_sign)

    @torch.no_grad()
    def chosen_interval(self, X: Tensor, level: float) -> Ends:
        """The interval at chosen points, allowing for selection bias and for oversmoothing.

        The worse end moves out by the `selection_bias`. The better end is extended to cover the
        interval of the `rougher` surface.
        """
        ends = Ends(*self.model.interval(X, level))
        if not self._has_selection_bias:
            return ends
        low, high = (
            self.t_interval(X, level).low - self.selection_bias,
            self.if_rougher(X, level).high,
        )
        if (link := self._errors.link) and self.model is self.fit:
            low = low.maximum(link.floor + self.fit.known(X))
        low, high = ends.holding(Ends(low, high))
        return Ends(low, high.minimum(self.model.marginals(X)[0].clamp_min(self.best_possible)))

    def if_rougher(self, X: Tensor, level: float) -> Ends:
        """The plain t interval of the `rougher` surface."""
        if (
            not self._has_selection_bias
            or self.fit.outputs
            or (rough := rougher(self.fit)) is self.fit
        ):
            return self.t_interval(X, level)
        mean, variance = rough.claims.estimates(X)
        reach = self.reach(level) * variance.sqrt()
        return Ends(rough.in_units(X, mean - reach)[0], rough.in_units(X, mean + reach)[0])

    @property
    def variants(self) -> list[Belief]:
        rough = rougher(self.fit)
        return [self.model] if rough is self.fit else [self.model, rough]

    @cached_property
    @torch.no_grad()
    def selection_bias(self) -> float:
        """E[e at argmax(μ + e)] over tried points, for posterior errors e.

        It is how much the best estimate would overstate its mean, if the estimates were the truth.
        A correct prior would allow for that, but this prior was fitted to the same results.
        """
        model, X = self.model, self.fit.observations.X
        if not self.fit.fitted_at:
            return 0.0
        leaders = model.marginals(X)[0].topk(min(constants.RIVALS // 2, len(X))).indices
        mean, covariance = model.joint(X[leaders])
        zeros = mean.new_zeros(constants.DRAWS // 2, len(mean))
        errors = draw_normal(zeros, covariance.to_dense(), np.random.default_rng(0))
        errors = torch.cat([errors, -errors])
        return float(errors.gather(1, (mean + errors).argmax(dim=1, keepdim=True)).mean())

    @property
    def caveat(self) -> str:
        if self.fit.pilot_size:
            return UNFINISHED
        if self._constant:
            return "Every replication gave the same value, so nothing tells the decisions apart."
        if self.binary_sign:
            return "The interval is approximate. It is for outcomes of 0 or 1, as all have been."
        return "The interval is approximate: it rests on a fitted Gaussian process."

    @cached_property
    def binary_sign(self) -> float:
        """±1, the sign of outcomes of 0 or 1 that are modelled as normal; 0 for any others."""
        fit, seen = self.fit, self.fit.observations
        normal = self._errors.known is None and not (self._errors.link or fit.outputs)
        return fit.sign * (normal and len(seen) > 0 and seen.are_binary(fit.sign))

    @property
    def _constant(self) -> bool:
        seen = self.fit.observations
        return bool(len(seen) and not seen.spreads.any() and (seen.means == seen.means[0]).all())

    def _jeffreys(self, X: Tensor, mean: Tensor, level: float) -> Ends:
        """Jeffreys' interval for a rate, as if `mean` came from the replications nearby.

        Each replication is weighted by the square of its point's prior correlation, and the total
        is capped by the degrees of freedom.
        """
        seen, kernel, sign = self.fit.observations, self.fit.kernel, self.binary_sign
        related = (kernel.against(each)(seen.X) / kernel.variances(each) for each in X.split(_TILE))
        count = torch.cat([seen.counts @ each**2 for each in related]).clamp_max(self.freedoms + 1)
        ones = count * (sign * mean).clamp(0, 1)
        shares = [[0.5 - sign * level / 2], [0.5 + sign * level / 2]]
        ends = betaincinv(ones.numpy() + 0.5, (count - ones).numpy() + 0.5, shares)
        return Ends(*sign * torch.from_numpy(ends))

    def _flat_level(self) -> tuple[float, float] | None:
        """The mean of a flat surface and its standard error, unless the data rule one out."""
        errors, rows = self._errors, self._errors.rows
        factor = cholesky(errors.error_covariance())
        weights = _inverse_sums(factor)[:, 0]
        centre = weights @ errors.targets / weights.sum()
        squares = solve_lower(factor, (errors.targets - centre)[:, None]).square().sum()
        # Without a signal the fitted noise would be larger, unless repeats have pinned it down.
        free = errors.known is None and rows.counts.sum() < 2 * len(rows)
        scale = max(1.0, float(squares) / len(rows)) if free else 1.0
        flat = -0.5 * (squares / scale + len(rows) * math.log(2 * math.pi * scale))
        fitted = self.fit.log_likelihood() - errors.spread_log_density()
        if fitted - flat + factor.diagonal().log().sum() > constants.CLEAR_SIGNAL:
            return None
        return float(centre), math.sqrt(scale / weights.sum())


def _inverse_sums(factor: Tensor) -> Tensor:
    """K⁻¹1, `outputs x n x 1`, from K's Cholesky factor."""
    return torch.cholesky_solve(factor.new_ones(*factor.shape[:-1], 1), factor)
