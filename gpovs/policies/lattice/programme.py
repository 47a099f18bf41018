"""Plans that change every item at once, from an integer programme over the model.

Its variables are the levels that each axis moves, and for each item the weights of some values of
its inputs, its *options*. The two must agree on the inputs. An output with stated inputs is then
linear in the weights, and any other is taken to be linear in the axes nearby. The model itself
judges the plans afterwards.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.sparse import block_array, csr_array, eye_array
from scipy.special import log_ndtr, stdtrit

from gpovs import constants
from gpovs.models.belief import Belief
from gpovs.models.frontier import WeightedAims
from gpovs.models.goal import GoalBelief
from gpovs.policies.gap import LEVEL, Gap
from gpovs.policies.lattice.item_forecast import ItemForecast
from gpovs.policies.lattice.item_options import ItemOptions
from gpovs.policies.lattice.limit_rows import Rows, limit_rows
from gpovs.policies.working_set import Promise
from gpovs.spaces.lattice.linear import Floats
from gpovs.spaces.space import Coordinates, Space

# The levels over which an output without stated inputs is trusted to be linear.
_REACH = 2
# The penalty for missing a limit by one deviation, as a multiple of the objective's larger slopes.
_PRICE = 100.0
# If failures rule a plan out, these fractions of its steps are tried in turn.
_RETREATS = (1, 1 / 2, 1 / 4, 1 / 8)

# A block for each group of variables: the steps under the key None, and each list's option weights.
_ByVariable = Mapping[ItemOptions | None, Any]


class _Solution(NamedTuple):
    steps: Floats
    gain: float


class _Objective(NamedTuple):
    """`slopes`·steps, plus some lists' items with their weights, within `reach` levels."""

    slopes: Floats
    lists: list[tuple[ItemForecast, Floats]]
    reach: float


class Programme:
    """An integer programme over the plans around the `d` centre, built from the model."""

    def __init__(
        self, space: Space, model: Belief, centre: Coordinates, rng: np.random.Generator
    ) -> None:
        self._space, self._steps, self._model, self._rng = space, space.steps(centre), model, rng
        listed = (gp for gp in model.gps if gp.inputs)
        self._forecasts = {gp: ItemForecast(model, gp, self._steps, rng) for gp in listed}
        self._lists = [each.options for each in self._forecasts.values()]
        self._limits = []
        if isinstance(model, GoalBelief):
            self._limits = list(limit_rows(model, self._steps, self._forecasts, rng))

    def drawn(self, error_scales: Sequence[float]) -> Coordinates:
        """The best plan in each of a few draws of the model, whose errors span these scales."""
        objective = self._objective(self._model)
        error_scales = np.linspace(
            min(error_scales), max(error_scales), constants.PROGRAMMES + 1
        ).tolist()
        carried = any(gp.inputs and gp.inputs.lags for gp in self._forecasts)
        least = 0.0 if carried else constants.LEAST_SAFETY_FACTOR
        safety_factors = self._rng.uniform(
            least, constants.SAFETY_FACTORS[0], len(error_scales)
        ).tolist()
        return self._plans(
            [self._solve(objective, *x) for x in zip(safety_factors, error_scales, strict=True)]
        )

    def with_safety(self, value: Promise, safety_factors: Sequence[float]) -> Coordinates:
        """For each safety factor, the best plan so many standard deviations inside the limits.

        A factor of at least `SAFETY_FACTORS[0]` also bounds the risk of all the limits together.
        """
        objective = self._objective(value if isinstance(value, WeightedAims) else self._model)
        safe = constants.SAFETY_FACTORS[0]
        return self._plans(
            [self._solve(objective, x, 0.0, jointly=x >= safe) for x in safety_factors]
        )

    def gap(self, spread: float) -> Gap:
        """The gap from the best plan's gain, in draws with errors scaled by `spread`.

        A sum over many items is nearly normal, so a few draws give its quantile.
        """
        objective = self._objective(self._model)
        found = (self._solve(objective, 0.0, spread) for _ in range(constants.PROGRAMME_DRAWS))
        gains = np.array([each.gain if each else 0.0 for each in found]).clip(min=0)
        reach = stdtrit(len(gains) - 1, LEVEL) * math.sqrt(1 + 1 / len(gains))
        return Gap(float(gains.mean() + reach * gains.std(ddof=1)), float(gains.mean()))

    def _objective(self, aim: Belief | WeightedAims) -> _Objective:
        items = aim.items(torch.from_numpy(self._steps.here)[None])
        lists = [(self._forecasts[gp], weights[0].numpy()) for gp, weights in items]
        slopes = self._steps.slopes(lambda X: aim.beside_items(torch.tensor(X)).numpy())
        trusted = (self._model.exact or lists) and len(self._forecasts) == len(self._model.gps)
        return _Objective(slopes, lists, math.inf if trusted else _REACH)

    def _plans(self, solutions: list[_Solution | None]) -> Coordinates:
        plans = [self._steps.here[None]]
        for solution in filter(None, solutions):
            rounded = (self._steps.rounded(x * solution.steps, self._rng) for x in _RETREATS)
            plans.append(next(filter(len, map(self._space.feasible, rounded)), plans[0]))
        return np.concatenate(plans)

    def _solve(
        self, objective: _Objective, safety: float, error_scale: float, *, jointly: bool = False
    ) -> _Solution | None:
        """Solve for one safety factor and one draw. The steps may be fractional.

        If `jointly`, the items' limits share a total risk of Φ(−safety), and whole steps are
        sought.
        """
        gains = {None: objective.slopes} | {each: np.zeros(each.size) for each in self._lists}
        for forecast, weights in objective.lists:
            gains[forecast.options] = weights @ forecast.options.changes(
                forecast.means(error_scale)
            )
        true_gains = np.concatenate(list(gains.values()))
        sizes = abs(true_gains[true_gains != 0])
        price = _PRICE * (np.quantile(sizes, 0.9) if len(sizes) else 1.0)
        limits = [each.rows(safety, error_scale) for each in self._limits]
        for each in limits:
            gains[each.options] = gains[each.options] - price * each.misses
        shares = {
            each.options: each.risks / -log_ndtr(safety)
            for each in limits
            if jointly and each.risks is not None
        }
        matrix, low, high = self._constraints(limits, shares)
        prices = np.full(matrix.shape[1] - len(true_gains), -price)
        found = self._steps.best(
            np.concatenate([*gains.values(), prices]),
            matrix,
            low,
            high,
            objective.reach,
            whole=bool(shares),
        )
        if found is None:
            return None
        return _Solution(found[: len(objective.slopes)], true_gains @ found[: len(true_gains)])

    def _constraints(self, limits: list[Rows], shares: _ByVariable) -> tuple[Any, Floats, Floats]:
        """The matrix and its rows' ranges, with the options' `shares` of the risk that is allowed.

        After the steps and the weights, each limit has a variable by which it may be missed, so
        that there is always a solution.
        """
        equal: list[tuple[_ByVariable, Floats]] = []
        for each in self._lists:
            equal.append(({None: each.slopes, each: -each.moves}, np.zeros(each.moves.shape[0])))
            equal.append(({each: each.totals}, np.ones(each.totals.shape[0])))
        at_least: list[tuple[_ByVariable, Floats]] = [
            ({each.options: each.effects}, -each.at_centre) for each in limits
        ]
        if shares:
            at_least.append(({k: csr_array(-v[None]) for k, v in shares.items()}, -np.ones(1)))
        blocks = [[row.get(each) for each in (None, *self._lists)] for row, _ in equal + at_least]
        low = np.concatenate([values for _, values in equal + at_least])
        fixed = sum(len(values) for _, values in equal)
        missed = eye_array(len(low), len(low) - fixed, k=-fixed)
        matrix = block_array([[block_array(blocks), missed]], format="csc")
        return matrix, low, np.where(np.arange(len(low)) < fixed, low, np.inf)
