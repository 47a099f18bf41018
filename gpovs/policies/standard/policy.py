"""Comparison with a standard: which alternatives have a mean above a threshold."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from gpovs.errors import InputError, check_choice, check_number
from gpovs.models import BetaBernoulli, CorrelatedNormal, IndependentNormal, LatticeGP, NormalGamma
from gpovs.models.belief import Belief
from gpovs.models.finite import FiniteBelief, per_alternative
from gpovs.numerics.standard.gittins_table import SINGLE_STEPS
from gpovs.observations import as_float64
from gpovs.policies.conclusion import Conclusion
from gpovs.policies.long_lists import LONG_LIST
from gpovs.policies.policy import Variance
from gpovs.policies.sequential import MaximumVariance, RandomAllocation, ScorePolicy
from gpovs.policies.situation import Proposal, Situation
from gpovs.policies.standard import reading
from gpovs.spaces.space import Space

_BASELINES = {"variance": MaximumVariance(), "random": RandomAllocation()}
_UNFINISHED = "The pilot is not complete, so the answer is unreliable. Raise the budget."
RULES = ("gittins", "kg", *_BASELINES)

Read = IndependentNormal | NormalGamma | BetaBernoulli | CorrelatedNormal | LatticeGP


@dataclass(frozen=True, kw_only=True)
class Classification(Conclusion):
    """Every decision's side of its threshold. `X` is sorted by the probability of being above.

    Attributes:
        points: `k x d`, in the space's own order, as are the next three.
        probabilities: `k` chances of being above.
        above: `k`, whether each is classified as above.
        thresholds: `k` thresholds.
    """

    points: Tensor
    probabilities: Tensor
    above: Tensor
    thresholds: Tensor


@dataclass(frozen=True, kw_only=True)
class Standard(ScorePolicy[Read]):
    """Simulate so as to put as many alternatives as possible on the right side of a threshold.

    The Gittins rule is Frazier and Xie's (2011). It is Bayes-optimal for independent beliefs, with
    known normal noise or 0/1 outcomes, under a geometric deadline, a cost, or both. A study that
    runs this policy takes `direction="maximize"`.

    Args:
        threshold: One number, or one for each alternative.
        rule: Simulate at the highest "gittins" index; where one replication gains the most, "kg";
            where the mean has the most "variance"; or at "random".
        cost: What one replication costs, where a wrong classification costs 1. The policy stops
            once no alternative is worth that.
        horizon: The mean number of replications before the deadline, which makes the discount
            1 − 1/horizon. By default the budget; with a cost, or with no budget, there is none.
    """

    minimizes: ClassVar[bool] = False
    seeks_best: ClassVar[bool] = False

    threshold: float | Sequence[float] | None
    rule: str = "gittins"
    cost: float | None = None
    horizon: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("rule", self.rule, RULES)
        object.__setattr__(self, "threshold", _plain_thresholds(self.threshold))
        if self.horizon is not None:
            object.__setattr__(self, "horizon", check_number("horizon", self.horizon, above=1))
        if self.cost is not None:
            object.__setattr__(self, "cost", check_number("cost", self.cost, above=0))
            if self.rule in _BASELINES:
                raise InputError(f"The rule {self.rule!r} cannot weigh a cost=. Use 'gittins'.")

    @property
    def stops(self) -> bool:
        return self.cost is not None

    def default_model(self, space: Space, variance: Variance | None) -> Belief:
        """For a list with known variances, the belief under which the Gittins rule is optimal."""
        if variance is None or space.spatial:
            return super().default_model(space, variance)
        return IndependentNormal(space, noise=variance)

    def check(self, model: Belief) -> Read:
        model = super().check(model)
        if isinstance(model, FiniteBelief):
            thresholds = self._thresholds(model.points)
            if isinstance(model, BetaBernoulli) and not ((thresholds > 0) & (thresholds < 1)).all():
                raise InputError(
                    "The means of 0/1 outcomes lie between 0 and 1, so the threshold must too. "
                    "For 80%, give 0.8."
                )
        return model

    def gittins_indices(self, model: Belief) -> NDArray[np.float64]:
        """Each alternative's Gittins index: the most that a replication there is worth paying.

        The unit is one right classification, and the discount is 1 − 1/`horizon`, or 1 without a
        horizon. For normal outcomes the values come from a table. That is within 2% for an index
        above 1e-4 while the belief is worth under 100 replications, and lower beyond. For 0/1
        outcomes they look 256 replications ahead. With estimated variances or on a lattice, they
        are those of a normal belief with the same chance of error.

        Args:
            model: A belief, such as a prior or a result's `model`.
        """
        if not isinstance(model, Belief):
            raise InputError("gittins_indices takes a belief, such as a result's `model`.")
        if isinstance(model := self.check(model), FiniteBelief):
            model.check_noise()
            points = model.points
        elif model.space is None:
            raise InputError("The model has no points to list. Build it with space=.")
        else:
            points = model.space.points()
        with torch.no_grad():
            stands = reading.read(model, points, self._thresholds(points))
        return np.exp(stands.log_indices(1 - 1 / (self.horizon or math.inf)))

    def restricted(self, kept: Tensor) -> Standard:
        if isinstance(self.threshold, float):
            return self
        return replace(self, threshold=tuple(self._thresholds(kept)[kept].tolist()))

    def starting_design(self, situation: Situation[Read]) -> Proposal | None:
        self._thresholds(situation.points)  # Refuses a wrong number before anything is simulated.
        return super().starting_design(situation)

    def scores(self, situation: Situation[Read]) -> Tensor:
        if self.rule in _BASELINES:
            return _BASELINES[self.rule].scores(situation)
        if self.rule == "kg":
            return torch.from_numpy(self._read(situation).log_gains())
        return torch.from_numpy(self._read(situation).log_indices(self._discount(situation)))

    def worthwhile(self, score: Tensor) -> Tensor:
        return super().worthwhile(score) if self.cost is None else score > math.log(self.cost)

    def merits(self, situation: Situation[Read]) -> Tensor:
        """Each decision's probability of being above its threshold, `batch x k`."""
        return torch.from_numpy(self._read(situation).chances())

    def conclude(self, situation: Situation[Read]) -> Classification:
        model, points = situation.model, situation.points
        thresholds, chances = self._thresholds(points), self.merits(situation)
        means, stands = super().merits(situation), self._read(situation)
        # One replication gives no variance, and so a probability of ½. Its own side then decides.
        above = torch.where(chances == 0.5, means > thresholds, chances > 0.5)
        # Probabilities can round to 0 or 1, and the distance from the threshold then breaks ties.
        order = (means - thresholds).argsort(descending=True, stable=True)
        order = order[chances[order].argsort(descending=True, stable=True)]
        X = points[order]
        low, high = stands.interval(model, X)
        columns = {"threshold": thresholds, "probability_above": chances, "above": above}
        return Classification(
            X,
            model.marginals(X)[0],
            low,
            high,
            notes=(
                _UNFINISHED if model.pilot_size else stands.basis,
                *self._optimality(model, stands.solved),
            ),
            columns={name: column[order] for name, column in columns.items()},
            points=points,
            probabilities=chances,
            above=above,
            thresholds=thresholds,
        )

    def _thresholds(self, points: Tensor) -> Tensor:
        return per_alternative("threshold", as_float64("threshold", self.threshold), len(points))

    def _read(self, situation: Situation) -> reading.Reading:
        return reading.read(situation.model, situation.points, self._thresholds(situation.points))

    def _discount(self, situation: Situation[Read]) -> float:
        if self.horizon is not None or self.cost is not None:
            return 1 - 1 / (self.horizon or math.inf)
        # The model already counts the pending replications, so this is the whole budget.
        budget = situation.remaining + situation.model.observations.counts.sum(dim=-1)
        return 1 - 1 / budget.max().round().clamp_min(1).item()

    def _optimality(self, model: Belief, solved: bool | None) -> list[str]:
        """A sentence on how near to optimal the sampling was, if the rule aims at that."""
        if self.rule != "gittins":
            return []
        if solved is None:
            return ["Sampling is a heuristic here: it ignores the correlation between points."]
        X = model.observations.X
        strong = (model.noise_at(X) / model.marginals(X)[1] >= SINGLE_STEPS).any()
        in_blocks = self.step > 1 if self.step else len(X) > LONG_LIST
        departures = {
            "a fixed budget is taken as a random deadline": not (self.horizon or self.cost),
            "variances are estimated": not solved,
            "replications are valued or taken in blocks": bool(strong) or in_blocks,
        }
        if reasons := [reason for reason, holds in departures.items() if holds]:
            return [f"Sampling is only approximately optimal: {'; '.join(reasons)}."]
        aim = "deadline" if self.cost is None else "cost"
        return [f"Sampling follows the Bayes-optimal rule for this {aim}, with computed indices."]


def _plain_thresholds(threshold: ArrayLike | None) -> float | tuple[float, ...]:
    if isinstance(threshold, Mapping):
        raise InputError("A policy takes its thresholds as a list, in the alternatives' order.")
    if threshold is None or isinstance(threshold, str):
        raise InputError(f"threshold is {threshold!r}. Give a number, or one for each alternative.")
    values = as_float64("threshold", threshold)
    if values.ndim > 1:
        raise InputError("threshold is a table. Give a number, or a flat list of one for each.")
    return tuple(values.tolist()) if values.ndim else values.item()
