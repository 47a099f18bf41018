"""The one interface of every policy. Policies maximize, hold no state and do no I/O."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from gpovs.errors import InputError
from gpovs.models import IndependentNormal, LatticeGP, NormalGamma
from gpovs.models.belief import Belief
from gpovs.models.finite import FiniteBelief
from gpovs.models.selection.independent import IndependentBelief
from gpovs.spaces import Lattice
from gpovs.spaces.space import Space
from gpovs.spaces.subset import Subset

LEVEL = 0.95
RUNNERS_UP = 20

# What a policy wants to remember until its next decision. Each tensor leads with the batch.
Memory = Mapping[str, Tensor]
Kinds = tuple[type[Belief], ...]


@dataclass(frozen=True)
class Situation:
    """Everything that a policy may read. The model may hold a batch of separate problems.

    Attributes:
        space: What can be chosen.
        model: The belief, given every result so far.
        pending: `p x d` points whose replications have been planned but have not come back.
        memory: From the policy's last proposal; at first, empty.
        remaining: The replications left to plan, `batch`; infinite if there is no budget.
        stream: Makes `rng`.
        made: The replications that the study has planned so far.
        working_set: Makes the points that stand for a very large lattice, if any may.
        shared: For each shared stream, the points that have been given it.
    """

    space: Any
    model: Any
    pending: Tensor
    memory: Memory
    remaining: Tensor
    stream: Callable[[], np.random.Generator]
    made: int = 0
    working_set: Callable[[Space, Belief, np.random.Generator], Tensor] | None = None
    shared: Mapping[int, Sequence[tuple[float, ...]]] = field(default_factory=dict)

    @cached_property
    def rng(self) -> np.random.Generator:
        """The random stream of this one decision."""
        return self.stream()

    @cached_property
    def points(self) -> Tensor:
        """Every decision, `k x d`; or on a lattice that is too large for that, a working set."""
        if self.working_set and self.partial:
            return self.working_set(self.space, self.model, self.rng)
        return self.model.points_in(self.space)

    @property
    def partial(self) -> bool:
        """Whether `points` leaves some decisions out."""
        return self.working_set is not None and not self.model.can_list(self.space)

    @property
    def planned(self) -> Tensor:
        """A finite belief's replications of each alternative, seen or pending: `batch x k`."""
        counts = self.model.observations.counts
        if not len(self.pending):
            return counts
        return counts + self.model.index_of(self.pending).bincount(minlength=counts.shape[-1])


@dataclass(frozen=True)
class Proposal:
    """What to simulate next. No replications at all means stop, or wait for those pending.

    Attributes:
        X: `q x d` points.
        counts: `batch x q`, how many replications of each.
        memory: What the next situation will hold.
        streams: For common random numbers, `batch x q`: the shared stream that each point's first
            replication takes, with its later ones counting on. By default, or if negative, its own.
    """

    X: Tensor
    counts: Tensor
    memory: Memory = field(default_factory=dict)
    streams: Tensor | None = None

    @classmethod
    def once(cls, X: Tensor) -> Proposal:
        return cls(X, X.new_ones(X.shape[:-1]))


@dataclass(frozen=True)
class Conclusion:
    """The final choice, and the decisions after it.

    Attributes:
        X: `m x d` points, the choice first.
        mean: `m` estimates.
        low: `m` lower ends of `LEVEL` intervals.
        high: `m` upper ends.
        notes: Sentences on how far the answer can be trusted.
        guarantee: The guarantee that holds, with its assumptions, if any does.
        columns: More about each point, by name.
        subject: What `mean` estimates, in a word or two.
        belief: The belief behind it, if that is not the situation's own.
    """

    X: Tensor
    mean: Tensor
    low: Tensor
    high: Tensor
    notes: tuple[str, ...] = ()
    guarantee: str | None = None
    columns: Mapping[str, Tensor] = field(default_factory=dict)
    subject: str = "mean"
    belief: Belief | None = None

    @classmethod
    def from_belief(cls, model: Belief, X: Tensor, *notes: str) -> Conclusion:
        return cls(X, model.marginals(X)[0], *model.interval(X, LEVEL), notes)


class Policy(ABC):
    """A rule for sampling, for stopping and for the final choice."""

    # The kinds of model that the policy can read.
    reads: ClassVar[Kinds] = (Belief,)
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

    @property
    def stops(self) -> bool:
        """Whether it ends by itself, so that a study needs no budget."""
        return False

    @abstractmethod
    def propose(self, situation: Situation) -> Proposal:
        """What to simulate next."""

    def default_model(self, space: Space, variance: Any) -> Belief:
        """The prior to use when the user gives none; `variance` is a known sampling variance."""
        if isinstance(space, Lattice) and issubclass(LatticeGP, self.reads):
            return default_gp(space, variance, shares_streams=self.shares_streams)
        if variance is None and issubclass(NormalGamma, self.reads):
            return NormalGamma(space)
        return IndependentNormal(space, noise=variance)

    def check(self, model: Any) -> None:
        """Refuse a prior that the policy cannot work with, before anything is simulated."""
        if not isinstance(model, self.reads):
            kinds = " or ".join(kind.__name__ for kind in self.reads)
            raise InputError(
                f"{type(self).__name__} cannot read a {type(model).__name__}. "
                f"Leave model= out, or pass a model of the kind {kinds}."
            )

    def restricted(self, kept: Tensor) -> Policy:
        """The same policy for a problem with only the decisions in this mask."""
        return self

    def merits(self, situation: Situation) -> Tensor:
        """How good each decision is as the final choice, `batch x k`: its posterior mean."""
        model = situation.model
        if isinstance(model, FiniteBelief):
            return model.merits()
        return model.marginals(situation.points)[0]

    def ranking(self, situation: Situation) -> Tensor:
        """Rows of `situation.points` from the best merit down: all of a list, or the first few."""
        order = self.merits(situation).argsort(descending=True, stable=True)
        if isinstance(situation.space, Subset):
            # Where the simulator can fail, choose what has been seen to work.
            worked = torch.from_numpy(situation.space.verdicts(situation.points.numpy())[1])
            order = order[worked[order]] if worked.any() else order
        return order if isinstance(situation.model, FiniteBelief) else order[:RUNNERS_UP]

    def conclude(self, situation: Situation) -> Conclusion:
        """The final choice for one problem, with what the belief says of it."""
        model, order = situation.model, self.ranking(situation)
        notes = [model.caveat]
        if situation.partial:
            notes.append("The lattice is very large, so only an adaptive part of it was searched.")
        if isinstance(model, FiniteBelief) and model.pilot_size:
            notes = [
                "The pilot is not complete: some alternatives were barely tried, or not at all."
            ]
        elif isinstance(model, IndependentBelief) and len(order) > 1:
            chance = model.probability_best(int(order[0]))
            if not math.isnan(chance):
                shown = "over 0.99" if chance > 0.99 else f"{chance:.2f}"
                notes.append(f"Under that belief it is the best with probability {shown}.")
        return Conclusion.from_belief(model, situation.points[order], *notes)


def default_gp(space: Any, variance: Any, *, shares_streams: bool) -> LatticeGP:
    """A study's model of a lattice, if the user gives none."""
    noise = "varying" if variance is None else variance
    return LatticeGP(
        space=space,
        kernel="matern",
        warp_inputs=True,
        noise=noise,
        common_random_numbers=shares_streams,
    )


def fill_to(situation: Situation, targets: Tensor | float, **rest: Any) -> Proposal:
    """The replications that bring each alternative of a finite belief up to `batch x k` targets."""
    return Proposal(situation.points, (targets - situation.planned).clamp_min(0), **rest)


def one_of(index: Tensor, size: int) -> Tensor:
    """A `batch x size` mask with one entry set for each of a `batch` of indices."""
    return torch.arange(size) == index[..., None]
