"""Limits that must hold under every scenario, each read under the one that binds."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

import torch
from torch import Tensor
from torch.special import log_ndtr, ndtri

from gpovs.errors import InputError
from gpovs.models.factored import Factored
from gpovs.models.responses import CERTAIN, Joint, Responses
from gpovs.models.robust.pairing import Pairing
from gpovs.numerics.linalg import correlations
from gpovs.observations import Replications

if TYPE_CHECKING:
    from gpovs.models.lattice.gp import LatticeGP

# A score beyond this settles a limit one way or the other.
_DECIDED = 5.0


class BindingResponses(Responses):
    """At each decision, every output is that of the scenario in which its limit is the least sure.

    The chance of meeting a limit is the product of its chances under the scenarios. That is too low
    if their errors are positively correlated.

    Args:
        pairs: The belief about L limited outputs at pairs of decision and scenario.
        pairing: The decisions and scenarios.
        signs: 1 for a floor and −1 for a cap, `L`.
    """

    pairs: Responses

    def __init__(self, pairs: Responses, pairing: Pairing, signs: Tensor) -> None:
        super().__init__()
        self.pairs, self.pairing, self._signs, self.bounds = pairs, pairing, signs, pairs.bounds

    def _by_scenario(self, values: Tensor) -> Tensor:
        return values.unflatten(-1, (-1, self.pairing.width))

    def binding(self, X: Tensor) -> Tensor:
        """The scenario that binds each limit at `q x d` decisions, `L x q`."""
        return self._binding(*self.pairs.marginals(self.pairing.pairs_of(X)))

    def _binding(self, mean: Tensor, variance: Tensor) -> Tensor:
        """Among scenarios in which a limit is settled, the one with the worst mean binds."""
        margins = self._signs[:, None] * (mean - self.pairs.edges(self._signs))
        scores = (margins / variance.sqrt()).nan_to_num(0.0).clamp(-_DECIDED, _DECIDED)
        scores, margins = self._by_scenario(scores), self._by_scenario(margins)
        return margins.masked_fill(scores > scores.amin(dim=-1, keepdim=True), torch.inf).argmin(-1)

    def picked(self, values: Tensor, binding: Tensor) -> Tensor:
        """Pick each binding scenario's value: from `... x L x (q·K)` at pairs to `... x L x q`."""
        values = self._by_scenario(values)
        return values.gather(-1, binding.expand(values.shape[:-1])[..., None])[..., 0]

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        mean, variance = self.pairs.marginals(self.pairing.pairs_of(X))
        binding = self._binding(mean, variance)
        return self.picked(mean, binding), self.picked(variance, binding)

    def joint(self, X: Tensor) -> Joint:
        """The joint belief, with each limit's correlations from its most often binding scenario."""
        mean, variance = self.pairs.marginals(self.pairing.pairs_of(X))
        binding = self._binding(mean, variance)
        usual, deviations = binding.mode(dim=1).values, self.picked(variance, binding).sqrt()
        related, noise = mean.new_empty(*binding.shape, len(X)), torch.empty_like(deviations)
        for scenario in usual.unique().tolist():
            found, rows = self.pairs.joint(self.pairing.under(X, scenario)), usual == scenario
            related[rows], noise[rows] = correlations(found.covariance[rows]), found.noise[rows]
        covariance = related * deviations[..., None] * deviations[:, None]
        return Joint(self.picked(mean, binding), covariance, noise)

    def factored(self) -> Factored:
        return self.unfactored()

    def scores(self, X: Tensor, signs: Tensor) -> Tensor:
        return self._under_all(self.pairs.scores(self.pairing.pairs_of(X), signs))

    def stated_scores(self, X: Tensor, signs: Tensor) -> Tensor:
        return self._under_all(self.pairs.stated_scores(self.pairing.pairs_of(X), signs))

    def _under_all(self, scores: Tensor) -> Tensor:
        """The score under all scenarios, Φ⁻¹(Π Φ), or the least score far out in either tail."""
        scores = self._by_scenario(scores)
        together, least = -ndtri(-log_ndtr(scores).sum(dim=-1).expm1()), scores.amin(dim=-1)
        return together.where(least.abs() < _DECIDED, least).clamp(-CERTAIN, CERTAIN)

    def estimates(self, X: Tensor, level: float) -> Tensor:
        return self.picked(self.pairs.estimates(self.pairing.pairs_of(X), level), self.binding(X))

    def stated(self, X: Tensor, level: float) -> Tensor:
        return self.picked(self.pairs.stated(self.pairing.pairs_of(X), level), self.binding(X))

    def edges(self, signs: Tensor) -> Tensor:
        return self.pairs.edges(signs)

    def in_units(self, values: Tensor) -> Tensor:
        return self.pairs.in_units(values)

    @cached_property
    def batches(self) -> Sequence[BindingResponses]:
        own = self.pairs.batches
        signs = self._signs.split([len(each.bounds) for each in own])
        return [type(self)(each, self.pairing, sign) for each, sign in zip(own, signs, strict=True)]

    @property
    def gps(self) -> list[LatticeGP]:
        return self.pairs.gps

    @property
    def work(self) -> float:
        return self.pairing.width * self.pairs.work

    def update(self, new: Replications) -> Self:
        raise InputError("A result needs its scenario. Update the model's `pairs` instead.")

    def shifted(self, changes: Tensor) -> Self:
        return type(self)(self.pairs.shifted(changes), self.pairing, self._signs)

    def refitted(self) -> Self:
        return self
