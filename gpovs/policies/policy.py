"""The one interface of every policy. Policies maximize, hold no state and do no I/O."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, Self, TypeGuard, get_args

import torch
from torch import Tensor
from typing_extensions import TypeVar, get_original_bases

from gpovs.errors import InputError
from gpovs.models import IndependentNormal, LatticeGP
from gpovs.models.belief import Belief
from gpovs.models.finite import FiniteBelief
from gpovs.models.lattice.default import default_gp
from gpovs.models.selection.empirical_bayes import EmpiricalBayes
from gpovs.policies.conclusion import Conclusion
from gpovs.policies.gap import Gap, gap_of
from gpovs.policies.rivals import Rivals
from gpovs.policies.situation import B, Proposal, Situation
from gpovs.policies.working_set import working_set
from gpovs.spaces import Lattice
from gpovs.spaces.space import Space

RUNNERS_UP = 20
PARTLY_SEARCHED = "The lattice is very large, so only its promising parts were searched."

# A replication's variance: one number, or one for each alternative.
Variance = float | Sequence[float]


@dataclass(frozen=True)
class Policy(ABC, Generic[B]):
    """A rule for sampling, for stopping and for the final choice, under a belief of the kind B."""

    # Every policy that has been defined, by its class's name, so that a file can name one.
    kinds: ClassVar[dict[str, type[Policy]]] = {}
    # The classes in B.
    reads: ClassVar[tuple[type[Belief], ...]] = (Belief,)
    # Whether it must see every result before it decides again.
    waits: ClassVar[bool] = False
    # Whether its counts are lengths of time on a Brownian path, which no real simulator offers.
    fractional: ClassVar[bool] = False
    # Whether it puts different points on the same streams, where a GP can learn from that.
    shares_streams: ClassVar[bool] = False
    # Whether it can work on part of a lattice that is too large to list.
    searches: ClassVar[bool] = False
    # Whether it makes sense in a study that minimizes.
    minimizes: ClassVar[bool] = True
    # Whether it seeks the decision with the best mean, so that a baseline and a gap make sense.
    seeks_best: ClassVar[bool] = True
    # Whether it ends with a guarantee, which a failure can void.
    guarantees: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        Policy.kinds[cls.__name__] = cls
        for belief in (each for base in get_original_bases(cls) for each in get_args(base)):
            named = belief.__bound__ if isinstance(belief, TypeVar) else belief
            cls.reads = get_args(named) or (named,)

    @property
    def stops(self) -> bool:
        """Whether it ends by itself, so that a study needs no budget."""
        return False

    @property
    def pairs_alternatives(self) -> bool:
        """Whether the nth replications of all alternatives in a list should share a stream."""
        return False

    @abstractmethod
    def propose(self, situation: Situation[B]) -> Proposal:
        """What to simulate next."""

    def default_model(self, space: Space, variance: Variance | None) -> Belief:
        """The prior to use when the user gives none; `variance` is a known sampling variance."""
        if isinstance(space, Lattice) and issubclass(LatticeGP, self.reads):
            return default_gp(space, variance, shares_streams=self.shares_streams)
        if issubclass(EmpiricalBayes, self.reads):
            return EmpiricalBayes(space, noise=variance)
        return IndependentNormal(space, noise=variance)

    def can_read(self, model: Belief) -> TypeGuard[B]:
        return isinstance(model, self.reads)

    def check(self, model: Belief) -> B:
        """Return `model`, or refuse one that the policy cannot use, before anything is run."""
        if not self.can_read(model):
            kinds = " or ".join(kind.__name__ for kind in self.reads)
            raise InputError(
                f"{type(self).__name__} cannot read a {type(model).__name__}. "
                f"Leave model= out, or pass a model of the kind {kinds}."
            )
        return model

    def check_value(self, value: float) -> None:
        """Refuse an outcome, in the user's sign, that is outside the policy's stated range."""

    def can_follow(self, other: Policy) -> bool:
        """Whether it can continue from another policy's results. Policies with rounds cannot."""
        return not (self.waits or other.waits)

    def restricted(self, kept: Tensor) -> Self:
        """The same policy for a problem with only the decisions in this mask."""
        return self

    def working_set(self, situation: Situation) -> Tensor:
        """The points that stand for a lattice that is too large to scan, `m x d`."""
        return working_set(situation.space, situation.model, situation.rng)

    def merits(self, situation: Situation[B]) -> Tensor:
        """How good each decision is as the final choice, `batch x k`: its posterior mean."""
        return situation.model.merits_of(situation.points)

    def ranking(self, situation: Situation[B]) -> Tensor:
        """Rows of `situation.points` from the best merit down: all of a list, or the first few."""
        order = self.merits(situation).argsort(descending=True, stable=True)
        # Where the simulator can fail, choose what has been seen to work.
        worked = torch.from_numpy(situation.space.dependable(situation.points.numpy()))
        order = order[worked[order]] if worked.any() else order
        return order if isinstance(situation.model, FiniteBelief) else order[:RUNNERS_UP]

    def conclude(self, situation: Situation[B]) -> Conclusion:
        """The final choice for one problem, with what the belief says of it."""
        model, order = situation.model, self.ranking(situation)
        notes = model.remarks(int(order[0]))
        if situation.partial:
            notes.append(PARTLY_SEARCHED)
        return Conclusion.from_belief(model, situation.points[order], *notes)

    def gap(self, situation: Situation[B], conclusion: Conclusion) -> Gap | None:
        """How much better than the conclusion's choice another decision could be."""
        if not self.seeks_best:
            return None
        return gap_of(situation.model, situation.points, conclusion.X[:1])

    def rivals(self, situation: Situation[B]) -> Rivals | None:
        """The comparisons with the best, if that is sought in a list."""
        listed = isinstance(situation.model, FiniteBelief) or not situation.space.spatial
        return Rivals.of(situation.model, situation.points) if self.seeks_best and listed else None
