"""What the root-finding policies share: their model, when to give up, and the final answer."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch

from gpovs.errors import InputError
from gpovs.models.belief import Belief
from gpovs.models.root.belief import RootBelief
from gpovs.policies.conclusion import Conclusion
from gpovs.policies.gap import LEVEL
from gpovs.policies.memory import BLANK, Memory
from gpovs.policies.policy import Policy, Variance
from gpovs.policies.situation import Proposal, Situation
from gpovs.spaces.space import Space
from gpovs.wording import count_of

# A search gives up once a root is this unlikely, and an end has had enough replications for a
# rare outcome to show.
_NO_ROOT, _ENOUGH = 1e-6, 100
# A sign is undecided while its log odds are below those of a t statistic of 2.
_UNDECIDED = 2.0
# A result notes an undecided sign once it has had this many replications.
_REMARKABLE = 30


@dataclass(frozen=True)
class RootConclusion(Conclusion):
    """One point. `mean`, `low` and `high` are positions of the root, not outcomes.

    Attributes:
        found: False if the belief is `LEVEL` sure that the range holds no crossing.
        rising: Whether the mean rises with x; None if that is neither stated nor clear.
    """

    found: bool = True
    rising: bool | None = None


class RootPolicy(Policy[RootBelief]):
    """A rule for where to simulate in order to find a root."""

    seeks_best: ClassVar[bool] = False
    waits: ClassVar[bool] = True
    minimizes: ClassVar[bool] = False

    def default_model(self, space: Space, variance: Variance | None) -> Belief:
        refuse_variance(variance)
        return RootBelief(space)

    def estimate(self, situation: Situation[RootBelief]) -> float:
        """Where the root is: by default, where the belief puts it."""
        return situation.model.location.estimate

    def conclude(self, situation: Situation[RootBelief]) -> RootConclusion:
        model = situation.model
        space, found = model.space, model.probability_outside < LEVEL
        rising = model.direction if found else model.rising
        best = self.estimate(situation) if found else _nearest_end(model, rising)
        low, high = model.location.density.bracket(LEVEL) if found else (best, best)
        if space.integer and found:
            # A root in (k − 1, k] makes k the first integer to have crossed.
            best, low, high = math.ceil(best), math.floor(low) + 1, math.ceil(high)
        best, low, high = map(space.clip, (best, min(low, best), max(high, best)))
        notes = _cautions(model, low, high, rising) if found else [_no_root(model, best, rising)]
        point, lower, upper = torch.tensor([[best], [low], [high]], dtype=torch.float64)
        return RootConclusion(
            point[None], point, lower, upper, (*notes, model.caveat), found=found, rising=rising
        )


def refuse_variance(variance: object) -> None:
    if variance is not None:
        raise InputError("Root finding estimates the variance at each x. Leave variance= out.")


def simulate_at(counts: Mapping[float, int], memory: Memory = BLANK) -> Proposal:
    """A proposal from the number of replications for each x. An empty one stops the study."""
    table = torch.tensor(list(counts.items()), dtype=torch.float64).reshape(-1, 2)
    return Proposal(table[:, :1], table[:, 1], memory)


def snapped(x: float, scale: float) -> float:
    """`x` rounded to about a millionth of `scale`.

    A point's value seeds its random streams. Rounding error in a mean depends on the order in which
    results came back, so it must not change the next point.
    """
    grid = math.ldexp(1.0, math.frexp(scale)[1] - 20)
    return x - math.remainder(x, grid) if scale and grid else x


def has_no_root(model: RootBelief) -> bool:
    """Whether the range so clearly holds no root that more replications would be wasted."""
    if model.probability_outside < 1 - _NO_ROOT:
        return False
    return max(model.count_at(model.space.low), model.count_at(model.space.high)) >= _ENOUGH


def _nearest_end(model: RootBelief, rising: bool | None) -> float:
    """The end beyond which the root lies; with no direction, the one nearer to the target."""
    if rising is not None:
        return model.space.clip(model.density.quantile(0.5))
    seen = model.observations
    gaps = (seen.means - model.target).abs().masked_fill(seen.counts == 0, math.inf)
    return model.space.low if gaps[0] <= gaps[-1] else model.space.high


def _no_root(model: RootBelief, end: float, rising: bool | None) -> str:
    where, target = _named(model, end), f"{model.target:g}"
    if end == model.space.low and model.evidence[1][0] > abs(model.evidence[0][0]):
        return f"The mean already equals {target} at {where}, the lower end of the range."
    if rising is None:
        side = "above" if model.evidence[0].sum() > 0 else "below"
        return f"There is no root in the range: the mean stays {side} {target}. Widen the range."
    stated = "" if model.rising is None else f" That assumes rising={model.rising}, as you stated."
    if end == model.space.low:
        return (
            f"The mean has already reached {target} at {where}: any root is there or lower.{stated}"
        )
    return f"There is no root in the range: the mean has not reached {target} by {where}.{stated}"


def _cautions(model: RootBelief, low: float, high: float, rising: bool | None) -> list[str]:
    notes = []
    if rising is None:
        notes.append("It is not clear whether the mean rises or falls. State rising=, if you know.")
    if model.probability_outside > (1 - LEVEL) / 2:
        notes.append(
            f"The root may lie outside the range (probability {model.probability_outside:.2f}), "
            f"where the interval does not reach."
        )
    level = (
        (np.abs(model.evidence[0]) < _UNDECIDED) & (low <= model.tested) & (model.tested <= high)
    )
    counts = model.observations.counts.numpy() * level
    enough = _REMARKABLE if model.observations.spreads.any() else 1
    if counts.max() >= enough and not model.by_sizes:
        tries = count_of(round(counts.max()), "replication")
        notes.append(
            f"At {_named(model, model.tested[counts.argmax()])}, {tries} "
            f"could not tell the mean from {model.target:g}: that point is on or near the root."
        )
    return notes


def _named(model: RootBelief, x: float) -> str:
    return f"{model.space.name}={x:{'.0f' if model.space.integer else '.6g'}}"
