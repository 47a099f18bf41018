"""The two ways to log KG over a set of choices: the envelope scan, and the closed form."""

from __future__ import annotations

import math

import torch
from botorch.models import SingleTaskGP
from botorch.models.model import Model
from torch import Tensor

from gpovs.acquisition.finite import best_of_others
from gpovs.acquisition.lines import Lines, slope_scales
from gpovs.acquisition.search import Found, Search
from gpovs.errors import InputError
from gpovs.models.belief import Belief
from gpovs.models.factored import Factored, WithPending
from gpovs.models.foreign import PosteriorBlocks, SingleTaskBlocks
from gpovs.models.noise import NoiseFunction
from gpovs.models.selection.independent import IndependentBelief

# A stated noise, or None for the model's own.
Noise = NoiseFunction | None


class GaussianValues:
    """Any Gaussian belief, by the scan of its lines."""

    def __init__(
        self, model: Model, choices: Tensor, negate: bool, noise: Noise, pending: Tensor
    ) -> None:
        belief = _factored(model, choices)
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
        self, model: IndependentBelief, choices: Tensor, negate: bool, noise: Noise, pending: Tensor
    ) -> None:
        model.checked_points("choices", choices)
        model = model if noise is None else model.with_noise(noise)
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
