"""What a policy is given, and what it proposes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Generic

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from typing_extensions import TypeVar

from gpovs.models.belief import Belief
from gpovs.models.finite import FiniteBelief
from gpovs.models.goal import GoalBelief
from gpovs.observations import Observations
from gpovs.policies.memory import BLANK, Memory
from gpovs.spaces.space import Space

# The belief that a policy reads. A study holds any policy, and `check` is what makes that safe.
B = TypeVar("B", bound=Belief, default=Belief, covariant=True)
Other = TypeVar("Other", bound=Belief)
M = TypeVar("M", bound=Memory)


@dataclass(frozen=True)
class Situation(Generic[B]):
    """Everything that a policy may read. The model may hold a batch of separate problems.

    Attributes:
        space: What can be chosen.
        model: The belief, given every result so far.
        pending: `p x d` points whose replications have been planned but have not come back.
        memory: From the policy's last proposal. Read it with `recall`.
        remaining: The replications left to plan, `batch`; infinite if there is no budget.
        stream: Makes `rng`.
        made: The replications that the study has planned so far.
        working_set: Makes the points that stand for a very large lattice, if any may.
        shared: For each shared stream, the points that have been given it.
        series: Gives the results at each of some points, in the order of their streams. There is
            none in a batch, which keeps only sums.
        term_series: Likewise, `terms x n` values of what a goal limits, in the user's sign.
        negated: Whether the outcomes are the negatives of the user's.
        binary: Whether there are results, and the user saw 0 or 1 in each.
        deterministic: Whether repeats have shown the simulator to have no noise.
        may_have_inputs: Whether outputs may have inputs of their own, which the first result shows.
        edited: Whether the goal was changed, and nothing has been simulated for it yet.
        baseline: The user's present decision, `1 x d`, if there is one.
        start: The plans that the user gave to try first, `s x d`, if any.
        streams: The shared stream of each pending replication or −1, `p`. By default all −1.
        batch: How many replications to propose at once, if there is no time to plan them singly.
    """

    space: Space
    model: B
    pending: Tensor
    memory: Memory
    remaining: Tensor
    stream: Callable[[], np.random.Generator]
    made: int = 0
    working_set: Callable[[Situation], Tensor] | None = None
    shared: Mapping[int, Sequence[tuple[float, ...]]] = field(default_factory=dict)
    series: Callable[[Tensor], list[NDArray[np.float64]]] | None = None
    term_series: Callable[[Tensor], list[NDArray[np.float64]]] | None = None
    negated: bool = False
    binary: bool = False
    deterministic: bool = False
    may_have_inputs: bool = False
    edited: bool = False
    baseline: Tensor | None = None
    start: Tensor | None = None
    streams: Tensor | None = None
    batch: int = 0

    @cached_property
    def rng(self) -> np.random.Generator:
        """The random stream of this one decision."""
        return self.stream()

    @cached_property
    def points(self) -> Tensor:
        """Every decision, `k x d`; or on a lattice that is too large for that, a working set."""
        if self.working_set and self.partial:
            return self.working_set(self)
        return self.model.points_in(self.space)

    @property
    def pending_streams(self) -> Tensor:
        return -torch.ones(len(self.pending)).double() if self.streams is None else self.streams

    @property
    def partial(self) -> bool:
        """Whether `points` leaves some decisions out."""
        return self.working_set is not None and not self.model.can_list(self.space)

    @property
    def planned(self) -> Tensor:
        """Each alternative's replications, seen or pending, `batch x k`; 0 if it is not a list."""
        if not isinstance(self.model, FiniteBelief):
            listed = isinstance(self.model, GoalBelief) and not self.space.spatial
            return self.planned_at(self.points) if listed else torch.zeros_like(self.points[:, 0])
        counts = self.model.observations.counts
        if not len(self.pending):
            return counts
        return counts + self.model.index_of(self.pending).bincount(minlength=counts.shape[-1])

    def planned_at(self, X: Tensor) -> Tensor:
        """The replications, seen or pending, at `q x d` points: `q`. There is no batch."""
        return self.model.observations.counts_at(X) + self.pending_at(X)

    def pending_at(self, X: Tensor) -> Tensor:
        return Observations.of(self.pending, self.pending[:, 0]).counts_at(X)

    def describe(self, point: Tensor) -> str:
        return self.space.describe(self.space.decode(point.tolist()))

    def recall(self, kind: type[M]) -> M | None:
        """The memory, if the last proposal left one of this kind."""
        return self.memory if isinstance(self.memory, kind) else kind.of(self.memory.tensors())

    def under(self, model: Other) -> Situation[Other]:
        """The same situation with another belief."""
        return Situation(
            **{each.name: vars(self)[each.name] for each in fields(self)} | {"model": model}
        )

    def expectant(self) -> Situation[B]:
        """The situation once the pending replications have come back with no surprise."""
        return self.under(self.model.expecting(self.pending)) if len(self.pending) else self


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
    memory: Memory = BLANK
    streams: Tensor | None = None

    @classmethod
    def once(cls, X: Tensor) -> Proposal:
        return cls(X, X.new_ones(X.shape[:-1]))


def fill_to(situation: Situation, targets: Tensor | float, memory: Memory = BLANK) -> Proposal:
    """The replications that bring each alternative of a finite belief up to `batch x k` targets."""
    return Proposal(situation.points, (targets - situation.planned).clamp_min(0), memory)


def one_of(index: Tensor, size: int) -> Tensor:
    """A `batch x size` mask with one entry set for each of a `batch` of indices."""
    return torch.arange(size) == index[..., None]
