"""The estimates of a goal's terms as the user stated them, in their own units."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpovs.goals.formula import Floats, Formula
from gpovs.goals.limits import Term
from gpovs.models.goal import GoalBelief, responses_over
from gpovs.models.lattice.item_gp import gp_of
from gpovs.models.lattice.responses import LatticeResponses
from gpovs.models.ratio_ranges import RatioRanges
from gpovs.models.responses import Responses
from gpovs.numerics.threads import tiles_only
from gpovs.observations import Replications
from gpovs.policies.gap import LEVEL
from gpovs.study.results.own_units import agreeing, percentile_estimate, ratio_estimates

# The most replications that a percentile looks at.
_MOST_ALIKE = 100


class Targets:
    """From a goal's belief and the replications that it has seen.

    Attributes:
        terms: The belief's own, each as it is shown.
    """

    def __init__(self, model: GoalBelief, seen: Replications) -> None:
        assert model.reader
        self._model, self._reader, self._X = model, model.reader, seen.X.numpy()
        self._seen, self._outputs = seen, seen.outputs
        self._per = self._reader.denominators(self._X, seen.outputs)
        self.terms = [
            term.as_shown() if term.target and not (per < 0).any() else term
            for term, per in zip(model.terms, self._per, strict=True)
        ]

    @torch.no_grad()
    def estimates(self, X: Tensor) -> Tensor:
        """The mean and the ends of its interval at `q x d` points, `terms x 3 x q`."""
        found = self._of_means_and_ratios(X, self.modelled(X))
        rows = [i for i, term in enumerate(self.terms) if term.target and term.target.percentile]
        scores = self._model.stated_scores(X).numpy() if rows else np.zeros(0)
        for row in rows:
            term, pairs = self.terms[row], zip(X.numpy(), found[row].T, strict=True)
            own = np.transpose([self._percentile(row, *pair) for pair in pairs])
            found[row] = agreeing(own, term.bound, term.sign * scores[row])
        return torch.from_numpy(found)

    @torch.no_grad()
    def modelled(self, X: Tensor) -> Tensor:
        """Those of the means that are modelled, `3 x terms x q`.

        A limit's interval holds its bound just when its probability leaves the verdict open.
        """
        model, count = self._model, len(self._model.limits)
        found = model.responses.stated(X, LEVEL).numpy().copy()
        if count:
            margins = (model.signs[:count, None] * model.stated_scores(X)).numpy()
            bounds = model.responses.bounds[:count, None].numpy()
            agreed = agreeing(found[:, :count], bounds, margins)
            found[:, :count] = np.where(model.counted.numpy()[:, None], agreed, found[:, :count])
        return torch.from_numpy(found)

    def deviations(self, x: Tensor) -> Floats:
        """One replication's standard deviation at the `1 x d` point. A percentile has none."""
        found = self._model.deviations(x).numpy().copy()
        for row, term in enumerate(self.terms):
            if term is not self._model.terms[row] and term.target:
                usual = math.nan if term.target.percentile else self._per[row].mean()
                found[row] /= usual or math.nan
        return found

    def _of_means_and_ratios(self, X: Tensor, modelled: Tensor) -> Floats:
        found = modelled.transpose(0, 1).numpy().copy()
        for rows, denominators in self._denominators:
            for row, per in zip(rows, denominators.estimates(X, LEVEL).unbind(1), strict=True):
                ratios = ratio_estimates(self._model.terms[row].ratio, found[row], per.numpy())
                found[row] = (
                    ratios.clip(*self._ranges[:, row]) if self._per[row].any() else math.nan
                )
        return found

    @cached_property
    def _denominators(self) -> list[tuple[list[int], Responses]]:
        """For each ratio, the rows of its items and a belief about their denominators."""
        groups, space = dict[Formula, list[int]](), self._model.space
        for row, (term, shown) in enumerate(zip(self._model.terms, self.terms, strict=True)):
            if term.target and term.target.per and shown is not term:
                groups.setdefault(term.formula, []).append(row)
        found = []
        for formula, rows in groups.items():
            inputs, split = self._reader.structure(formula) or (None, None)
            prior = responses_over(space, [math.nan] * len(rows))
            if inputs and not split:
                prior = LatticeResponses(gp_of(space, prior.bounds, inputs))
            with tiles_only():
                found.append(
                    (rows, prior.update(self._seen.measuring(torch.tensor(self._per[rows]))))
                )
        return found

    @cached_property
    def _ranges(self) -> Floats:
        """Those to which the ratios have kept, `2 x terms`."""
        values = torch.from_numpy(self._reader.measure(self._X, self._outputs))
        ranges = RatioRanges(self._reader, range(len(values)))
        return ranges.seeing(self._seen.measuring(values)).of_ratios

    @cached_property
    def _shares(self) -> Floats:
        """Each term's mean or ratio at each replication's plan, `terms x n`."""
        modelled = self._model.responses.estimates(self._seen.X, LEVEL)
        return self._of_means_and_ratios(self._seen.X, modelled)[:, 0]

    def _percentile(self, row: int, x: Floats, beyond: Floats) -> Floats:
        term = self.terms[row]
        assert term.target and term.target.percentile
        formula, probability = term.target.percentile
        if np.isnan(beyond).any():
            return beyond
        # The square root evens out the errors of small and large shares.
        unlike = abs(np.sqrt(self._shares[row].clip(min=0)) - math.sqrt(max(beyond[0], 0)))
        order = np.lexsort([unlike, (x != self._X).any(axis=1)])[:_MOST_ALIKE]
        samples = [self._samples(formula, term, self._X[i], self._outputs[i]) for i in order]
        if term.sign < 0:
            return percentile_estimate(samples, probability, term.bound, beyond)
        mean, low, high = -percentile_estimate(
            [-each for each in samples], 1 - probability, -term.bound, beyond
        )
        found = np.array([mean, high, low])
        return found.clip(min=0) if all((each >= 0).all() for each in samples) else found

    def _samples(
        self, formula: Formula, term: Term, x: Floats, outputs: Mapping[str, Any] | None
    ) -> Floats:
        values = np.atleast_2d(formula.samples(x, self._reader.columns([outputs])))
        return values[(term.item or 0) % len(values)]
