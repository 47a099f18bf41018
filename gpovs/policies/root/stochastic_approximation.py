"""Stochastic approximation, the baseline for root finding."""

from __future__ import annotations

from dataclasses import dataclass, replace

from gpovs.errors import InputError, check_count, check_number
from gpovs.models.belief import Belief
from gpovs.models.root.belief import RootBelief
from gpovs.policies.memory import Memory
from gpovs.policies.root.policy import (
    RootConclusion,
    RootPolicy,
    has_no_root,
    simulate_at,
    snapped,
)
from gpovs.policies.situation import Proposal, Situation

# Until it is this sure of the direction, each round gives both ends this many replications.
_SURE, _PILOT = 0.9, 5


@dataclass(frozen=True)
class Iterate(Memory):
    """xₙ, n, the direction of a step, and the `count` and `total` that xₙ had beforehand."""

    x: float
    steps: float
    sign: float
    count: float
    total: float


@dataclass(frozen=True, kw_only=True)
class StochasticApproximation(RootPolicy):
    """The Robbins-Monro recursion xₙ₊₁ = xₙ ∓ (gain/n)(ȳₙ − target), kept within the range.

    It starts in the middle, and steps down from a high value if the mean rises.

    Args:
        gain: In units of x per unit of outcome. The best is 1/|slope| at the root; below half of
            that, the error falls more slowly than 1/√n.
        batch: The replications that are averaged into each ȳₙ.
    """

    gain: float = 1.0
    batch: int = 1

    def __post_init__(self) -> None:
        check_number("gain", self.gain, above=0)
        check_count("batch", self.batch)

    def check(self, model: Belief) -> RootBelief:
        model = super().check(model)
        if model.space.integer:
            raise InputError("Stochastic approximation needs a real range. Use bisection.")
        return model

    def propose(self, situation: Situation[RootBelief]) -> Proposal:
        model, last = situation.model, situation.recall(Iterate)
        space = model.space
        if last:
            x, steps, sign = self.estimate(situation), last.steps, last.sign
        else:
            x, steps, sign = (space.low + space.high) / 2, 0.0, 1.0 if model.rises else -1.0
        if (not last or x in (space.low, space.high)) and has_no_root(model):
            return simulate_at({}, situation.memory)
        if not last and _needs_direction(model):
            return simulate_at({space.low: _PILOT, space.high: _PILOT})
        return simulate_at({x: self.batch}, Iterate(x, steps + 1, sign, *_seen_at(model, x)))

    def estimate(self, situation: Situation[RootBelief]) -> float:
        """The next iterate, from whatever has come back since the last proposal."""
        if not (last := situation.recall(Iterate)):
            return super().estimate(situation)
        count, total = _seen_at(situation.model, last.x)
        if count == last.count:
            return last.x
        gap = (total - last.total) / (count - last.count)
        step = last.sign * self.gain / last.steps * gap
        return situation.model.space.clip(snapped(last.x - step, step))

    def conclude(self, situation: Situation[RootBelief]) -> RootConclusion:
        found = super().conclude(situation)
        note = (
            "Stochastic approximation has no interval of its own; this one comes from the model "
            "that probabilistic bisection uses."
        )
        return replace(found, notes=(*found.notes, note))


def _needs_direction(model: RootBelief) -> bool:
    unsure = 1 - _SURE < model.probability_rising < _SURE
    return model.rising is None and (unsure or model.probability_outside > 0.5)


def _seen_at(model: RootBelief, x: float) -> tuple[float, float]:
    """The number of replications at `x`, and the sum of their excesses over the target."""
    row = model.row_of(x)
    if row is None:
        return 0.0, 0.0
    count = float(model.observations.counts[row])
    return count, count * (float(model.observations.means[row]) - model.target)
