"""KG for the best decision that is sure enough to meet some limits, to first order.

A cheap plan is uncertain on many limits, and one step cannot prove them all, so its exact KG is
nearly zero. We therefore value the information on each limit separately.
"""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor
from torch.special import log_ndtr, ndtri

from gpovs import constants
from gpovs.acquisition.by_part import first_order_by_part
from gpovs.acquisition.preposterior import Preposterior
from gpovs.acquisition.values import Values
from gpovs.models.goal import GoalBelief
from gpovs.models.noise import NoiseFunction
from gpovs.models.ranking import Ranking, in_order, log_improvement
from gpovs.numerics.normal import LOG_ROOT_TWO_PI

# A limit whose score, Φ⁻¹ of its chance of being met, is above this counts as settled.
_SETTLED = 3.0


class FirstOrderKG(Values):
    """The first-order value of a replication for finding the best feasible plan.

    Plan i is worth Vᵢ = EIᵢ·Πₗ Φ(uₗᵢ)^γ, and a replication Σᵢ πᵢ·max V·Σₗ ½·(φ/Φ)(uₗᵢ)·ρ²ₗᵢ.

    - EI is the plan's expected improvement on the best one that is already sure enough.
    - Φ(u) is the chance that a limit would be proved by `horizon` replications of the plan. So bold
      plans count while many remain, and only nearly proved ones at the end.
    - γ is 1/√K for K unsettled limits, since a plan that misses a few can be repaired.
      Where items have their own inputs, each can be repaired by itself: γ is then 1/K, and φ/K
      takes the place of φ/Φ, and π is in proportion to V.
    - ρ² is the share of a limit's variance at the plan that the replication removes.
    - The weights π are in proportion to V², and sum to 1.

    The plan's lead in the objective is priced in the same way, by the slope of EI in its variance.
    """

    def __init__(
        self,
        model: GoalBelief,
        choices: Tensor,
        noise: NoiseFunction | None,
        replications: int,
        assurance: float,
        horizon: float,
        rng: np.random.Generator,
    ) -> None:
        ranking = Ranking(model, choices, assurance)
        found = bool(ranking.assured.any())
        unsettled = (ranking.scores < _SETTLED).sum(dim=0).clamp_min(1).double()
        power = unsettled.rsqrt() if found else torch.ones_like(unsettled)
        by_item = any(gp.inputs for gp in model.responses.gps)
        power = 1 / unsettled if by_item else power
        # Half of the plans are promising but uncertain, and half are nearly sure to be feasible.
        count, gains, chances = (
            constants.CONTENDERS,
            ranking.log_improvements(),
            ranking.log_chances,
        )
        bold = ranking.contenders(gains + power * chances, count // 2, rng)
        self.rows = in_order(bold, ranking.contenders(gains + 4 * chances, count, rng))[:count]
        X, self._limits = choices[self.rows], len(model.limits)
        limits = Preposterior(model.responses.factored(), X, None, replications)
        self.ahead = {"limits": limits}
        leads, spreads = ranking.mean[self.rows] - ranking.incumbent_value, X.new_zeros(len(X))
        if not model.exact:
            self.ahead["objective"] = Preposterior(model.factored(), X, noise, replications)
            spreads = self.ahead["objective"].lead_variances(self.leader)

        variances = limits.choices.variance[: self._limits].clamp_min(1e-280)
        shares = (variances / (variances + limits.noises()[: self._limits] / horizon)).clamp_min(
            1e-6
        )
        needed = ndtri(assurance ** (1 / unsettled[self.rows]))
        u = (ranking.scores[:, self.rows] - needed * (1 - shares).sqrt()) / shares.sqrt()
        log_gains, log_proved = log_improvement(leads, spreads), log_ndtr(u)
        worths = log_gains + power[self.rows] * log_proved.sum(dim=0)
        self._log_scale = float(worths.max())
        weights = ((1 if by_item else 2) * worths).softmax(dim=0).nan_to_num(0.0)
        gradients = _log_density(u) + (power[self.rows].log() if by_item else -log_proved)
        self._of_limits = weights * gradients.exp() / variances / 2
        self._by_part = model.objective.has_items
        slope = _log_density(leads / spreads.sqrt()) - spreads.log() / 2 - log_gains
        self._of_leads = (weights * slope.exp() / 2).nan_to_num(0.0, 0.0)

    def at(self, candidates: Tensor, streams: Tensor) -> Tensor:
        slopes = self.ahead["limits"].slopes(candidates, streams)[: self._limits]
        gains = (slopes.square() @ self._of_limits[..., None]).sum(dim=0)[:, 0]
        if self._by_part:
            parts = first_order_by_part(self.ahead["objective"], self.leader, candidates, streams)
            gains = gains + parts * math.exp(min(-self._log_scale, 500))
        elif objective := self.ahead.get("objective"):
            slopes = objective.summed_slopes(candidates, streams, self.leader)
            gains = gains + (slopes - slopes[:, [self.leader]]).square() @ self._of_leads
        return (gains.log() + self._log_scale).nan_to_num(-math.inf, neginf=-math.inf)


def _log_density(z: Tensor) -> Tensor:
    return -z.square() / 2 - LOG_ROOT_TWO_PI
