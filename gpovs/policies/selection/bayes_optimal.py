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
        return _solved(Horizon.of(model, self.budget)).value

    def check(self, model: Belief) -> Plannable:
        model = super().check(model)
        kind, k = _Normal if model.gaussian else _Bernoulli, len(model.points)
        size = kind.table_size(k, self.budget)
        self.check_size(k, size, kind.limit, remedy="FittedValue or KnowledgeGradient")
        return model

    def choose(self, horizon: Horizon, model: Plannable, made: int) -> Tensor:
        return _solved(horizon).action(model)


class _Bernoulli:
    # This limit, like the normal one below, is a few seconds' work.
    limit, table_size = 10_000_000, staticmethod(bernoulli_program.table_size)

    def __init__(self, start: BetaBernoulli, budget: int) -> None:
        self._start, (a, b) = start, start.tallies()
        self._program = bernoulli_program.solve(a.numpy(), b.numpy(), budget)
        self.value = start.failure + self._program.value

    def action(self, model: Plannable) -> Tensor:
        now = self._start._replace(observations=model.observations)
        states = torch.cat(now.tallies(), dim=-1) - torch.cat(self._start.tallies())
        return torch.as_tensor(self._program.action(states.round().long().numpy()))


class _Normal:
    limit, table_size = 150_000_000, staticmethod(normal_program.table_size)

    def __init__(self, start: IndependentNormal, budget: int) -> None:
        spreads = start.step_deviations(torch.arange(budget + 1).double()[:, None]) ** 2
        self._start = start
        self._program = normal_program.solve(start.merits().numpy(), spreads.numpy())
        self.value = self._program.value

    def action(self, model: Plannable) -> Tensor:
        counts = (model.observations.counts - self._start.observations.counts).round().long()
        moves = model.merits() - self._start.merits()
        chosen = torch.as_tensor(self._program.action(counts.numpy(), moves.numpy()))
        return torch.where(chosen >= 0, chosen, log_knowledge_gradients(model).argmax(dim=-1))


@lru_cache(maxsize=8)
def _solved(horizon: Horizon) -> _Bernoulli | _Normal:
    if isinstance(horizon.start, BetaBernoulli):
        return _Bernoulli(horizon.start, horizon.budget)
    return _Normal(horizon.start, horizon.budget)
