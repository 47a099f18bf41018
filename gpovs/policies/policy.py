"""The one interface of every policy. Policies maximize, keep no state and do no I/O."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.spaces.space import Space

LEVEL = 0.95


@dataclass(frozen=True)
class Situation:
    """Everything that a policy may read.

    Attributes:
        space: What can be chosen.
        model: The belief, given every result so far.
        pending: `p x d` points whose replications have been planned but have not come back.
        rng: The random stream of this one decision.
    """

    space: Space
    model: Belief
    pending: Tensor
    rng: np.random.Generator


@dataclass(frozen=True)
class Proposal:
    """Simulate each of the `q x d` points `X` as many times as `counts`, `q`, says."""

    X: Tensor
    counts: Tensor

    @classmethod
    def once(cls, X: Tensor) -> Proposal:
        return cls(X, X.new_ones(X.shape[:-1]))


@dataclass(frozen=True)
class Conclusion:
    """The final choice.

    Attributes:
        best: The decision, as the user knows it.
        mean: Its posterior mean.
        interval: The ends of a central `LEVEL` interval for its true mean.
        notes: Sentences on how far the answer can be trusted.
    """

    best: Any
    mean: float
    interval: tuple[float, float]
    notes: tuple[str, ...] = ()


class Policy(ABC):
    """A rule for sampling and for the final choice."""

    @abstractmethod
    def propose(self, situation: Situation) -> Proposal:
        """What to simulate next."""

    def conclude(self, situation: Situation) -> Conclusion:
        """The decision with the best posterior mean."""
        model, points = situation.model, situation.space.points()
        mean, _ = model.marginals(points)
        tied = points[mean == mean.max()]
        # Among equal means, take the one that is known best.
        best = tied[model.marginals(tied)[1].argmin()][None]
        low, high = model.interval(best, LEVEL)
        return Conclusion(
            situation.space.decode(best[0].tolist()),
            mean.max().item(),
            (low.item(), high.item()),
            (model.caveat,),
        )
