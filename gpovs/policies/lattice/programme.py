"""Plans that change every item at once, from an integer programme over the model.

Its variables are the levels that each axis moves, and for each item the weights of some values of
its inputs. Those must agree. An output with stated inputs is then linear in the weights, and any
other is taken to be linear in the axes nearby. The model itself judges the plans afterwards.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.sparse import block_array, csr_array, eye_array
from scipy.special import log_ndtr, stdtrit
from torch import Tensor

from gpovs import constants
from gpovs.models.belief import Belief
from gpovs.models.goal import GoalBelief
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.responses import Responses
from gpovs.numerics.linalg import cholesky
from gpovs.policies.gap import LEVEL, Gap
from gpovs.policies.lattice.item_options import ItemOptions
from gpovs.policies.working_set import Promise
from gpovs.spaces.lattice.linear import Floats
from gpovs.spaces.space import Coordinates, Space

# The levels over which an output without stated inputs is trusted to be linear.
_REACH = 2
# What missing a limit by one deviation costs, in the objective's largest slopes.
_PRICE = 100.0


class _Rows(NamedTuple):
    """Limits as at_centre + effects·v ≥ 0, where v holds the steps or one list's weights.

    `failing` marks the options under which a limit cannot be met, and `risks` gives what each adds
    to −log of the chance of meeting them all.
    """

    options: ItemOptions | None
    at_centre: Floats
    effects: Any
    failing: Floats | float = 0.0
    risks: Floats | None = None


# From the deviations to spare and a multiple of the errors' draw to some rows.
_Limits = Callable[[float, float], _Rows]


class Programme:
    """What the model says of the plans around the `d` centre."""

    def __init__(
        self, space: Space, model: Belief, centre: Coordinates, rng: np.random.Generator
    ) -> None:
        self._steps, self._model, self._rng = space.steps(centre), model, rng
        self._here = torch.from_numpy(self._steps.here)[None]
        self._options = {
            gp: ItemOptions(gp.inputs, self._steps, rng) for gp in model.gps if gp.inputs
        }
        self._parts = [_Outlook(gp, self._options[gp], rng, w) for gp, w in model.items(self._here)]
        self._slopes = self._steps.slopes(lambda X: model.beside_items(torch.tensor(X)).numpy())
        known = model.exact or self._parts
        self._reach = math.inf if known and len(self._options) == len(model.gps) else _REACH
        self._limits = list(self._limits_of(model)) if isinstance(model, GoalBelief) else []

    def drawn(self, heats: Sequence[float]) -> Coordinates:
        """The best plan in one draw of the model for each of a few heats, which scale the errors."""
        heats = np.linspace(min(heats), max(heats), constants.PROGRAMMES + 1).tolist()
        spares = self._rng.uniform(0, constants.SAFE_SPARES[0], len(heats)).tolist()
        return self._plans([self._solved(*pair) for pair in zip(spares, heats, strict=True)])

    def sparing(self, value: Promise, spares: Sequence[float]) -> Coordinates:
        """The best with so many deviations to spare. From a safe number on, that is of them all."""
        sure = constants.SAFE_SPARES[0]
        return self._plans([self._solved(each, 0.0, sure=each >= sure) for each in spares])

    def gap(self, spread: float) -> Gap:
        """What the best plan gains, in draws whose errors are times `spread`.

        A sum over many items is nearly normal, so a few draws give its quantile.
        """
        found = (self._solved(0.0, spread) for _ in range(constants.PROGRAMME_DRAWS))
        gains = np.array([each[1] if each else 0.0 for each in found]).clip(min=0)
        reach = stdtrit(len(gains) - 1, LEVEL) * math.sqrt(1 + 1 / len(gains))
        return Gap(float(gains.mean() + reach * gains.std(ddof=1)), float(gains.mean()))

    def _plans(self, solved: list[tuple[Floats, float] | None]) -> Coordinates:
        found = [self._steps.rounded(each[0], self._rng) for each in solved if each]
        return np.concatenate([self._steps.here[None], *found])

    def _solved(
        self, spare: float, heat: float, *, sure: bool = False
    ) -> tuple[Floats, float] | None:
        """The steps and their gain. They are whole only where many limits share a `sure` risk."""
        lists, limits = list(self._options.values()), [each(spare, heat) for each in self._limits]
        gains = {None: self._slopes} | {each: np.zeros(each.size) for each in lists}
        for part in self._parts:
            gains[part.options] = part.weights[0] @ part.options.changes(part.means(heat))
        plain, d = np.concatenate(list(gains.values())), len(self._slopes)
        price = _PRICE * (np.quantile(abs(plain[plain != 0]), 0.9) if plain.any() else 1.0)

        def placed(options: ItemOptions | None, block: Any, steps: Any = None) -> list[Any]:
            blocks = [block if options is each else None for each in (None, *lists)]
            return [blocks[0] if steps is None else steps, *blocks[1:]]

        links = [placed(each, -each.moves, each.slopes) for each in lists]
        totals = [placed(each, each.totals) for each in lists]
        rows = [placed(each.options, csr_array(each.effects)) for each in limits]
        needs = [-each.at_centre for each in limits]
        for each in limits:
            gains[each.options] = gains[each.options] - price * each.failing
        if sure and (
            risks := {each.options: each.risks for each in limits if each.risks is not None}
        ):
            allowed = -log_ndtr(spare)
            rows.append(
                [csr_array(-risks[k][None] / allowed) if k in risks else None for k in gains]
            )
            needs.append(-np.ones(1))
        equal = np.concatenate(
            [
                np.full(getattr(each, name).shape[0], value)
                for name, value in (("moves", 0.0), ("totals", 1.0))
                for each in lists
            ]
        )
        need = np.concatenate([np.zeros(0), *needs])
        # Each limit may be missed at a price, so that there is always a solution.
        matrix = block_array([*links, *totals, *rows], format="csr")
        slack = eye_array(matrix.shape[0], len(need), k=-len(equal))
        found = self._steps.best(
            np.concatenate([*gains.values(), np.full(len(need), -price)]),
            block_array([[matrix, slack]], format="csc"),
            np.r_[equal, need],
            np.r_[equal, np.full(len(need), np.inf)],
            self._reach,
            whole=sure and any(each.risks is not None for each in limits),
        )
        return None if found is None else (found[:d], float(plain @ found[: len(plain)]))

    def _limits_of(self, model: GoalBelief) -> Iterator[_Limits]:
        first = 0
        for batch in model.responses.batches:
            terms, first = slice(first, first + len(batch.bounds)), first + len(batch.bounds)
            (gp,), given = (
                batch.gps,
                (model.signs[terms], model.luck[terms], model.set_aside[terms]),
            )
            if gp not in self._options:
                yield self._linear(_Scores(batch, *given))
            elif (weights := getattr(batch, "weights", None)) is None:
                yield self._by_item(
                    _Scores(batch, *given), _Outlook(gp, self._options[gp], self._rng)
                )
            else:
                outlook = _Outlook(gp, self._options[gp], self._rng, weights * given[0][:, None])
                yield self._summed(_Scores(batch, *given), outlook, batch.squares.numpy())

    def _by_item(self, scores: _Scores, outlook: _Outlook) -> _Limits:
        options = outlook.options
        found, deviations = scores.at(options.points)
        # A limit's unit is what a step of its own inputs changes, or its deviation if that is more.
        near = options.own(found * deviations)
        units = np.maximum(abs(near[:, 1] - near[:, 0]), deviations[:, 0].numpy())[:, None] + 1e-300
        risks = -torch.special.log_ndtr(found).clamp_min(-3)
        risks = options.spread(options.own(risks), options.from_others(risks).clip(min=0))

        def rows(spare: float, heat: float) -> _Rows:
            margins = (found - spare) * deviations + outlook.errors(heat) * scores.counting
            own, others = (
                options.own(margins) / units,
                options.from_others(margins) / units[..., None],
            )
            missed = -(own + others.max(axis=-1).sum(axis=1, keepdims=True))
            failing = options.spread((missed > 0) * (1 + missed.clip(max=10))).sum(axis=0)
            effects = options.spread(own.clip(-50, 50), others.clip(-50, 50))
            return _Rows(options, np.zeros(len(own)), effects, failing, risks.sum(axis=0))

        return rows

    def _summed(self, scores: _Scores, outlook: _Outlook, squares: Floats) -> _Limits:
        (found, deviations), options = (
            (each.numpy() for each in scores.at(self._here)),
            outlook.options,
        )
        deviations, counting = deviations.clip(min=1e-300), scores.counting.numpy()
        variances = csr_array(squares / (2 * deviations**2)) @ options.changes(outlook.variances)
        weights = csr_array(outlook.weights * counting / deviations)

        def rows(spare: float, heat: float) -> _Rows:
            means = outlook.means(heat)
            shift = weights @ (means - outlook.means(0))[:, 0].numpy()
            effects = weights @ options.changes(means) - spare * variances
            return _Rows(options, found[:, 0] - spare + shift, effects)

        return rows

    def _linear(self, scores: _Scores) -> _Limits:
        found, deviations = (each.numpy() for each in scores.at(self._here))
        margins = self._steps.slopes(lambda X: math.prod(scores.at(torch.tensor(X))).numpy())
        slopes = margins / deviations.clip(min=1e-300) * scores.counting.numpy()

        def rows(spare: float, heat: float) -> _Rows:
            return _Rows(
                None, found[:, 0] - spare + heat * self._rng.standard_normal(len(found)), slopes
            )

        return rows


class _Scores:
    """One batch's limits, with a goal's signs, luck and limits set aside."""

    def __init__(self, batch: Responses, signs: Tensor, luck: Tensor, set_aside: Tensor) -> None:
        self._batch, self._signs, self._luck = batch, signs, luck
        self.counting = (~set_aside).double()[:, None]

    def at(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The scores and the standard deviations, both `L x q`."""
        scores = (self._batch.scores(X, self._signs) - self._luck).where(self.counting > 0, 10.0)
        return scores, self._batch.marginals(X)[1].sqrt()


class _Outlook:
    """A GP's outputs at its options' points, `L x points`. Sums take them with `T x L` weights."""

    def __init__(
        self,
        gp: LatticeGP,
        options: ItemOptions,
        rng: np.random.Generator,
        weights: Tensor | None = None,
    ) -> None:
        self._gp, self.options, self._rng = gp, options, rng
        self.weights = np.zeros((0, 0)) if weights is None else weights.numpy()
        self._f, self._variances = gp.latent_marginals(options.points)

    @cached_property
    def _root(self) -> Tensor:
        return cholesky(
            self._gp.latent_joint(self.options.points)[1],
            self._gp.kernel.variances(self.options.points).amax(-1)[:, None, None],
        )

    def errors(self, heat: float) -> Tensor | float:
        """A draw of f's, times `heat`."""
        if not heat:
            return 0.0
        normals = torch.from_numpy(self._rng.standard_normal((*self._f.shape, 1)))
        return heat * (self._root @ normals)[..., 0]

    def means(self, heat: float) -> Tensor:
        """In the user's units, with such a draw."""
        return self._gp.in_units(self.options.points, self._f + self.errors(heat))[0]

    @property
    def variances(self) -> Tensor:
        slopes = self._gp.in_units(self.options.points, self._f)[1]
        return self._variances * (1.0 if slopes is None else slopes**2)
