"""What the procedures with a guarantee share: testing assumptions, and duels if they fail."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from gpovs.errors import InputError, check_count, check_number
from gpovs.models import IndependentNormal, Slippage
from gpovs.models.belief import Belief
from gpovs.models.selection.empirical_bayes import EmpiricalBayes
from gpovs.numerics.selection.normality import is_flat, look_normal, vary_as_stated
from gpovs.observations import Observations
from gpovs.policies.conclusion import Conclusion
from gpovs.policies.gap import LEVEL
from gpovs.policies.memory import Memory
from gpovs.policies.policy import Policy
from gpovs.policies.rivals import Rivals
from gpovs.policies.selection.duels import QUIET_ROUNDS, Standing, standing
from gpovs.policies.situation import Proposal, Situation, fill_to

INDEPENDENT_NORMAL = "independent normal replications"

Normal = IndependentNormal | Slippage
N = TypeVar("N", bound=Normal, covariant=True)


class Bounds(NamedTuple):
    """The range that the outcomes are assumed to lie in.

    Attributes:
        width: The highest possible outcome less the lowest.
        words: The assumption, as the guarantee prints it.
        stated: Whether the user gave it. Otherwise it was inferred from the results.
    """

    width: float
    words: str
    stated: bool


@dataclass(frozen=True)
class Survivors(Memory):
    """Which alternatives are still in contention, `batch x k`."""

    alive: Tensor


@dataclass(frozen=True)
class Duelling(Memory):
    """The procedure has switched to duels, and this alternative leads them."""

    leader: float


@dataclass(frozen=True, kw_only=True)
class GuaranteedPolicy(Policy[N]):
    """Choose the best with probability `confidence`, whenever it leads by at least `delta`.

    The choice rests on the replications alone: a prior's means play no part. In a study, outcomes
    of 0 or 1 are compared by duels, which do not assume normality. Duels also take over if the
    replications fail the tests of the procedure's assumptions, which are made when it ends.

    Args:
        delta: δ, the smallest difference worth detecting, in the outcome's units.
        confidence: P*, between 1/k and 1.
    """

    waits: ClassVar[bool] = True
    guarantees: ClassVar[bool] = True

    delta: float
    confidence: float

    def __post_init__(self) -> None:
        check_number("delta", self.delta, above=0)
        check_number("confidence", self.confidence, above=0, below=1)
        check_count("step", self.rounds_a_look)

    @property
    def stops(self) -> bool:
        return True

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def paired(self) -> bool:
        """Whether all alternatives share each round's stream."""
        return False

    @property
    def rounds_a_look(self) -> int:
        return 1

    @abstractmethod
    def assumptions(self, model: Normal) -> str | None:
        """What the guarantee needs, or None if it is not proved for this model's variances."""

    @abstractmethod
    def next_round(self, situation: Situation[N]) -> Proposal:
        """The procedure's own next replications."""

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

    def propose(self, situation: Situation[N]) -> Proposal:
        if situation.series and (self._bounds(situation) or situation.recall(Duelling)):
            proposal = self.next_duels(situation)
        else:
            proposal = self.next_round(situation)
            if situation.series and not proposal.counts.any():
                ended = replace(situation, memory=proposal.memory)
                proposal = proposal if self._as_assumed(ended) else self.next_duels(ended)
        return replace(proposal, streams=situation.planned) if self.paired else proposal

    def next_duels(self, situation: Situation[N]) -> Proposal:
        found, seen = self._standing(situation), situation.model.observations
        wanted, bounds = torch.from_numpy(found.wanted).double(), self._bounds(situation)
        # If every outcome so far is 0, a rare outcome could be anything, so run long enough to see.
        unproved = bounds and not bounds.stated and not seen.means.any() and len(wanted) > 1
        if unproved and torch.equal(wanted, seen.counts):
            wanted = wanted.clamp_min(QUIET_ROUNDS)
        return fill_to(situation, wanted, Duelling(found.leader))

    def merits(self, situation: Situation[N]) -> Tensor:
        seen, survivors = situation.model.observations, situation.recall(Survivors)
        alive = (seen.counts > 0) & (survivors.alive if survivors else True)
        return torch.where(alive, seen.means, -math.inf)

    def conclude(self, situation: Situation[N]) -> Conclusion:
        finished = False
        if situation.series and not len(situation.pending):
            last = self.propose(situation)
            situation, finished = replace(situation, memory=last.memory), not last.counts.any()
        seen, duels = situation.model.observations, situation.recall(Duelling)
        merits = self.merits(situation) if finished else GuaranteedPolicy.merits(self, situation)
        choice = torch.tensor(int(duels.leader)) if duels else merits.argmax()
        # The others follow by their sample means.
        means = seen.means.masked_fill(seen.counts == 0, -math.inf).index_fill(0, choice, math.inf)
        order = means.argsort(descending=True, stable=True)
        guarantee, notes = self._verdict(situation, finished)
        belief, X = self._belief(situation), situation.points[order]
        ends = belief.interval(X, LEVEL)
        return Conclusion(X, seen.means[order], *ends, (*notes, belief.caveat), guarantee)

    def rivals(self, situation: Situation[N]) -> Rivals:
        found = Rivals.of(self._belief(situation), situation.points)
        if (
            self.paired
            and situation.series
            and not situation.binary
            and self._as_assumed(situation)
        ):
            return found.paired(situation.series(situation.points))
        return found

    def _bounds(self, situation: Situation[N]) -> Bounds | None:
        noise = situation.model.noise
        if situation.binary and self.delta < 1 and (noise is None or noise.any()):
            return Bounds(1.0, "outcomes of 0 or 1, as all have been", stated=False)
        return None

    def _standing(self, situation: Situation[N]) -> Standing:
        assert situation.series
        series, bounds = situation.series(situation.points), self._bounds(situation)
        width = bounds.width if bounds else None
        return standing(series, self.delta, self.confidence, width, self.rounds_a_look)

    def _as_assumed(self, situation: Situation[N]) -> bool:
        """Whether the replications look normal, are not constant, and fit any stated variance."""
        assert situation.series
        series, noise = situation.series(situation.points), situation.model.noise
        if len(series) < 2:
            return True
        if noise is not None and not self.paired and not vary_as_stated(series, noise.numpy()):
            return False
        samples = [(y, abs(y).max()) for i, y in enumerate(series) if noise is None or noise[i]]
        if self.paired and samples:
            ours = series.pop(int(self.merits(situation).argmax()))
            pairs = ((y[: len(ours)], ours[: len(y)]) for y in series)
            samples += [(a - b, abs(a).max(initial=0) + abs(b).max(initial=0)) for a, b in pairs]
        if any(len(y) > 1 and is_flat(y, size) for y, size in samples):
            return False
        return look_normal([y for y, _ in samples])

    def _verdict(self, situation: Situation[N], finished: bool) -> tuple[str | None, list[str]]:
        if not finished:
            return None, [f"No guarantee holds: the run ended before {self.name} had finished."]
        aim = f"with probability at least {self.confidence:g}"
        if not situation.recall(Duelling):
            if assumptions := self.assumptions(situation.model):
                lead = f"if it leads by {self.delta:g} or more"
                return f"{self.name} picks the best {aim} {lead}, assuming {assumptions}.", []
            return None, [
                f"No guarantee holds: {self.name} aims at {self.confidence:g}, but is proved only "
                f"for known variances that are whole multiples of the smallest."
            ]
        within = f"The answer is within {self.delta:g} of the best"
        assuming = f"assuming independent {'rounds' if self.paired else 'replications'} and"
        if bounds := self._bounds(situation):
            return f"{within} {aim}, {assuming} {bounds.words}.", []
        if doubt := self._standing(situation).doubt:
            return None, [f"No guarantee holds: {doubt}"]
        return f"{within} {aim}, approximately, {assuming} no outcome far beyond those seen.", [
            f"The replications do not fit {self.name}'s assumptions, so the run continued with "
            f"tests that do not assume normality. With outcome_range=, the guarantee is exact."
        ]

    def _belief(self, situation: Situation[N]) -> EmpiricalBayes:
        """The belief behind the intervals. It uses a stated variance unless duels took over."""
        model, points = situation.model, situation.points
        noise = None if situation.recall(Duelling) else model.noise
        belief, seen = EmpiricalBayes(situation.space, noise=noise), model.observations
        if situation.series:
            series = situation.series(points)
            X = points.repeat_interleave(torch.tensor([len(each) for each in series]), dim=0)
            seen = Observations.of(X, torch.from_numpy(np.concatenate(series)))
        return (belief.negated() if situation.negated else belief).condition(seen).refitted()
