"""The belief of a study in which more than the objective matters."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import torch
from linear_operator.operators import LinearOperator
from torch import Tensor
from torch.special import log_ndtr

from gpovs import constants
from gpovs.goals.formula import Floats
from gpovs.goals.reader import Reader
from gpovs.models.belief import Belief
from gpovs.models.claims import UNFINISHED, Claims
from gpovs.models.expression import Expression
from gpovs.models.factored import Factored, Unfactored
from gpovs.models.finite import FiniteBelief
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.joined import responses_of
from gpovs.models.lattice.records import one_output
from gpovs.models.lattice.responses import LatticeResponses
from gpovs.models.lattice.structure_notes import findings
from gpovs.models.limit_bias import limit_bias
from gpovs.models.responses import CERTAIN, Joint, Responses
from gpovs.models.selection.independent import PILOT
from gpovs.models.selection.responses import ListResponses
from gpovs.numerics.linalg import correlations, draw_normal
from gpovs.observations import Observations, Replications
from gpovs.spaces.space import Coordinates, Space

_PROBED = 20
# Only the limits that are likeliest to fail are drawn.
_MOST_LIMITS_DRAWN = 30


def responses_over(space: Space, bounds: Sequence[float], lists: Sequence[str] = ()) -> Responses:
    """The prior about some outputs, each with its limit or NaN, and the name of its list."""
    limits = torch.tensor(bounds, dtype=torch.float64)
    if space.spatial:
        return LatticeResponses.prior(space, limits, lists)
    return ListResponses(space, limits)


class Known(Belief):
    """An objective that is a known function of the point. An `expression` gives it gradients."""

    likelihood = None

    def __init__(
        self, function: Callable[[Coordinates], Floats], space: Space, expression: Expression | None
    ) -> None:
        super().__init__()
        self._function, self._expression, self._sign = function, expression, 1.0
        self._batch_shape = torch.Size()
        self.observations = Observations.empty(len(space.names))

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        if self._expression and X.requires_grad:
            values = self._expression.known(X)
        else:
            values = torch.tensor(self._function(X.detach().reshape(-1, X.shape[-1]).numpy()))
        shape = np.broadcast_shapes(X.shape[:-1], (*self._batch_shape, 1))
        mean = self._sign * values.reshape(X.shape[:-1]).expand(shape)
        return mean, torch.zeros_like(mean)

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor]:
        mean, variance = self.marginals(X)
        return mean, variance.diag_embed()

    def noise_at(self, X: Tensor) -> Tensor:
        return X.new_zeros(X.shape[:-1])

    def condition(self, observations: Observations) -> Self:
        shape = torch.Size(np.broadcast_shapes(self._batch_shape, observations.batch_shape))
        return self._replace(_batch_shape=shape)

    @property
    def batch_shape(self) -> torch.Size:
        return self._batch_shape

    @property
    def shares_streams(self) -> bool:
        return True

    @property
    def exact(self) -> bool:
        return True

    def factored(self) -> Factored:
        return Unfactored(self.marginals, lambda X: X.new_zeros(len(X), len(X)), self.noise_at)

    def negated(self) -> Self:
        return self._replace(_sign=-self._sign)

    def check_space(self, space: Space) -> None:
        pass


class GoalBelief(Belief):
    """The objective's belief, and `responses` for the goal's other terms.

    As a BoTorch model it is the objective's belief. Only that is negated in a study that minimizes.

    Args:
        objective: Its prior.
        space: What is decided.
        reader: The goal. It is None until a first result has shown what the outputs are.
    """

    likelihood = None

    objective: Belief
    responses: Responses

    def __init__(self, objective: Belief, space: Space, reader: Reader | None) -> None:
        super().__init__()
        self.objective, self.space, self.reader = objective, space, reader
        self.terms = reader.terms if reader else ()
        self.limits = reader.limits if reader else ()
        if reader and space.spatial:
            self.responses = responses_of(reader)
        else:
            self.responses = responses_over(space, [t.bound for t in self.terms] or [math.nan])
        self.signs = torch.tensor([term.sign for term in self.terms], dtype=torch.float64)
        # The limits that no decision can move. A search treats them as met.
        self.unattainable = torch.zeros(len(self.limits), dtype=torch.bool)
        # For each limit on a ratio, its denominator's total, and whether it has had no demand.
        self.demands = torch.zeros(len(self.limits), dtype=torch.float64)
        self.idle = torch.zeros_like(self.unattainable)
        # The amount by which each score is lowered, and the replications when it was measured.
        self.selection_bias, self._bias_measured_at = torch.zeros(len(self.limits), 1).double(), 0.0
        self.observations = Observations.empty(len(space.names))
        self._first_aim = self._place_of_first_aim()
        self._points = None if space.spatial else space.points()

    @property
    def exact(self) -> bool:
        return self.objective.exact

    @property
    def shares_streams(self) -> bool:
        """Whether different points may run on one stream, which the objective's GP must allow."""
        models = self.objective, *self.responses.gps
        return self.space.spatial and all(each.shares_streams for each in models)

    @property
    def gps(self) -> list[LatticeGP]:
        return [*self.objective.gps, *self.responses.gps]

    def items(self, x: Tensor) -> list[tuple[LatticeGP, Tensor]]:
        return self.objective.items(x)

    def beside_items(self, X: Tensor) -> Tensor:
        return self.objective.beside_items(X)

    def scores(self, X: Tensor) -> Tensor:
        if not self.limits:
            return super().scores(X)
        return self._adjusted(self.responses.scores(X, self.signs))

    def stated_scores(self, X: Tensor) -> Tensor:
        """The `scores` that a user is shown, which take more work and use monotonicity."""
        return self._adjusted(self.responses.stated_scores(X, self.signs))

    def stated_chances(self, X: Tensor) -> Tensor:
        return log_ndtr(self.stated_scores(X)).sum(dim=0).exp()

    def _adjusted(self, scores: Tensor) -> Tensor:
        scores = scores[: len(self.limits)]
        scores = scores.where(scores.abs() >= CERTAIN, scores - self.selection_bias)
        return scores.masked_fill(~self.counted[:, None], CERTAIN)

    @property
    def counted(self) -> Tensor:
        """A mask of the limits in force: those neither unattainable, nor on a ratio of 0 to 0."""
        return ~(self.unattainable | self.idle)

    @property
    def scales(self) -> Tensor:
        """For each limit, the factor from its units as written to those of its modelled term.

        It is the mean denominator for a ratio, and otherwise 1.
        """
        written = [bool(term.target and term.target.as_written) for term in self.limits]
        means = self.demands / self.observations.counts.sum()
        return means.where(torch.tensor(written, dtype=torch.bool) & (means > 0), 1.0)

    @torch.no_grad()
    def deviations(self, x: Tensor) -> Tensor:
        """One replication's standard deviation for each term, at the `1 x d` point."""
        mean, _, noise = self.responses.joint(x)
        step, in_units = 1e-3 * noise.sqrt(), self.responses.in_units
        return 500 * (in_units(mean + step) - in_units(mean - step))[:, 0]

    def solvable(self) -> Self:
        """The same belief, with the limits that no decision can meet counted as met.

        Such a limit clearly fails at the points tried, by an amount that hardly varies: by under a
        quarter of itself, or by less than the width of one estimate's interval.
        """
        count, tried = len(self.limits), self.observations.X
        if self.pilot_size or not count or self.unattainable.any():
            return self
        # The earliest points are the most spread out, and the latest the nearest to feasible.
        X, signs = torch.cat([tried[:_PROBED], tried[-_PROBED:]]), self.signs[:count, None]
        bounds = self.responses.bounds[:count, None]
        means = self.responses.in_units(self.responses.means(X))[:count]
        if not (signs * (bounds - means) > 0).all(dim=1).any():
            return self
        missed = signs * (bounds - self.responses.estimates(X, 0.95)[:, :count])
        least, most = missed[0].aminmax(dim=1)
        flat = most - least <= (least / 4).maximum((missed[1] - missed[2]).abs().median(1).values)
        flat &= ~self.idle
        return self._replace(unattainable=flat & (missed.amin(dim=0).median(dim=1).values > 0))

    def margins(self, X: Tensor) -> Joint:
        if not self.limits:
            return super().margins(X)
        mean, covariance, noise = self.responses.joint(X)
        found = self.signs[:, None] * (mean - self.responses.edges(self.signs))
        rows = self.counted.nonzero()[:, 0]
        return Joint(found.nan_to_num(0.0, 1e100, -1e100)[rows], covariance[rows], noise[rows])

    def feasible_draws(self, X: Tensor, count: int, rng: np.random.Generator) -> Tensor:
        scores, met = self.scores(X), super().feasible_draws(X, count, rng)
        order = log_ndtr(scores).clamp_min(-5).sum(dim=1).argsort()
        if not self.space.spatial:
            # A list's alternatives are independent, so thousands of them need no covariance matrix.
            for row in order[:_MOST_LIMITS_DRAWN].tolist():
                met &= scores[row] + torch.from_numpy(rng.standard_normal(met.shape)) >= 0
            return met
        covariances = self.responses.joint(X).covariance
        for row in order[:_MOST_LIMITS_DRAWN].tolist():
            related = correlations(covariances[row])
            met &= draw_normal(scores[row].expand(count, -1), related, rng) >= 0
        return met

    def shortfalls(self, X: Tensor) -> Tensor:
        count = len(self.limits)
        means = self.responses.in_units(self.responses.means(X))[:count]
        signs, bounds = X.new_tensor([[term.sign, term.bound] for term in self.limits]).T[..., None]
        missed = (signs * (bounds - means)).clamp_min(0) * self.counted[:, None]
        sizes = bounds.abs().where(bounds != 0, missed.mean(dim=1, keepdim=True))
        return (missed / sizes.clamp_min(1e-300)).sum(dim=0)

    def promise(self, X: Tensor) -> Tensor:
        return self.objective.promise(X)

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor | LinearOperator]:
        return self.objective.joint(X)

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        return self.objective.marginals(X)

    def interval(self, X: Tensor, level: float) -> tuple[Tensor, Tensor]:
        return self.objective.interval(X, level)

    def draws(self, X: Tensor, count: int, spread: float, rng: np.random.Generator) -> Tensor:
        return self.objective.draws(X, count, spread, rng)

    def noise_at(self, X: Tensor) -> Tensor:
        return self.objective.noise_at(X)

    def factored(self) -> Factored:
        if self.objective.gaussian and self.space.spatial:
            return self.objective.factored()
        return Unfactored(self.marginals, lambda X: self.joint(X)[1].to_dense(), self.noise_at)

    @property
    def details(self) -> list[str]:
        return list(dict.fromkeys([*self.objective.details, *findings(self.responses.gps)]))

    @property
    def claims(self) -> Claims:
        return self.objective.claims

    @property
    def batch_shape(self) -> torch.Size:
        return self.objective.batch_shape

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: object
    ) -> Any:
        return self._replace(objective=self.objective.condition_on_observations(X, Y, noise))

    def condition(self, observations: Observations) -> Self:
        return self._seeing(self.objective.condition(observations), observations)

    def update(self, observations: Observations) -> Self:
        objective = self.objective if self._first_aim else self.objective.update(observations)
        model = self._seeing(objective, observations)
        due = model.fitted_at >= constants.ADDITIVE_REFIT * self._bias_measured_at
        return model._with_selection_bias() if due else model

    @torch.no_grad()
    def _with_selection_bias(self) -> Self:
        """The belief with its `limit_bias` measured among the tried plans that could be chosen."""
        X, count = self.observations.X, len(self.limits)
        # On few axes the results fix the prior well, so the probabilities need no correction.
        if not (self.space.wide and count == len(self.terms) > 0) or self.pilot_size:
            return self
        if all(gp.inputs for gp in self.responses.gps):
            return self  # Their prior is fitted to all the items, so selection biases it less.
        scores, worths = self.responses.scores(X, self.signs), self.promise(X)
        chances = log_ndtr(scores).sum(dim=0)
        sure = worths[chances >= math.log(constants.SURE)]
        chances[worths < (sure.max() if len(sure) else -math.inf)] = -math.inf
        rows = chances.topk(min(constants.CONTENDERS, len(X))).indices
        bias = limit_bias(scores[:, rows], self.responses.joint(X[rows]).covariance, worths[rows])
        return self._replace(selection_bias=bias[:, None], _bias_measured_at=self.fitted_at)

    def _place_of_first_aim(self) -> tuple[int, int] | None:
        """The batch and the output at which `responses` models a trade-off's first aim, if any."""
        place, traded = len(self.limits), len(self.terms) > len(self.limits)
        for number, batch in enumerate(self.responses.batches if traded and not self.exact else ()):
            if place < len(batch.bounds):
                return (number, place) if batch.gps and not batch.gps[0].inputs else None
            place -= len(batch.bounds)
        return None

    def _seeing(self, objective: Belief, new: Observations) -> Self:
        # Plain `Observations` hold the objective alone, so they cannot update `responses`.
        if not isinstance(new, Replications) or self.reader is None:
            return self._replace(objective=objective)
        values = torch.from_numpy(self.reader.measure(new.X.numpy(), new.outputs))
        count, first = len(self.limits), not len(self.observations)
        per = torch.from_numpy(self.reader.denominators(new.X.numpy(), new.outputs))[:count]
        return self._replace(
            objective=objective,
            demands=self.demands + per.sum(dim=1),
            idle=(self.idle | first) & ((per == 0) & (values[:count] == 0)).all(dim=1),
            responses=self.responses.update(new.measuring(values)),
            observations=self.observations.joined(new).pooled(),
            fitted_at=self.space.spatial * (self.fitted_at + len(new)),
        )

    def refitted(self) -> Self:
        responses = self.responses.refitted()
        if not self._first_aim:
            model = self._replace(objective=self.objective.refitted(), responses=responses)
            return model._with_selection_bias()
        aim = one_output(responses.gps[self._first_aim[0]], self._first_aim[1])
        aim = aim if self.objective.sign > 0 else aim.negated()
        return self._replace(objective=aim, responses=responses)

    def with_objective(self, objective: Belief) -> Self:
        return self._replace(objective=objective)

    @property
    def of_total(self) -> Belief:
        return self.objective.of_total

    def negated(self) -> Self:
        return self._replace(objective=self.objective.negated())

    def restricted(self, kept: Tensor) -> Self:
        return self._replace(
            objective=self.objective.restricted(kept),
            responses=self.responses.restricted(kept),
            _points=None if self._points is None else self._points[kept],
        )

    def check_space(self, space: Space) -> None:
        self.objective.check_space(space)

    @property
    def work(self) -> float:
        return self.space.spatial * (self.objective.work + self.responses.work)

    @property
    def least_counts(self) -> Tensor | None:
        """For a list, the size of each alternative's pilot, `k`. It is None on a lattice."""
        if self._points is None:
            return None
        parts = [self.objective, *vars(self.responses).get("parts", ())]
        needs = [part.least_counts() for part in parts if isinstance(part, FiniteBelief)]
        first = self._points.new_full((len(self._points),), 2 if self.reader else PILOT)
        return torch.stack([first, *needs]).amax(dim=0)

    @property
    def pilot_size(self) -> int:
        if self._points is None or (least := self.least_counts) is None:
            return self.responses.pilot_size
        return round((least - self.observations.counts_at(self._points)).clamp_min(0).sum().item())

    @property
    def caveat(self) -> str:
        if self.pilot_size:
            return UNFINISHED
        return "The figures are approximate: they rest on a model fitted to each output."
