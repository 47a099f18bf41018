"""Under which scenario to run each replication of some chosen decisions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from gpovs.acquisition.preposterior import OWN_STREAM, Preposterior
from gpovs.models.across_scenarios import RobustGoal
from gpovs.models.robust.objective import AcrossScenarios

# A limit's score is clamped at minus this, so that a plan that clearly fails is still run under the
# scenario where it fails most narrowly.
_SETTLED = 4.0


class _Quantities(NamedTuple):
    """Quantities to be learnt at each of m decisions, linear in the means at its K pairs.

    Attributes:
        ahead: How replications move those means, for L outputs.
        prices: The value of removing one unit of each quantity's variance, `L x m x K`.
        slopes: If one quantity combines the K means, its gradient, `m x K`. `prices` is then `1 x m
            x 1`.
    """

    ahead: Preposterior
    prices: Tensor
    slopes: Tensor | None = None

    def gains(self, decision: int, pending: Tensor) -> Tensor:
        """The value of one replication of this decision under each scenario, `K`."""
        width = (self.prices if self.slopes is None else self.slopes).shape[-1]
        own, streams = decision * width + torch.arange(width), torch.full((width,), OWN_STREAM)
        ahead = self.ahead.expecting(pending, pending.new_full((len(pending),), OWN_STREAM))
        moves = ahead.slopes(own, streams)[..., own].reshape(-1, width, width)
        if self.slopes is not None:
            moves = (moves @ self.slopes[decision])[..., None]
        return (moves.square() * self.prices[:, decision, None]).nan_to_num(0.0).sum(dim=(0, 2))


def best_scenarios(model: AcrossScenarios | RobustGoal, X: Tensor, pending: Tensor) -> Tensor:
    """Pair each of `n x d` decisions with its best scenario, allowing for those pending.

    As in first-order KG, a replication is worth Σ φ(u)·ρ², summed over the objective and over the
    limits under each scenario. ρ² is the share of that quantity's variance that it removes, and u
    is a limit's score, or 0 for the objective. A scenario therefore gets no replications if every
    limit is clearly met in it and it is not the objective's worst.
    """
    decisions, places = X.unique(dim=0, return_inverse=True)
    objective = model.objective if isinstance(model, RobustGoal) else model
    quantities, chosen = list(_quantities(model, objective, decisions)), pending
    for place in places.tolist():
        gains = sum(each.gains(place, chosen) for each in quantities)
        pair = objective.pairing.under(decisions[[place]], torch.as_tensor(gains).argmax())
        chosen = torch.cat([chosen, pair])
    return chosen[len(pending) :]


def _quantities(
    model: AcrossScenarios | RobustGoal, objective: AcrossScenarios, X: Tensor
) -> Iterator[_Quantities]:
    pairs = objective.pairing.pairs_of(X)
    if not objective.exact:
        tangent, ahead = objective.tangent(X), Preposterior(model.pairs.factored(), pairs, None, 1)
        yield _Quantities(ahead, 1 / tangent.variance[None, :, None], tangent.slopes)
    if isinstance(model, RobustGoal):
        ahead = Preposterior(model.pairs.responses.factored(), pairs, None, 1)
        scores = model.pairs.scores(pairs).clamp(-_SETTLED, 2 * _SETTLED)
        prices = (-scores.square() / 2).exp() * model.counted[:, None] / ahead.choices.variance
        yield _Quantities(ahead, prices.unflatten(1, (len(X), -1)))
