"""A goal's limits as the linear rows of a programme, in units of about one standard deviation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor
from torch.nn.functional import pad

from gpovs.models.goal import GoalBelief
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.sums import SummedResponses
from gpovs.models.responses import Responses
from gpovs.models.robust.binding import BindingResponses
from gpovs.policies.lattice.item_forecast import ItemForecast
from gpovs.policies.lattice.item_options import ItemOptions
from gpovs.spaces.lattice.linear import Floats
from gpovs.spaces.lattice.steps import Steps

# The score given to a limit that does not count, and a cap on effects, since larger ones only cause
# the solver numerical trouble.
_MET, _LARGEST_EFFECT = 10.0, 50.0


class Rows(NamedTuple):
    """Some limits, as `at_centre` + `effects`·v ≥ 0.

    Attributes:
        options: The options whose weights are v. If None, v holds the axes' steps.
        at_centre: The margin by which each limit is met at the centre.
        effects: `limits x len(v)`.
        misses: For each option, by how much it breaks a limit whatever the other items do.
        risks: For each option, what it adds to −log of the chance of meeting all the limits.
    """

    options: ItemOptions | None
    at_centre: Floats
    effects: csr_array
    misses: Floats | float = 0.0
    risks: Floats | None = None


class _Batch(NamedTuple):
    """A batch of a goal's terms. `counts` is False for aims, and for unattainable limits."""

    responses: Responses
    signs: Tensor
    bias: Tensor
    counts: Tensor

    def scores_and_deviations(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Each term's score and standard deviation at `q x d` points, both `L x q`."""
        scores = self.responses.scores(X, self.signs) - self.bias
        deviations = self.responses.marginals(X)[1].sqrt().clamp_min(1e-300)
        return scores.where(self.counts, _MET), deviations


class LimitRows(ABC):
    @abstractmethod
    def rows(self, safety: float, error_scale: float) -> Rows:
        """The rows with a margin of `safety` deviations, in a draw with errors of this scale."""


def limit_rows(
    model: GoalBelief,
    steps: Steps,
    forecasts: Mapping[LatticeGP, ItemForecast],
    rng: np.random.Generator,
) -> Iterator[LimitRows]:
    """A `LimitRows` for each of the model's batches that holds a limit."""
    batches, aims = model.responses.batches, len(model.terms) - len(model.limits)
    bias, counts = (
        pad(model.selection_bias, (0, 0, 0, aims)),
        pad(model.counted, (0, aims))[:, None],
    )
    sizes = [len(each.bounds) for each in batches]
    columns = (each.split(sizes) for each in (model.signs, bias, counts))
    for batch in map(_Batch, batches, *columns):
        if not batch.counts.any():
            continue
        own = batch.responses
        own = own.pairs if isinstance(own, BindingResponses) else own
        if (forecast := forecasts.get(batch.responses.gps[0])) is None:
            yield _LinearInSteps(batch, steps, rng)
        elif isinstance(own, SummedResponses):
            yield _OnSums(batch, own, forecast, steps)
        else:
            yield _OnEachItem(batch, forecast)


class _OnEachItem(LimitRows):
    """A limit for each item, which follows its own option and those of the items before it."""

    def __init__(self, batch: _Batch, forecast: ItemForecast) -> None:
        self._counts, self._forecast, options = batch.counts, forecast, forecast.options
        self._scores, self._deviations = batch.scores_and_deviations(options.points)
        # A limit's unit is what a step of its own inputs changes, or its deviation if that is more.
        near = options.own(self._scores * self._deviations)
        step = abs(near[:, 1] - near[:, 0])
        self._units = np.maximum(step, self._deviations[:, 0].numpy())[:, None]
        risks = -torch.special.log_ndtr(self._scores).clamp_min(-3)
        own, others = options.own(risks), options.from_others(risks).clip(min=0)
        self._risks = options.coefficients(own, others).sum(axis=0)

    def rows(self, safety: float, error_scale: float) -> Rows:
        options, errors = self._forecast.options, self._forecast.errors(error_scale) * self._counts
        margins = (self._scores - safety) * self._deviations + errors
        own = options.own(margins) / self._units
        others = options.from_others(margins) / self._units[..., None]
        # Penalize failing options, or a mix of one with a generous option would look feasible.
        missed = -(own + others.max(axis=-1).sum(axis=1, keepdims=True))
        misses = options.coefficients((missed > 0) * (1 + missed.clip(max=10))).sum(axis=0)
        effects = (each.clip(-_LARGEST_EFFECT, _LARGEST_EFFECT) for each in (own, others))
        return Rows(options, 0 * own[:, 0], options.coefficients(*effects), misses, self._risks)


class _OnSums(LimitRows):
    """Limits on weighted sums of the items. Their deviations are linear in the items' variances."""

    def __init__(
        self, batch: _Batch, sums: SummedResponses, forecast: ItemForecast, steps: Steps
    ) -> None:
        scores, deviations = batch.scores_and_deviations(torch.from_numpy(steps.here)[None])
        self._scores, self._options = scores[:, 0].numpy(), forecast.options
        scale = batch.signs[:, None] * batch.counts / deviations
        weights = csr_array((scale * sums.weights).numpy())
        self._effects = weights @ forecast.options.changes(forecast.means())
        shares = csr_array((scale**2 * sums.squares / 2).numpy())
        self._uncertainty_effects = shares @ forecast.options.changes(forecast.variances)

    def rows(self, safety: float, error_scale: float) -> Rows:
        """The rows for the sums. They use the items' means, even where a draw is asked for.

        In a draw, every item would take the option whose error happens to free the most room.
        """
        effects = (
            self._effects if error_scale else self._effects - safety * self._uncertainty_effects
        )
        return Rows(self._options, self._scores - safety, effects)


class _LinearInSteps(LimitRows):
    """Limits on outputs that have no inputs of their own."""

    def __init__(self, batch: _Batch, steps: Steps, rng: np.random.Generator) -> None:
        def margins(X: Floats) -> Floats:
            return torch.mul(*batch.scores_and_deviations(torch.tensor(X))).numpy()

        scores, deviations = batch.scores_and_deviations(torch.from_numpy(steps.here)[None])
        self._scores, self._rng = scores[:, 0].numpy(), rng
        self._slopes = csr_array(steps.slopes(margins) * (batch.counts / deviations).numpy())

    def rows(self, safety: float, error_scale: float) -> Rows:
        errors = error_scale * self._rng.standard_normal(len(self._scores))
        return Rows(None, self._scores - safety + errors, self._slopes)
