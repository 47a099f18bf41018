"""The efficient decisions for two or three aims, as a belief has them."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from gpovs import constants
from gpovs.models.goal import GoalBelief
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.sums import SummedResponses
from gpovs.numerics.pareto import efficient


def aim_signs(model: GoalBelief) -> Tensor:
    """1 where more is better and −1 where less is, `aims x 1`."""
    assert model.reader
    return torch.tensor([[aim.sign] for aim in model.reader.goal.aims], dtype=torch.float64)


def gains(model: GoalBelief, X: Tensor, values: Tensor) -> Tensor:
    """Every aim, with more being better, from the `... x terms x m` values on their own scales."""
    simulated = model.responses.in_units(values)[..., len(model.limits) :, :]
    return aim_signs(model) * with_known_aims(model, X, simulated)


def with_known_aims(model: GoalBelief, X: Tensor, simulated: Tensor) -> Tensor:
    """All aims at `m x d` points, `... x aims x m`: the `simulated` ones and the known ones."""
    assert model.reader
    rows, shape = iter(simulated.unbind(dim=-2)), simulated[..., 0, :].shape
    found = [
        next(rows) if each.outputs else torch.tensor(each.known(X.numpy(), {})).expand(shape)
        for each in (aim.formula for aim in model.reader.goal.aims)
    ]
    return torch.stack(found, dim=-2)


def efficient_rows(gains: Tensor, chances: Tensor, assurance: float) -> Tensor:
    """The rows of the Pareto-efficient points, by their `aims x m` gains.

    Only points that are feasible with probability `assurance` count, or if there are none, those
    that are the likeliest to be feasible.
    """
    rows = (chances >= chances.max().clamp_max(assurance)).nonzero()[:, 0]
    return rows[efficient(gains[:, rows].T.contiguous().numpy())]


def frame(frontier: Tensor) -> tuple[Tensor, Tensor]:
    """A reference point below `aims x m` gains, and their extent from it: both `aims x 1`."""
    low, high = frontier.aminmax(dim=1, keepdim=True)
    width = (high - low).where(high > low, high.abs() + 1)
    return low - constants.BEYOND * width, (1 + constants.BEYOND) * width


@dataclass(frozen=True)
class WeightedAims:
    """The sum of the aims' `gains` with some `weights`, whose best plan is an efficient one.

    Like a belief's objective, it is split into `items` and what lies `beside_items`.
    """

    model: GoalBelief
    weights: Tensor

    def __call__(self, X: Tensor) -> Tensor:
        """The weighted sum at `q x d` points, less the deviations by which each misses limits."""
        return self._sum(X) - (-self.model.scores(X)).clamp_min(0).sum(dim=0)

    def _sum(self, X: Tensor) -> Tensor:
        return self.weights @ gains(self.model, X, self.model.responses.means(X))

    def items(self, x: Tensor) -> list[tuple[LatticeGP, Tensor]]:
        model, batches, found = self.model, self.model.responses.batches, []
        assert model.reader
        simulated = [bool(aim.formula.outputs) for aim in model.reader.goal.aims]
        of_aims = (self.weights * aim_signs(model)[:, 0])[simulated]
        of_terms = torch.cat([x.new_zeros(len(model.limits)), of_aims])
        sizes = [len(each.bounds) for each in batches]
        for batch, weights in zip(batches, of_terms.split(sizes), strict=True):
            if batch.gps[0].inputs and weights.any():
                own = weights @ batch.weights if isinstance(batch, SummedResponses) else weights
                found.append((batch.gps[0], own[None]))
        return found

    def beside_items(self, X: Tensor) -> Tensor:
        return self._sum(X) - sum(weights[0] @ gp.promise(X) for gp, weights in self.items(X[:1]))
