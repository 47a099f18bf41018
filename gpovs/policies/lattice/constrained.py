"""The best decision whose simulated outputs meet some limits."""

from __future__ import annotations

import math
from dataclasses import dataclass

import torch
from scipy.special import ndtri
from torch import Tensor

from gpovs.acquisition.lines import log_rise, slope_scales
from gpovs.errors import check_number
from gpovs.models import LatticeGP
from gpovs.models.belief import Belief
from gpovs.models.factored import Columns
from gpovs.models.lattice.constrained import ConstrainedGP
from gpovs.policies.lattice.answer import as_chosen
from gpovs.policies.lattice.step import growing_step
from gpovs.policies.policy import RUNNERS_UP, Conclusion, Proposal, Situation
from gpovs.policies.sequential import BudgetPolicy

_CONTENDERS = 200
_CANDIDATES = 100
# Equally likely outcomes of a standardized replication.
_OUTCOMES = torch.from_numpy(ndtri((torch.arange(16).double().numpy() + 0.5) / 16))


class ConstrainedConclusion(Conclusion):
    """Its column `probability_feasible` holds each decision's chance of meeting every limit."""


@dataclass(frozen=True, kw_only=True)
class ConstrainedKG(BudgetPolicy[ConstrainedGP]):
    """Simulate where one replication most raises maxᵢ P(i is feasible)·(μᵢ − a fallback).

    The gains from learning about the objective and about each limit are added, and only the most
    promising decisions are considered, so this approximates the knowledge gradient.

    Args:
        assurance: The answer is the best decision that is feasible with at least this probability.
    """

    assurance: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("assurance", self.assurance, above=0, below=1)

    def allocate(self, situation: Situation[ConstrainedGP]) -> Proposal:
        model, step = situation.model.expecting(situation.pending), growing_step(situation)
        X, worth = self._contenders(model, situation)
        slack, variance = model.standing(X)
        chances = torch.special.ndtr(slack / variance.sqrt())
        utility = chances.prod(dim=0) * worth
        gains = X.new_zeros(min(len(X), _CANDIDATES))
        for i, belief in enumerate(model.slacks):
            slopes = _slopes(belief, X, step)
            later = (variance[i] - slopes**2).clamp_min(1e-300).sqrt()
            moved = torch.special.ndtr((slack[i] + _OUTCOMES[:, None, None] * slopes) / later)
            rest = worth * chances[torch.arange(len(chances)) != i].prod(dim=0)
            values = moved * rest
            gains += (values.amax(dim=-1) - values[..., utility.argmax()]).mean(dim=0)
        if not model.exact:
            order = utility.argsort(descending=True)
            slopes = (_slopes(model.objective, X, step) * chances.prod(dim=0))[:, order]
            gains += log_rise(utility[order], slopes, torch.ones_like(gains)).exp()
        # Where no single replication could matter, look where a limit is most in doubt.
        doubt = -(slack / variance.sqrt()).abs().amin(dim=0)[: len(gains)]
        return Proposal(X[(gains if gains.any() else doubt).argmax()][None], X.new_tensor([step]))

    def _contenders(
        self, model: ConstrainedGP, situation: Situation[ConstrainedGP]
    ) -> tuple[Tensor, Tensor]:
        """The decisions that might beat the answer, the likeliest first, and their worth."""
        points, (mean, variance) = situation.points, model.marginals(situation.points)
        chances, rows, doubted = self._screened(model, points, mean)
        if not len(assured := rows[doubted >= self.assurance]):
            rows = chances.topk(min(_CONTENDERS, len(points))).indices
            return points[rows], torch.ones_like(mean[rows])
        answer = assured[mean[assured].argmax()]
        hope = chances * (mean + 2 * variance.sqrt() - mean[answer]).clamp_min(0)
        rows = (
            (hope + 1e-300 * chances)
            .index_fill(0, answer, math.inf)
            .topk(min(_CONTENDERS, len(points)))
            .indices
        )
        # An infeasible answer costs a few times what the contenders stand to gain.
        stake = 4 * (hope[rows].sum() / chances[rows].sum()) + 4 * hope.max()
        return points[rows], (mean[rows] - mean[answer] + stake).clamp_min(0)

    def _screened(
        self, model: ConstrainedGP, points: Tensor, merits: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Every point's rough chance; the rows that could be the answer, and their stated ones."""
        rough, most = model.chances(points), min(_CONTENDERS, len(points))
        hopeful = merits.masked_fill(rough < self.assurance, -math.inf)
        rows = torch.cat([hopeful.topk(most).indices, rough.topk(most).indices]).unique()
        return rough, rows, model.chances(points[rows], doubting=True)

    def conclude(self, situation: Situation[ConstrainedGP]) -> Conclusion:
        model, points, merits = situation.model, situation.points, self.merits(situation)
        _, rows, chances = self._screened(model, points, merits)
        points, order = points[rows], merits[rows].argsort(descending=True, stable=True)
        assured = order[chances[order] >= self.assurance]
        notes = [model.caveat]
        if not len(assured):
            limits = " and ".join(map(str, model.limits))
            notes.insert(
                0,
                f"No decision was found that meets {limits} with probability {self.assurance:g}. "
                f"This is the one that is the likeliest to.",
            )
        rows = (assured if len(assured) else chances.argsort(descending=True))[:RUNNERS_UP]
        found = Conclusion.from_belief(model, points[rows], *notes)
        if isinstance(model.objective, LatticeGP):
            found = as_chosen(found, model.objective)
        columns = {
            "probability_feasible": chances[rows],
            "feasible": chances[rows] >= self.assurance,
        }
        return ConstrainedConclusion(**{**vars(found), "columns": columns})


def _slopes(model: Belief, X: Tensor, replications: int) -> Tensor:
    """How each mean at `m x d` points moves with replications at each of the first few: `c x m`."""
    belief = model.factored()
    points = belief.at(X)
    first = points[:_CANDIDATES]
    scales = slope_scales(first.variance, belief.noise_at(first.X) / replications)
    return Columns(belief, points)(first) * scales[:, None]
