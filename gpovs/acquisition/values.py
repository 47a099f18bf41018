"""The two ways to log KG over a set of choices: the envelope scan, and the closed form."""

from __future__ import annotations

import math
from typing import Any

import torch
from torch import Tensor

from gpovs.acquisition.finite import best_of_others
from gpovs.acquisition.lines import Lines, slope_scales
from gpovs.acquisition.search import Found, Search
from gpovs.errors import InputError
from gpovs.models import IndependentNormal
from gpovs.models.belief import Belief
from gpovs.models.factored import Factored, WithPending
from gpovs.models.foreign import PosteriorBlocks, SingleTaskBlocks
from gpovs.models.noise import NoiseFunction

# A stated noise, or None for the model's own.
Noise = NoiseFunction | None


class GaussianValues:
    """Any Gaussian belief, by the scan of its lines."""

    def __init__(
        self, model: Any, choices: Tensor, negate: bool, noise: Noise, pending: Tensor
    ) -> None:
        belief = _factored(model)
        self._noise = noise or belief.noise_at
        if len(pending):
            belief = WithPending(belief, pending, self._noise)
        moments = belief.at(choices)
        self._lines = Lines(belief, moments, -moments.mean if negate else moments.mean)

    def at(self, X: Tensor) -> Tensor:
        """log KG at `m x d` candidates: `m`."""
        candidates = self._lines.belief.at(X)
        return self._lines.log_kg(candidates, slope_scales(candidates.variance, self._noise(X)))

    def best(self, effort: float) -> Found:
        choices = self._lines.choices
        scales = slope_scales(choices.variance, self._noise(choices.X))
        return Search(self._lines, scales).prove(effort)


class IndependentValues:
    """An independent belief, where a replication moves one line only."""

    def __init__(
        self, model: Any, choices: Tensor, negate: bool, noise: Noise, pending: Tensor
    ) -> None:
        if noise is not None:
            if not isinstance(model, IndependentNormal):
                raise InputError(f"A {type(model).__name__} sets its own noise. Leave noise out.")
            mean, variance = model.moments()
            prior = {"prior_mean": mean, "prior_variance": variance, "noise": noise(model.points)}
            model = model._replace(**prior, observations=model.observations.none(model.points))
        model = (model.negated() if negate else model).expecting(pending)
        self._index_of, self._choices = model.index_of, choices
        offered = torch.zeros(len(model.points), dtype=torch.bool)
        offered[model.index_of(choices)] = True
        rivals = best_of_others(model.merits().masked_fill(~offered, -math.inf))
        self._values = model.log_gain(rivals, 1).masked_fill(~offered, -math.inf)

    def at(self, X: Tensor) -> Tensor:
        return self._values[self._index_of(X)]

    def best(self, effort: float) -> Found:
        values = self.at(self._choices)
        return Found(int(values.argmax()), float(values.max()), float(values.max()))


def _factored(model: Any) -> Factored:
    if isinstance(model, Belief):
        return model.factored()
    return SingleTaskBlocks(model) if SingleTaskBlocks.suits(model) else PosteriorBlocks(model)
