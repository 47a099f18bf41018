"""KG for the best mean: by the envelope of lines, or for independent beliefs, in closed form."""

from __future__ import annotations

import math
from typing import Self

import torch
from botorch.models import SingleTaskGP
from botorch.models.model import Model
from torch import Tensor

from gpovs import constants
from gpovs.acquisition.by_part import ByPart
from gpovs.acquisition.finite import best_of_others
from gpovs.acquisition.lines import Lines, log_sloped_rise, slope_scales
from gpovs.acquisition.preposterior import Preposterior
from gpovs.acquisition.search import Found, Search
from gpovs.acquisition.values import Values
from gpovs.errors import InputError
from gpovs.models.belief import Belief
from gpovs.models.factored import Factored
from gpovs.models.foreign import PosteriorBlocks, SingleTaskBlocks
from gpovs.models.noise import NoiseFunction
from gpovs.models.ranking import in_order, log_improvement
from gpovs.models.selection.independent import IndependentBelief

# The most slopes held in memory at once.
_TILE = 2**21


def best_mean(
    model: Model, choices: Tensor, sign: float, noise: NoiseFunction | None, replications: int
) -> Values:
    """KG for maximizing `sign` times the model's outcome, by the method that suits the model."""
    if isinstance(model, IndependentBelief):
        return ClosedForm(model, choices, sign, noise, replications)
    belief = _factored(model, choices)
    ahead = Preposterior(belief, choices, noise, replications)
    if ahead.choices.mean.ndim == 1:
        return Envelope(ahead, sign)
    if noise is not None:
        raise InputError("This model has a noise for each part of its sum. Leave out noise=.")
    # For a sum there are no bounds to prune by, so keep only the choices that could gain most.
    means, variances = sign * ahead.choices.mean.sum(dim=0), ahead.choices.variance.sum(dim=0)
    gains = log_improvement(means - means.max(), variances)
    by_part = isinstance(model, Belief) and model.has_items and len(ahead.choices.mean) > 1
    most = constants.CONTENDERS if by_part else constants.RIVALS
    rows = in_order(means.argmax()[None], gains.topk(min(most, len(means))).indices)
    rows = rows.sort().values
    if len(rows) < len(choices):
        ahead = Preposterior(belief, choices[rows], None, replications)
    return (ByPart if by_part else ProjectedEnvelope)(ahead, sign, rows)


class Envelope(Values):
    """KG for any Gaussian belief, from the upper envelope of lines. Exact without a link."""

    shortlist = 96

    def __init__(self, ahead: Preposterior, sign: float) -> None:
        self.means, self.exact = sign * ahead.choices.mean, ahead.belief.exact
        self.rows, self.leader = torch.arange(len(self.means)), int(self.means.argmax())
        self._read(ahead)

    def _read(self, ahead: Preposterior) -> None:
        self.ahead, self._objective = {"objective": ahead}, ahead
        self._lines = self._scouts = Lines(ahead.belief, ahead.choices, self.means)

    def expecting(self, X: Tensor, streams: Tensor) -> Self:
        other = super().expecting(X, streams)
        other._read(other.ahead["objective"])
        return other

    def at(self, candidates: Tensor, streams: Tensor) -> Tensor:
        return self._over(self._lines, candidates, streams)

    def screen(self, candidates: Tensor, streams: Tensor) -> Tensor:
        return self._over(self._scouts, candidates, streams)

    def _over(self, lines: Lines, candidates: Tensor, streams: Tensor) -> Tensor:
        outcomes = self._objective.outcomes(candidates, streams)
        return lines.log_kg(outcomes, slope_scales(outcomes.variance, 0.0))

    def best(self, effort: float) -> tuple[Found, Tensor]:
        ahead = self._objective
        search = Search(self._lines, slope_scales(ahead.choices.variance, ahead.error_variances()))
        self._scouts = search.scouts
        # Always shortlist the likeliest winners. On a stream already in use they can be the most
        # informative, even where their KG on a fresh stream is low.
        winners = search.scouts.order[: self.shortlist // 2]
        return search.prove(effort), search.floors.index_fill(0, winners, math.inf)


class ProjectedEnvelope(Values):
    """KG for a sum of independent parts, as if only one weighted sum of their results were seen."""

    def __init__(self, ahead: Preposterior, sign: float, rows: Tensor) -> None:
        self.ahead, self.means = {"objective": ahead}, sign * ahead.choices.mean.sum(dim=0)
        self._order = self.means.argsort(descending=True, stable=True)
        self.rows, self.leader = rows, int(self._order[0])

    def at(self, candidates: Tensor, streams: Tensor) -> Tensor:
        ahead, order = self.ahead["objective"], self._order
        size = max(1, _TILE // ahead.choices.mean.numel())
        tiles = zip(candidates.split(size), streams.split(size), strict=True)
        slopes = (ahead.summed_slopes(*tile, self.leader)[:, order] for tile in tiles)
        return torch.cat([log_sloped_rise(self.means[order], each) for each in slopes])


class ClosedForm(Values):
    """KG for an independent belief, in closed form, since a replication moves only one line."""

    exact = True

    def __init__(
        self,
        model: IndependentBelief,
        choices: Tensor,
        sign: float,
        noise: NoiseFunction | None,
        replications: int,
    ) -> None:
        model.checked_points("choices", choices)
        model = model if noise is None else model.with_noise(noise)
        self._model = model.negated() if sign < 0 else model
        self._choices, self._replications = choices, replications
        self.rows, self._values = torch.arange(len(choices)), self._given(self._model)

    def _given(self, model: IndependentBelief) -> Tensor:
        offered = torch.zeros(len(model.points), dtype=torch.bool)
        offered[model.index_of(self._choices)] = True
        rivals = best_of_others(model.merits().masked_fill(~offered, -math.inf))
        return model.log_gain(rivals, self._replications).masked_fill(~offered, -math.inf)

    def expecting(self, X: Tensor, streams: Tensor) -> Self:
        other = super().expecting(X, streams)
        other._values = self._given(self._model.expecting(X))
        return other

    def at(self, candidates: Tensor, streams: Tensor) -> Tensor:
        X = self._choices[candidates] if candidates.ndim == 1 else candidates
        return self._values[self._model.index_of(X)]

    def best(self, effort: float) -> tuple[Found, Tensor]:
        found, values = super().best(effort)
        return Found(found.index, found.log_value, found.log_value), values


def _factored(model: Model, choices: Tensor) -> Factored:
    if isinstance(model, Belief):
        model.checked_points("choices", choices)
        return model.factored()
    # In evaluation mode `train_inputs` are transformed, and the originals are kept aside.
    trained_on = getattr(model, "_original_train_inputs", None)
    if trained_on is None and isinstance(model, SingleTaskGP):
        (trained_on,) = model.train_inputs
    if trained_on is not None and trained_on.shape[-1] != choices.shape[-1]:
        raise InputError(
            f"choices has shape {tuple(choices.shape)}, but the model's points have "
            f"{trained_on.shape[-1]} columns."
        )
    return SingleTaskBlocks(model) if SingleTaskBlocks.suits(model) else PosteriorBlocks(model)
