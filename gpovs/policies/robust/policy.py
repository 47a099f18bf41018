"""Robust selection: the alternative whose worst scenario is the best."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import torch
from torch import Tensor

from gpovs.acquisition.robust.worst_case import draws, worst_case
from gpovs.errors import InputError, check_choice
from gpovs.models import BlockNormal, LatticeGP
from gpovs.models.belief import Belief
from gpovs.observations import as_float64
from gpovs.policies.memory import Memory
from gpovs.policies.policy import (
    LEVEL,
    RUNNERS_UP,
    Conclusion,
    Proposal,
    Situation,
    Variance,
    one_of,
)
from gpovs.policies.robust.pairs import combined, pair_intervals
from gpovs.policies.robust.rules import RULES, Rows, lattice_step
from gpovs.policies.sequential import ScorePolicy
from gpovs.spaces.space import Space

# On a lattice, only this many of the most promising decisions are looked at closely.
WORKING_SET = 400

Read = BlockNormal | LatticeGP


class RobustConclusion(Conclusion):
    """Each point pairs a decision with its worst scenario; the figures are the decision's."""


@dataclass(frozen=True, kw_only=True)
class Robust(ScorePolicy[Read]):
    """Sample pairs of alternative and scenario, and choose the best worst case.

    Args:
        rule: How to sample. "kg" values a replication by its effect on the expected worst cases.
            The rest are Zhang and Ding's: "nkg", "mkg", "mwkg", "mawkg", "equal" and "variance".
        choice: "bayes" takes the best expected worst case. "means", as the paper does, takes the
            best worst posterior mean, which flatters an alternative that is little known.
        weights: Probabilities of the scenarios. With them, an alternative is worth its weighted
            average rather than its worst case.
    """

    rounding: ClassVar = 0.0
    seeks_best: ClassVar = False

    rule: str = "kg"
    choice: str = "bayes"
    weights: tuple[float, ...] | None = None
    ties: str = "first"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("policy", self.rule, RULES)
        check_choice("choice", self.choice, ("bayes", "means"))
        if self.weights is not None:
            weights = as_float64("weights", self.weights)
            if weights.ndim != 1 or (weights < 0).any() or not weights.any():
                raise InputError("weights must be a list of numbers that are not negative.")
            if self.rule not in ("kg", "equal", "variance"):
                raise InputError(f"{self.rule!r} aims at the worst case, so it takes no weights.")
            object.__setattr__(self, "weights", tuple(weights.tolist()))

    def default_model(self, space: Space, variance: Variance | None) -> Belief:
        if space.spatial:
            crowded = any(axis.crowded for axis in space.axes)
            return LatticeGP(space=space, noise=variance, warp_inputs=crowded and "ranks")
        return BlockNormal(len(space.decisions), space.width, noise=variance)

    def check(self, model: Belief) -> Read:
        if isinstance(model := super().check(model), BlockNormal):
            width = model.shape[1]
        elif self.rule == "kg" and model.space is not None:
            width = model.space.width
        else:
            raise InputError(f"{self.rule!r} needs a list of alternatives. On a Lattice use 'kg'.")
        if self.weights is not None and len(self.weights) != width:
            raise InputError(f"There are {len(self.weights)} weights for {width} scenarios.")
        return model

    def scores(self, situation: Situation[Read]) -> Tensor:
        return self._scored(situation)[0]

    def allocate(self, situation: Situation[Read]) -> Proposal:
        expectant = situation.expectant()
        if isinstance(expectant.model, LatticeGP):
            return Proposal.once(lattice_step(expectant.model, self._rows(expectant, optimism=3)))
        scores, memory = self._scored(expectant)
        return replace(self.pick(situation, scores), memory=memory)

    def merits(self, situation: Situation[Read]) -> Tensor:
        """What each alternative is expected to be worth, `batch x M`."""
        return self._worth(self._rows(situation))

    def conclude(self, situation: Situation[Read]) -> Conclusion:
        rows = self._rows(situation)
        worth = self._worth(rows)
        order = worth.argsort(descending=True, stable=True)
        if situation.space.spatial:
            order = order[:RUNNERS_UP]
        theta = draws(rows.mean[order], rows.covariance[order])
        values = theta.amin(dim=-2) if rows.weights is None else rows.weights @ theta
        low, high = values.quantile(values.new_tensor([1 - LEVEL, 1 + LEVEL]) / 2, dim=-1)
        worst = rows.mean[order].argmin(dim=-1)
        X, shares = rows.X[order, worst], one_of(worst, rows.X.shape[1]).double()
        if ends := pair_intervals(situation, rows.X[order]):
            shares = shares if rows.weights is None else rows.weights
            lowest, highest = combined(shares, *ends)
            low, high = low.minimum(lowest), high.maximum(highest)
        notes, subject = (situation.model.caveat,), "average" if self.weights else "worst case"
        return RobustConclusion(X, worth[order], low, high, notes, subject=subject)

    def _scored(self, situation: Situation[Read]) -> tuple[Tensor, Memory]:
        scores, memory = RULES[self.rule](self._rows(situation), situation)
        return scores.flatten(-2), memory

    def _worth(self, rows: Rows) -> Tensor:
        if rows.weights is not None:
            return rows.mean @ rows.weights
        if self.choice == "means":
            return rows.mean.amin(dim=-1)
        flat = worst_case(rows.mean.flatten(0, -2), rows.covariance.flatten(0, -3))[0]
        return flat.reshape(rows.mean.shape[:-1])

    def _rows(self, situation: Situation[Read], optimism: float = 0.0) -> Rows:
        model = situation.model
        weights = None if self.weights is None else torch.tensor(self.weights, dtype=torch.float64)
        weights = None if weights is None else weights / weights.sum()
        if isinstance(model, BlockNormal):
            shape = (*model.batch_shape, *model.shape)
            mean, covariance = model.mean.expand(shape), model.covariance.expand(*shape, -1)
            X = model.points.unflatten(0, model.shape)
            return Rows(X, mean, covariance, model.noise.expand(shape), weights)
        X = situation.points.unflatten(0, (-1, situation.space.width))
        mean, variance = model.marginals(situation.points)
        hopes = (mean + optimism * variance.sqrt()).reshape(X.shape[:2])
        hopes = hopes.amin(dim=-1) if weights is None else hopes @ weights
        # The leader stays, however little it might still gain.
        hopes[mean.reshape(X.shape[:2]).amin(dim=-1).argmax()] = math.inf
        X = X[hopes.topk(min(WORKING_SET, len(X))).indices]
        mean, covariance = model.joint(X)
        return Rows(X, mean, covariance, model.noise_at(X), weights)
