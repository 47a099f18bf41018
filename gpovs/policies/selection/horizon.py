"""What the policies that plan a whole budget ahead share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import ClassVar, Self

import torch
from torch import Tensor

from gpovs.errors import InputError, check_count
from gpovs.models import BetaBernoulli, IndependentNormal
from gpovs.models.belief import Belief
from gpovs.policies.memory import Memory
from gpovs.policies.policy import Policy
from gpovs.policies.situation import Proposal, Situation, one_of

Plannable = BetaBernoulli | IndependentNormal


@dataclass(frozen=True)
class Horizon:
    """A starting belief and a budget. Equal problems compare equal, so solutions can be cached."""

    start: Plannable = field(compare=False)
    budget: int
    fingerprint: tuple[object, ...]

    @classmethod
    def of(cls, start: Plannable, budget: int) -> Self:
        numbers = torch.cat([*start.moments(), start.noises()])
        return cls(start, budget, (type(start), *numbers.tolist()))


@dataclass(frozen=True)
class Start(Memory):
    """What had been seen of each alternative at the first decision, `batch x k`."""

    counts: Tensor
    means: Tensor


@dataclass(frozen=True, kw_only=True)
class HorizonPolicy(Policy[Plannable]):
    """Plan for a fixed number of replications, make them one at a time, and stop.

    Args:
        budget: The replications to make, beyond any that the prior has been conditioned on.
    """

    waits: ClassVar[bool] = True

    budget: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "budget", check_count("budget", self.budget))

    @property
    def stops(self) -> bool:
        return True

    @abstractmethod
    def choose(self, horizon: Horizon, model: Plannable, made: int) -> Tensor:
        """The alternative to simulate, `batch`, once `made` replications have led to `model`."""

    def check(self, model: Belief) -> Plannable:
        model = super().check(model)
        name = type(self).__name__
        if model.batch_shape:
            raise InputError(f"{name} plans for one prior, not a batch. Take them one at a time.")
        if isinstance(model, IndependentNormal) and (model.noise is None or model.pilot_size):
            raise InputError(
                f"{name} needs a proper prior and known noise. Pass model=BetaBernoulli(k), or "
                f"model=IndependentNormal(k, mean=..., variance=..., noise=...)."
            )
        return model

    def check_size(self, k: int, size: int, limit: int, remedy: str) -> None:
        """Refuse a plan for `k` alternatives that would work through more than `limit` values."""
        if size > limit:
            # Decimal, since the size can be too large for a float.
            raise InputError(
                f"{type(self).__name__} would compute {Decimal(size):.2e} values for {k} "
                f"alternatives and a budget of {self.budget}; the limit is {Decimal(limit):.2e}. "
                f"Lower the budget, or use {remedy}."
            )

    def propose(self, situation: Situation[Plannable]) -> Proposal:
        model, k = situation.model, len(situation.points)
        seen = model.observations
        # The plan starts from the belief at the first decision, which every run of a batch shares.
        memory = situation.recall(Start) or Start(seen.counts, seen.means)
        counts, means = memory.counts.reshape(-1, k)[0], memory.means.reshape(-1, k)[0]
        made = round((seen.counts - counts).sum(dim=-1).max().item())
        if made >= self.budget or k == 1:
            return Proposal(situation.points, torch.zeros_like(seen.counts), memory)
        before = replace(seen, counts=counts, means=means, spreads=torch.zeros_like(counts))
        horizon = Horizon.of(model._replace(observations=before), self.budget)
        chosen = self.choose(horizon, model, made)
        return Proposal(situation.points, one_of(chosen, k).double(), memory)
