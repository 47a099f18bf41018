"""What a decision is worth across the scenarios, from a belief about each pair of the two."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import torch
from torch import Tensor

from gpovs import constants
from gpovs.errors import InputError
from gpovs.models.belief import Belief
from gpovs.models.claims import Claims, Ends
from gpovs.models.factored import Factored, Moments, PriorBlocks
from gpovs.models.robust.pairing import Pairing
from gpovs.numerics.linalg import correlations
from gpovs.numerics.robust.minimum import DRAWS, draws, worst_case
from gpovs.observations import Observations
from gpovs.spaces.space import Space

if TYPE_CHECKING:
    from gpovs.models.lattice.gp import LatticeGP

# A scenario this many standard deviations better than the worst is taken never to be the worst.
_CLEAR = 4.0


class Tangent(NamedTuple):
    """The worth at m decisions, and its gradient in their K scenarios' means.

    Attributes:
        mean: `m`.
        variance: `m`.
        slopes: `m x K`. For the worst case, each scenario's chance of being the worst.
        shares: The slopes times the scenarios' deviations, `m x K`.
    """

    mean: Tensor
    variance: Tensor
    slopes: Tensor
    shares: Tensor


class AcrossScenarios(Belief):
    """G(x) = minₛ θ(x, s), or Σₛ wₛ·θ(x, s), taken as normal along its `tangent`.

    It only reads `pairs`, which does all the learning.

    Args:
        pairs: The belief about θ, which is maximized unless `sign` is −1.
        pairing: The decisions and scenarios.
        weights: The scenarios' probabilities, `K`, or None for the worst case.
        expected: Whether a worst case is valued by its expectation, or by the worst of the means.
    """

    likelihood = None

    pairs: Belief

    def __init__(
        self, pairs: Belief, pairing: Pairing, weights: Tensor | None, *, expected: bool = True
    ) -> None:
        super().__init__()
        self.pairs, self.pairing, self.weights = pairs, pairing, weights
        self.sign, self._expected = 1.0, expected
        self.observations, self.fitted_at = pairing.by_decision(pairs.observations), pairs.fitted_at

    def _over(self, pairs: Belief) -> Self:
        return self._replace(pairs=pairs)

    def tangent(self, X: Tensor) -> Tangent:
        """The worth G and its gradient at `m x d` decisions, in the sign that is maximized.

        Among many decisions, those that could not lead use only their scenarios' means and
        variances, which is cheaper.
        """
        pairs = self.pairing.under_each(X)
        mean, variance = (
            each.view(len(X), -1) for each in self.pairs.marginals(pairs.flatten(0, 1))
        )
        deviations, (worth, worst) = variance.sqrt(), mean.min(dim=1)
        slopes, open_ = torch.zeros_like(mean).scatter(1, worst[:, None], 1.0), variance.any(dim=1)
        if self.weights is not None:
            worth, slopes = mean @ self.weights, self.weights.repeat(len(X), 1)
        else:
            reach = _CLEAR * (deviations + deviations.gather(1, worst[:, None]))
            open_ &= (mean - worth[:, None] < reach).sum(dim=1) > 1
        spread = (slopes * variance).sum(dim=1)
        open_ &= variance.isfinite().all(dim=1) & _could_lead(worth, spread)
        if open_.any():
            covariance = self.pairs.joint(pairs[open_])[1].to_dense()
            if self.weights is None:
                expected, slopes[open_] = worst_case(mean[open_], covariance)
                worth[open_] = expected if self._expected else worth[open_]
            spread[open_] = torch.einsum("ms,mst,mt->m", slopes[open_], covariance, slopes[open_])
        return Tangent(worth, spread.clamp_min(0), slopes, (slopes * deviations).nan_to_num(0.0))

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        if self.exact:
            mean, variance = self.pairs.marginals(self.pairing.under(X, 0))
        else:
            mean, variance, *_ = self.tangent(X)
        return self.sign * mean, variance

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """G's mean and covariance, with correlations from each decision's few main scenarios."""
        mean, variance, slopes, _ = self.tangent(X)
        slopes, scenarios = slopes.topk(min(constants.SCENARIOS_AT_ONCE, self.pairing.width))
        pairs = self.pairing.under(X[:, None].expand(-1, slopes.shape[1], -1), scenarios)
        among = self.pairs.joint(pairs.flatten(0, 1))[1].to_dense().reshape(*slopes.shape * 2)
        related = correlations(torch.einsum("is,isjt,jt->ij", slopes, among, slopes))
        return self.sign * mean, related * variance.sqrt() * variance.sqrt()[:, None]

    def promise(self, X: Tensor) -> Tensor:
        if self.exact:
            return self.marginals(X)[0]
        means = self._means_by_scenario(X)
        return self.sign * (means.amin(dim=1) if self.weights is None else means @ self.weights)

    def _means_by_scenario(self, X: Tensor) -> Tensor:
        """The mean at each of `m x d` decisions under each scenario, `m x K`."""
        return self.pairs.promise(self.pairing.pairs_of(X)).view(len(X), -1)

    def worst_pairs(self, X: Tensor) -> Tensor:
        """Each of `m x d` decisions under the scenario with its worst mean."""
        means = self._means_by_scenario(X)
        return self.pairing.under(X, means.argmin(dim=1))

    def noise_at(self, X: Tensor) -> Tensor:
        return self.pairs.noise_at(self.worst_pairs(X))

    def factored(self) -> Factored:
        return _UnderMainScenario(self)

    def interval(self, X: Tensor, level: float) -> tuple[Tensor, Tensor]:
        pairs = self.pairing.pairs_of(X)
        low, high = self.combined(X, level, Ends(*self.pairs.interval(pairs, level)))
        return (low, high) if self.sign > 0 else (-high, -low)

    def combined(self, X: Tensor, level: float, ends: Ends) -> Ends:
        """G's interval from posterior draws, widened to cover what the pairs' own `ends` imply.

        The draws capture the correlation between scenarios, and the ends capture the outcome's
        skew.
        """
        pairs = self.pairing.under_each(X)
        low, high = (each.view(len(X), -1) for each in ends)
        if self.exact:
            return Ends(low[:, 0], high[:, 0])
        mean, covariance = self.pairs.joint(pairs)
        drawn = worth_interval(mean, covariance.to_dense(), self.weights, level)
        return drawn.holding(implied_interval(mean, self.weights, Ends(low, high)))

    @property
    def claims(self) -> Claims:
        return _WorthClaims(self)

    @property
    def gps(self) -> list[LatticeGP]:
        return self.pairs.gps

    def items(self, x: Tensor) -> list[tuple[LatticeGP, Tensor]]:
        return self.pairs.items(self.pairing.under(x, 0))

    def beside_items(self, X: Tensor) -> Tensor:
        if not self.has_items:
            return self.promise(X)
        values = self.pairs.beside_items(self.pairing.pairs_of(X))
        return values.view(len(X), -1) @ self._usual_slopes

    def scenario_shares(self, gp: LatticeGP, x: Tensor) -> Tensor:
        return self._usual_slopes.expand(gp.num_outputs, -1)

    @cached_property
    def _usual_slopes(self) -> Tensor:
        """The scenarios' slopes averaged over the latest plans, as the best often has two worst."""
        return self.tangent(self.observations.X[-constants.CONTENDERS // 2 :]).slopes.mean(dim=0)

    @property
    def exact(self) -> bool:
        return self.pairs.exact

    @property
    def of_total(self) -> Belief:
        return self._over(self.pairs.of_total)

    @property
    def work(self) -> float:
        return self.pairing.width * (self.pairs.work + DRAWS / 4) * (not self.exact)

    @property
    def pilot_size(self) -> int:
        return self.pairs.pilot_size

    @property
    def caveat(self) -> str:
        return self.pairs.caveat

    @property
    def details(self) -> list[str]:
        return self.pairs.details

    def negated(self) -> Self:
        return self._replace(sign=-self.sign, observations=self.observations.negated())

    def condition(self, observations: Observations) -> Self:
        raise InputError("A result needs its scenario. Condition the model's `pairs` instead.")

    def check_space(self, space: Space) -> None:
        pass


def _could_lead(worth: Tensor, variance: Tensor) -> Tensor:
    """A mask of the best few hundred decisions, by worth or by worth plus 3 deviations."""
    kept, count = torch.zeros_like(worth, dtype=torch.bool), min(constants.RIVALS // 2, len(worth))
    for hopes in (worth, worth + 3 * variance.sqrt()):
        kept[hopes.nan_to_num(-torch.inf).topk(count).indices] = True
    return kept


def worth_interval(mean: Tensor, covariance: Tensor, weights: Tensor | None, level: float) -> Ends:
    """The quantiles of m worths, from their scenarios' `m x K` means and `m x K x K` covariance."""
    theta = draws(mean, covariance)
    values = theta.amin(dim=-2) if weights is None else weights @ theta
    return Ends(*values.quantile(values.new_tensor([1 - level, 1 + level]) / 2, dim=-1))


def implied_interval(mean: Tensor, weights: Tensor | None, ends: Ends) -> Ends:
    """The interval of the worst scenario, or of a weighted sum of independent scenarios."""
    worst = torch.arange(mean.shape[-1]) == mean.argmin(dim=-1, keepdim=True)
    shares, (low, high) = worst.double() if weights is None else weights, ends
    middle = (shares * (low + high) / 2).nan_to_num(0.0).sum(dim=-1)
    reach = torch.where(shares > 0, shares * (high - low) / 2, 0.0).norm(dim=-1)
    return Ends(middle - reach, middle + reach)


class _WorthClaims(Claims):
    """The pairs' own widenings, carried over to the worth."""

    model: AcrossScenarios

    def __init__(self, model: AcrossScenarios) -> None:
        super().__init__(model)
        self._of_pairs = model.pairs.claims

    def chosen_interval(self, X: Tensor, level: float) -> Ends:
        pairs = self.model.pairing.pairs_of(X)
        return self.model.combined(X, level, self._of_pairs.chosen_interval(pairs, level))

    @property
    def selection_bias(self) -> float:
        return self._of_pairs.selection_bias

    @property
    def best_possible(self) -> float:
        return self._of_pairs.best_possible

    def stretch(self, x: Tensor, level: float) -> float:
        return self._of_pairs.stretch(self.model.worst_pairs(x), level)

    @property
    def variants(self) -> list[Belief]:
        return [self.model._over(each) for each in self._of_pairs.variants]


class _UnderMainScenario(Factored):
    """A `Factored` with each decision's worth as mean, and its most uncertain scenario's errors."""

    exact = False

    def __init__(self, model: AcrossScenarios) -> None:
        self._model, self._pairs = model, model.pairs.factored()
        self.thread_safe = False

    def at(self, X: Tensor) -> Moments:
        tangent = self._model.tangent(X)
        found = copy.copy(self._pairs.at(self._model.pairing.under(X, tangent.shares.argmax(1))))
        parts = found.mean.reshape(-1, len(X))
        found.mean = found.mean + (tangent.mean - parts.sum(dim=0)) / len(parts)
        return found

    def prior_against(self, X: Tensor) -> PriorBlocks:
        blocks = self._pairs.prior_against(self._paired(X))
        return lambda rows, out=None: blocks(self._paired(rows), out)

    def _paired(self, X: Tensor) -> Tensor:
        """Decisions paired with their main scenarios. Points from `Moments` are pairs already."""
        return X if X.shape[-1] > self._model.pairing.place else self.at(X).X

    def noise_at(self, at: Moments) -> Tensor:
        return self._pairs.noise_at(at)
