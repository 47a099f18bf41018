"""Policies that spend a budget sequentially, after a pilot."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from gpovs import constants
from gpovs.errors import check_choice, check_count
from gpovs.models.finite import FiniteBelief
from gpovs.models.selection.independent import IndependentBelief
from gpovs.policies.long_lists import LONG_LIST, Stage, by_score
from gpovs.policies.policy import Policy
from gpovs.policies.situation import B, Proposal, Situation, fill_to, one_of
from gpovs.spaces.lattice.designs import DESIGNS

# By default a decision adds this share to the replications that its alternative has.
_GROWTH = 0.02
# A batch in a short list is shared among at most this many alternatives, and a third of the list.
_MOST_SHARING = 4


@dataclass(frozen=True, kw_only=True)
class BudgetPolicy(Policy[B]):
    """A pilot, until the model can guide sampling, and then `allocate`.

    Args:
        initial: The pilot's size: in all on a lattice, and for each alternative of a list. By
            default, what the model needs.
        design: On a lattice, the pilot's design: "latin" or "uniform".
    """

    initial: int | None = None
    design: str = "latin"

    def __post_init__(self) -> None:
        check_choice("design", self.design, DESIGNS)
        if self.initial is not None:
            check_count("initial", self.initial, least=0)

    @abstractmethod
    def allocate(self, situation: Situation[B]) -> Proposal:
        """What to simulate once the pilot is over."""

    def propose(self, situation: Situation[B]) -> Proposal:
        if isinstance(model := situation.model, FiniteBelief):
            return self._pilot_of_each(situation, model.least_counts()) or self.allocate(situation)
        return self.starting_design(situation) or self.allocate(situation)

    def _pilot_counts(self, needed: Tensor) -> Tensor:
        """The pilot's replications of each alternative, given the `k` that the model asks for."""
        return needed if self.initial is None else needed.clamp_max(3).clamp_min(self.initial)

    def _pilot_of_each(self, situation: Situation, needed: Tensor) -> Proposal | None:
        model, wanted = situation.model, self._pilot_counts(needed)
        seen = model.observations
        counts = (
            seen.counts if isinstance(model, FiniteBelief) else seen.counts_at(situation.points)
        )
        if not (counts < wanted).any():
            return None
        if (pilot := fill_to(situation, wanted)).counts.any():
            return pilot
        # While the pilot's results are awaited, further replications go round evenly. A whole round
        # of a long list would be far more than the idle workers need.
        more = fill_to(situation, situation.planned.min() + 1).counts
        most = max(LONG_LIST, situation.batch)
        return Proposal(situation.points, more * (more.cumsum(dim=-1) <= most))

    def starting_design(self, situation: Situation[B]) -> Proposal | None:
        model = situation.model
        seen = round(model.observations.counts.sum().item())
        wanted = model.pilot_size if self.initial is None else self.initial - seen
        if situation.may_have_inputs and self.initial is None and not situation.made:
            wanted = min(wanted, constants.ITEM_PILOT)
        if wanted > 0 and situation.batch:
            # While the design's results are awaited, more of it is as good as anything, and quick.
            wanted = max(wanted, len(situation.pending) + situation.batch)
        if wanted <= len(situation.pending):
            return None
        design = situation.space.design(wanted - len(situation.pending), situation.rng, self.design)
        given = [each for each in (situation.baseline, situation.start) if each is not None]
        started = 0 if situation.start is None else len(situation.start)
        if self.design == "latin" and situation.made <= started * len(given):
            # On many axes a few random points say little, so the design also includes plans with
            # every axis at its middle, an end or a quartile.
            obvious = situation.space.obvious((len(situation.space.names) - 1) // 2)
            new = ~(design[:, None] == obvious).all(axis=-1).any(axis=1)
            design = np.concatenate([obvious, design[new], design])[: len(design)]
        if given and len(design) > 2:
            # The user's own plans are seldom far off, so a third of the design lies around them.
            today = torch.cat(given).numpy()
            near = situation.space.around(today, len(design), situation.rng)
            near = near[np.sort(np.unique(near, axis=0, return_index=True)[1])]
            near = near[(near[:, None] != today).any(axis=-1).all(axis=1)][: len(design) // 3]
            design[len(design) - len(near) :] = near
        return Proposal.once(torch.from_numpy(design))


@dataclass(frozen=True, kw_only=True)
class ScorePolicy(BudgetPolicy[B]):
    """Simulate the decision with the highest score.

    In a list of more than 200 independent alternatives, a decision plans a whole stage instead. It
    adds up to 4% to the replications since the pilot, at the alternatives with the highest scores.

    Args:
        step: Replications per decision. By default one, growing to 2% of those that the chosen
            alternative already has, which keeps a very large budget quick. If it is given, a
            decision chooses one alternative, however long the list is.
        ties: Among equal scores take the "fewest" replications so far, or the "first" listed.
    """

    # The relative difference between scores that counts as a tie.
    rounding: ClassVar[float] = 1e-11

    step: int | None = None
    ties: str = "fewest"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("ties", self.ties, ("fewest", "first"))
        if self.step is not None:
            check_count("step", self.step)

    @abstractmethod
    def scores(self, situation: Situation[B]) -> Tensor:
        """`batch x k`, for a situation whose model already expects the pending replications."""

    def worthwhile(self, score: Tensor) -> Tensor:
        """Whether each of some scores justifies a replication."""
        return torch.ones_like(score, dtype=torch.bool)

    @property
    def block_growth(self) -> float:
        """In a long list, the share that a stage adds to a chosen alternative's replications."""
        return _GROWTH

    def block_scores(self, situation: Situation[B], blocks: Tensor) -> Tensor:
        """`scores`, if each alternative would get these `batch x k` replications at once."""
        return self.scores(situation)

    def allocate(self, situation: Situation[B]) -> Proposal:
        expectant, model = situation.expectant(), situation.model
        if self.step or not isinstance(model, IndependentBelief) or len(model.points) <= LONG_LIST:
            return self.pick(situation, self.scores(expectant))
        counts = situation.planned
        pilot = self._pilot_counts(model.least_counts())
        stage = Stage.after(counts, pilot, self.block_growth, situation.batch)
        scores = self.block_scores(expectant, stage.blocks)
        ties = self._tie_breaks(counts)
        return Proposal(situation.points, stage.filled(scores, self.worthwhile(scores), ties))

    def pick(self, situation: Situation[B], scores: Tensor) -> Proposal:
        """One step of replications for the decision with the highest of `batch x k` scores.

        If the situation asks for several at once, the few highest scores share them equally.
        """
        if situation.batch > 1 and self.step is None:
            return self._shared(situation, scores)
        best = scores.amax(dim=-1, keepdim=True)
        counts = situation.planned
        tied = (scores == best) | (scores >= best - self.rounding * best.abs())
        chosen = torch.where(tied, self._tie_breaks(counts), math.inf).argmin(dim=-1)
        wanted = one_of(chosen, scores.shape[-1]) & self.worthwhile(best)
        return Proposal(situation.points, wanted * self.steps(counts))

    def _shared(self, situation: Situation[B], scores: Tensor) -> Proposal:
        counts = situation.planned
        most = min(situation.batch, _MOST_SHARING, math.ceil(len(scores) / 3))
        leaders = by_score(scores, self._tie_breaks(counts))[:most]
        wanted = torch.zeros_like(counts, dtype=torch.bool).index_fill(0, leaders, True)
        wanted &= self.worthwhile(scores) & (scores > -math.inf)
        share = math.ceil(situation.batch / max(1, int(wanted.sum())))
        return Proposal(situation.points, wanted * self.steps(counts).clamp_min(share))

    def _tie_breaks(self, counts: Tensor) -> Tensor:
        """Among equal scores, the alternative with the lowest of these goes first."""
        return counts * (self.ties == "fewest")

    def steps(self, counts: Tensor) -> Tensor:
        """How many replications a decision adds to alternatives that have these `counts`."""
        grown = (_GROWTH * counts).floor().clamp_min(1)
        return grown if self.step is None else torch.full_like(grown, self.step)


@dataclass(frozen=True, kw_only=True)
class MaximumVariance(ScorePolicy):
    """Simulate the decision whose mean is the least certain."""

    searches: ClassVar[bool] = True

    def scores(self, situation: Situation) -> Tensor:
        return situation.model.marginals(situation.points)[1]


@dataclass(frozen=True, kw_only=True)
class RandomAllocation(ScorePolicy):
    """Simulate a decision drawn uniformly at random: pure exploration."""

    searches: ClassVar[bool] = True

    def scores(self, situation: Situation) -> Tensor:
        shape = (*situation.remaining.shape, len(situation.points))
        return torch.from_numpy(situation.rng.random(shape))


@dataclass(frozen=True, kw_only=True)
class EqualAllocation(Policy[FiniteBelief]):
    """Simulate the alternatives in turn."""

    def propose(self, situation: Situation[FiniteBelief]) -> Proposal:
        fewest = situation.planned.amin(dim=-1, keepdim=True)
        return fill_to(situation, fewest + (_GROWTH * fewest).floor().clamp_min(1))
