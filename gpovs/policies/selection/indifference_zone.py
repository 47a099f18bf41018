"""What the procedures with an indifference-zone guarantee share, and the two classical ones."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

import torch
from torch import Tensor

from gpovs.errors import InputError, check_count, check_number
from gpovs.models import IndependentNormal, NormalGamma, Slippage
from gpovs.models.belief import Belief
from gpovs.numerics.selection.constants import bechhofer_constant, rinott_constant
from gpovs.policies.memory import Memory
from gpovs.policies.policy import Conclusion, Policy, Proposal, Situation, fill_to

INDEPENDENT_NORMAL = "independent normal replications"

Normal = IndependentNormal | Slippage
N = TypeVar("N", bound=Normal, covariant=True)


@dataclass(frozen=True)
class Survivors(Memory):
    """Which alternatives are still in contention, `batch x k`."""

    alive: Tensor


@dataclass(frozen=True, kw_only=True)
class GuaranteedPolicy(Policy[N]):
    """Choose the best with probability `confidence`, whenever it leads by at least `delta`.

    The choice rests on the replications alone: a prior's means play no part.

    Args:
        delta: δ, the smallest difference worth detecting, in the outcome's units.
        confidence: P*, between 1/k and 1.
    """

    waits: ClassVar = True

    delta: float
    confidence: float

    def __post_init__(self) -> None:
        check_number("delta", self.delta, above=0)
        check_number("confidence", self.confidence, above=0, below=1)

    @property
    def stops(self) -> bool:
        return True

    @property
    def name(self) -> str:
        return type(self).__name__

    @abstractmethod
    def assumptions(self, model: Normal) -> str | None:
        """What the guarantee needs, or None if it is not proved for this model's variances."""

    def check(self, model: Belief) -> N:
        model = super().check(model)
        k = len(model.points)
        if k > 1 and self.confidence <= 1 / k:
            raise InputError(
                f"confidence = {self.confidence} is no better than a guess among {k} "
                f"alternatives. Use a value between {1 / k:.3g} and 1."
            )
        if model.observations.counts.any():
            raise InputError(f"{self.name} needs fresh replications. Use a model with no data.")
        return model

    def common_variance(self, model: Normal) -> Tensor:
        if model.noise is None or (model.noise != model.noise[..., :1]).any():
            raise InputError(
                f"{self.name} needs one known variance for all the alternatives. "
                f"State it with variance=, or use policy='kn'."
            )
        return model.noise

    def merits(self, situation: Situation[N]) -> Tensor:
        seen, survivors = situation.model.observations, situation.recall(Survivors)
        alive = (seen.counts > 0) & (survivors.alive if survivors else True)
        return torch.where(alive, seen.means, -math.inf)

    def conclude(self, situation: Situation[N]) -> Conclusion:
        finished = False
        if not len(situation.pending):
            last = self.propose(situation)
            situation, finished = replace(situation, memory=last.memory), not last.counts.any()
        model, seen = situation.model, situation.model.observations
        choice = self.merits(situation).argmax()
        # The others follow by their sample means.
        means = seen.means.masked_fill(seen.counts == 0, -math.inf).index_fill(0, choice, math.inf)
        X = situation.points[means.argsort(descending=True, stable=True)]
        space = situation.space
        flat = (
            NormalGamma(space)
            if model.noise is None
            else IndependentNormal(space, noise=model.noise)
        )
        guarantee, notes = self._verdict(model, finished)
        notes.append("The interval ignores how the winner was picked, so it leans in its favour.")
        return replace(Conclusion.from_belief(flat.condition(seen), X, *notes), guarantee=guarantee)

    def _verdict(self, model: Normal, finished: bool) -> tuple[str | None, list[str]]:
        if not finished:
            return None, [f"No guarantee holds: the run ended before {self.name} had finished."]
        assumptions = self.assumptions(model)
        if assumptions is None:
            return None, [
                f"No guarantee holds: {self.name} aims at {self.confidence:g}, but is proved only "
                f"for known variances that are whole multiples of the smallest."
            ]
        guarantee = (
            f"{self.name} picks the best with probability at least {self.confidence:g} if it "
            f"leads by {self.delta:g} or more, assuming {assumptions}."
        )
        seen = model.observations
        if model.noise is None and ((seen.spreads == 0) & (seen.counts > 1)).any():
            return guarantee, [
                "Some alternatives never varied. If that was chance, as with rare events, the "
                "guarantee fails: return an average of many runs, or raise first_stage."
            ]
        return guarantee, []


def bechhofer_size(policy: GuaranteedPolicy[Normal], k: int, noise: Tensor) -> Tensor:
    """⌈(hσ/δ)²⌉, and at least 1: the replications of each that suffice in a single stage."""
    h = bechhofer_constant(k, policy.confidence)
    return (noise * (h / policy.delta) ** 2).ceil().clamp_min(1)


@dataclass(frozen=True, kw_only=True)
class Bechhofer(GuaranteedPolicy[Normal]):
    """Bechhofer's single stage, for a known common variance."""

    def check(self, model: Belief) -> Normal:
        self.common_variance(model := super().check(model))
        return model

    def assumptions(self, model: Normal) -> str:
        return f"{INDEPENDENT_NORMAL} with the stated variance"

    def propose(self, situation: Situation[Normal]) -> Proposal:
        noise = situation.model.noises()
        return fill_to(situation, bechhofer_size(self, len(situation.points), noise))


@dataclass(frozen=True)
class SecondStage(Memory):
    """The replications that each alternative gets in all, `batch x k`."""

    totals: Tensor


@dataclass(frozen=True, kw_only=True)
class Rinott(GuaranteedPolicy[Normal]):
    """Rinott's two stages, for unknown variances: in all, max(n₀, ⌈(hSᵢ/δ)²⌉) of alternative i.

    Args:
        first_stage: n₀, the replications of each from which Sᵢ² is estimated.
    """

    first_stage: int = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("first_stage", self.first_stage, least=2)

    def assumptions(self, model: Normal) -> str:
        return INDEPENDENT_NORMAL

    def propose(self, situation: Situation[Normal]) -> Proposal:
        seen, memory = situation.model.observations, situation.recall(SecondStage)
        if (seen.counts < self.first_stage).any():
            return fill_to(situation, self.first_stage)
        if not memory:
            h = rinott_constant(len(situation.points), self.first_stage, self.confidence)
            memory = SecondStage((seen.variances * (h / self.delta) ** 2).ceil())
        return fill_to(situation, memory.totals, memory)
