"""The policy with the highest expected reward, by dynamic programming."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import torch
from torch import Tensor

from gpovs.acquisition.finite import log_knowledge_gradients
from gpovs.errors import check_choice
from gpovs.models import BetaBernoulli, IndependentNormal
from gpovs.models.belief import Belief
from gpovs.numerics.selection import bernoulli_program, normal_program
from gpovs.policies.selection.horizon import Horizon, HorizonPolicy, Plannable

# Each is a few seconds' work.
_BERNOULLI_LIMIT = 10_000_000
_NORMAL_LIMIT = 150_000_000


@dataclass(frozen=True, kw_only=True)
class BayesOptimal(HorizonPolicy):
    """Spend a small budget so that the final choice's expected true mean is the best possible.

    For `BetaBernoulli` it is exact. For `IndependentNormal` with known noise it is numerical. Let
    u = √(σ̃₁² + σ̃₂²), for the two largest standard deviations that a mean's change would have if
    it got the whole budget. The value's error is about 1e-6·u for two alternatives, 2e-4·u for
    three and 3e-3·u for four; it is larger if the real contenders can move much less than u.
    Should a mean move by 4u relative to the last one, the knowledge gradient decides instead.

    Args:
        budget: The replications to make, beyond any that the prior has been conditioned on.
    """

    def value(self, model: Plannable, *, direction: str = "maximize") -> float:
        """The expected true mean of the final choice, starting from the belief `model`."""
        check_choice("direction", direction, ("minimize", "maximize"))
        self.check(model)
        if direction == "minimize":
            return -self.value(model.for_minimizing())
        if len(model.points) == 1:
            return model.merits().item()
        horizon = Horizon.of(model, self.budget)
        if isinstance(model, BetaBernoulli):
            return model.failure + _solve_bernoulli(horizon).value
        return _solve_normal(horizon).value

    def check(self, model: Belief) -> Plannable:
        model = super().check(model)
        k = len(model.points)
        if isinstance(model, BetaBernoulli):
            size, limit = bernoulli_program.table_size(k, self.budget), _BERNOULLI_LIMIT
        else:
            size, limit = normal_program.table_size(k, self.budget), _NORMAL_LIMIT
        self.check_size(k, size, limit, remedy="FittedValue or KnowledgeGradient")
        return model

    def choose(self, horizon: Horizon, model: Plannable, made: int) -> Tensor:
        start = horizon.start
        if isinstance(start, BetaBernoulli) and isinstance(model, BetaBernoulli):
            states = torch.cat(model.tallies(), dim=-1) - torch.cat(start.tallies())
            return torch.as_tensor(_solve_bernoulli(horizon).action(states.round().long().numpy()))
        counts = (model.observations.counts - start.observations.counts).round().long()
        moves = model.merits() - start.merits()
        chosen = torch.as_tensor(_solve_normal(horizon).action(counts.numpy(), moves.numpy()))
        return torch.where(chosen >= 0, chosen, log_knowledge_gradients(model).argmax(dim=-1))


@lru_cache(maxsize=8)
def _solve_bernoulli(horizon: Horizon) -> bernoulli_program.BernoulliProgram:
    assert isinstance(horizon.start, BetaBernoulli)
    a, b = horizon.start.tallies()
    return bernoulli_program.solve(a.numpy(), b.numpy(), horizon.budget)


@lru_cache(maxsize=8)
def _solve_normal(horizon: Horizon) -> normal_program.NormalProgram:
    assert isinstance(horizon.start, IndependentNormal)
    counts = torch.arange(horizon.budget + 1, dtype=torch.float64)[:, None]
    spreads = horizon.start.step_deviations(counts) ** 2
    return normal_program.solve(horizon.start.merits().numpy(), spreads.numpy())
