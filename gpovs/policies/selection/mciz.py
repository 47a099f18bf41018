"""Procedures that stop on the slippage posterior q: MCIZ and its successor BIZ."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import torch
from torch import Tensor

from gpovs.errors import InputError, check_count, check_number
from gpovs.models import Slippage
from gpovs.models.belief import Belief
from gpovs.numerics.selection.constants import bechhofer_constant
from gpovs.policies.policy import Variance
from gpovs.policies.selection.guarantee import (
    INDEPENDENT_NORMAL,
    GuaranteedPolicy,
    Normal,
    Survivors,
)
from gpovs.policies.selection.indifference_zone import bechhofer_size
from gpovs.policies.situation import Proposal, Situation, fill_to
from gpovs.spaces.space import Space


@dataclass(frozen=True, kw_only=True)
class SlippagePolicy(GuaranteedPolicy[Slippage]):
    """Sample in rounds until some alternative's q is high enough.

    Args:
        step: Rounds between one check of q and the next.
    """

    step: int = 1

    @property
    def rounds_a_look(self) -> int:
        return self.step

    def default_model(self, space: Space, variance: Variance | None) -> Slippage:
        return Slippage(space, delta=self.delta, noise=variance)

    def check(self, model: Belief) -> Slippage:
        model = super().check(model)
        if model.delta != self.delta:
            raise InputError(f"The model's delta differs from {self.name}'s. Leave model= out.")
        return model

    def assumptions(self, model: Normal) -> str | None:
        return f"{INDEPENDENT_NORMAL} with the stated variance"

    def deadlocked(self, situation: Situation[Slippage], alive: Tensor | None = None) -> Tensor:
        """Whether the leaders are exactly tied, or nothing varies, so that q might never move.

        Normal replications do neither, so stopping then leaves the guarantee as it is. Discrete
        ones often tie at first, so this waits for Bechhofer's single-stage sample size.
        """
        seen, noise = situation.model.observations, situation.model.noises()
        enough = bechhofer_size(self, len(situation.points), noise.amax(dim=-1, keepdim=True))
        late = seen.counts.amax(dim=-1, keepdim=True) >= enough
        if not late.any():
            return late
        means, spreads = seen.means, seen.spreads
        if alive is not None:
            means, spreads = means.masked_fill(~alive, -math.inf), spreads * alive
        tied = (means == means.amax(dim=-1, keepdim=True)).sum(dim=-1, keepdim=True) > 1
        frozen = (spreads.amax(dim=-1, keepdim=True) == 0) & ((enough > 1) | (noise == 0).all())
        return late & (tied | frozen)


def _highest(log_odds: Tensor) -> Tensor:
    """max q, `batch x 1`."""
    return torch.softmax(log_odds, dim=-1).amax(dim=-1, keepdim=True)


@dataclass(frozen=True, kw_only=True)
class MCIZ(SlippagePolicy):
    """MCIZ-D: sample every alternative until max q ≥ P*, where q = softmax(δY/σ²)."""

    def check(self, model: Belief) -> Slippage:
        self.common_variance(model := super().check(model))
        return model

    def next_round(self, situation: Situation[Slippage]) -> Proposal:
        model = situation.model
        if not model.observations.counts[..., 0].any():
            return fill_to(situation, self.step)
        going = (_highest(model.even_log_odds()) < self.confidence) & ~self.deadlocked(situation)
        counts = (going * float(self.step)).double().expand(model.observations.means.shape)
        return Proposal(situation.points, counts)


@dataclass(frozen=True, kw_only=True)
class ContinuousMCIZ(MCIZ):
    """MCIZ-C, which watches Brownian paths and so stops with max q = P*. For `evaluate` only.

    Its counts are lengths of time. They shrink near the boundary, so that a step seldom crosses it
    by more than a thousandth in log odds.
    """

    fractional: ClassVar[bool] = True

    def next_round(self, situation: Situation[Slippage]) -> Proposal:
        model = situation.model
        distance = torch.logit(torch.tensor(self.confidence, dtype=torch.float64)) - torch.logit(
            _highest(model.even_log_odds())
        )
        # The log odds of the leader have a variance of at most 2δ²/σ² for each unit of time.
        deviation = (distance / 3).clamp(1e-3, 0.5)
        time = (distance > 0) * deviation**2 * model.noises() / (2 * self.delta**2)
        return Proposal(situation.points, time)


@dataclass(frozen=True)
class Screened(Survivors):
    """The survivors, and the log odds from the first stage, which the second must not count."""

    spent: Tensor


@dataclass(frozen=True, kw_only=True)
class ScreenedMCIZ(MCIZ):
    """MCIZ-screen: drop what is clearly worse, then run MCIZ-D on fresh replications of the rest.

    After n₀ of each, keep i if meanᵢ ≥ max mean − (hσ/√n₀ − δ)⁺, with Bechhofer's h for 1 − α₀.
    The second stage then aims at P*/(1 − α₀).

    Args:
        first_stage: n₀.
        screening_error: α₀, below 1 − P*. By default, a fifth of that.
    """

    first_stage: int = 20
    screening_error: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("first_stage", self.first_stage)
        check_number("screening_error", self._alpha, above=0, below=1 - self.confidence)

    @property
    def _alpha(self) -> float:
        return (1 - self.confidence) / 5 if self.screening_error is None else self.screening_error

    def next_round(self, situation: Situation[Slippage]) -> Proposal:
        model, memory = situation.model, situation.recall(Screened)
        seen = model.observations
        if not memory:
            if (seen.counts < self.first_stage).any():
                return fill_to(situation, self.first_stage)
            h = bechhofer_constant(len(situation.points), 1 - self._alpha)
            margin = (h * (model.noises() / self.first_stage).sqrt() - self.delta).clamp_min(0)
            alive = seen.means >= seen.means.amax(dim=-1, keepdim=True) - margin
            memory = Screened(alive, model.even_log_odds())
        alive = memory.alive
        unsure = _highest(self.merits(replace(situation, memory=memory))) < self.confidence / (
            1 - self._alpha
        )
        going = alive & unsure & ~self.deadlocked(situation, alive)
        return Proposal(situation.points, going.double() * self.step, memory)

    def merits(self, situation: Situation[Slippage]) -> Tensor:
        """The log odds from the second stage alone, once there is one."""
        memory = situation.recall(Screened)
        if not memory:
            return super().merits(situation)
        return situation.model.even_log_odds(memory.alive) - memory.spent


@dataclass(frozen=True)
class Raised(Survivors):
    """The survivors, and the target P, `batch x 1`, which each elimination has raised."""

    target: Tensor


@dataclass(frozen=True, kw_only=True)
class BIZ(SlippagePolicy):
    """Frazier's Bayes-inspired procedure: MCIZ that also drops any alternative whose q is low.

    With c = 1 − P*^(1/(k − 1)) and P = P* at first: while max q < P, drop the lowest q if it is at
    most c, and divide P by 1 − q. Counts stay in proportion to the variances.

    Args:
        first_stage: With unknown variances, the replications of each before the first look.
    """

    first_stage: int = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("first_stage", self.first_stage, least=2)

    def assumptions(self, model: Normal) -> str | None:
        proved = model.noise is not None and whole_multiples(model.noise)
        return f"{INDEPENDENT_NORMAL} with the stated variances" if proved else None

    def next_round(self, situation: Situation[Slippage]) -> Proposal:
        model, memory = situation.model, situation.recall(Raised)
        counts, noise = model.observations.counts, model.noises()
        if not memory:
            if not counts.any():
                first = self.first_stage if model.noise is None else self._even(counts, noise, None)
                return fill_to(situation, first)
            target = torch.full_like(counts[..., :1], self.confidence)
            memory = Raised(torch.ones_like(counts, dtype=torch.bool), target)
        alive, target, unsure = self._drop(model, memory.alive, memory.target)
        going = alive & (unsure & ~self.deadlocked(situation, alive))
        return fill_to(situation, going * self._even(counts, noise, alive), Raised(alive, target))

    def _drop(
        self, model: Slippage, alive: Tensor, target: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The survivors, the raised target P, and whether max q is still below it."""
        k = alive.shape[-1]
        threshold = 1 - self.confidence ** (1 / max(k - 1, 1))
        while True:
            log_odds = model.even_log_odds(alive)
            q = torch.softmax(log_odds, dim=-1)
            unsure = q.amax(dim=-1, keepdim=True) < target.clamp_max(1)
            lowest = q.masked_fill(~alive, 1.0).amin(dim=-1, keepdim=True)
            runs = (unsure & (lowest <= threshold))[..., 0]
            if not runs.any():
                return alive, target, unsure
            dropped = torch.zeros_like(alive)
            dropped[runs] = _lowest_in_turn(log_odds[runs], alive[runs], threshold)
            target = target / (1 - (q * dropped).sum(dim=-1, keepdim=True))
            alive = alive & ~dropped

    def _even(self, counts: Tensor, noise: Tensor, alive: Tensor | None) -> Tensor:
        """The next totals, in proportion to the variances, so the means are equally precise."""
        noise = noise.maximum(1e-3 * noise.amax(dim=-1, keepdim=True)).clamp_min(1e-200)
        if alive is None:
            return (self.step * noise / noise.amin(dim=-1, keepdim=True) - 1e-9).ceil()
        precision = torch.where(alive, counts / noise, math.inf).amin(dim=-1, keepdim=True)
        unit = torch.where(alive, noise, math.inf).amin(dim=-1, keepdim=True)
        return ((precision + self.step / unit) * noise - 1e-9).ceil()


def _lowest_in_turn(log_odds: Tensor, alive: Tensor, threshold: float) -> Tensor:
    """Drop the lowest q, and go on while the lowest q among the rest is at most `threshold`.

    One sort does all the drops of a round. A drop divides max q and P by the same number, so it
    cannot end the procedure. The arguments and the mask of those dropped are `runs x k`.
    """
    ordered, order = (log_odds - log_odds.amax(dim=-1, keepdim=True)).sort(dim=-1, stable=True)
    among_the_rest = (ordered - ordered.flip(-1).logcumsumexp(dim=-1).flip(-1)).exp()
    living = alive.gather(-1, order)
    # The caller has already judged the lowest survivor, and rounding must not overrule that.
    stays = (among_the_rest > threshold) & (living.cumsum(dim=-1) > 1)
    return torch.zeros_like(alive).scatter(-1, order, living & (stays.cumsum(dim=-1) == 0))


def whole_multiples(noise: Tensor) -> bool:
    """Whether every variance is a whole multiple of the smallest, and not a huge one."""
    ratios = (noise / noise.amin(dim=-1, keepdim=True)).nan_to_num(nan=1.0)
    return bool(((ratios - ratios.round()).abs() < 1e-9).all() and ratios.max() <= 1e3)
