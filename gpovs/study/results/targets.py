"""The estimates of a goal's terms as the user stated them, in their own units."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gpovs.goals.formula import Floats, Formula
from gpovs.models.goal import GoalBelief, responses_over
from gpovs.models.lattice.item_gp import gp_of
from gpovs.models.lattice.responses import LatticeResponses
from gpovs.models.ratio_ranges import RatioRanges
from gpovs.models.responses import Responses
from gpovs.numerics.threads import tiles_only
from gpovs.observations import Replications
from gpovs.policies.gap import LEVEL
from gpovs.study.results.own_units import consistent_with_scores, ratio_estimates
from gpovs.study.results.percentiles import percentile_estimate, thresholds_among


class Targets:
    """Estimates of a goal's terms, from its belief and the replications that it has seen.

    Attributes:
        terms: The belief's terms, each in the form in which it is shown to the user.
    """

    def __init__(self, model: GoalBelief, seen: Replications) -> None:
        assert model.reader
        self._model, self._reader, self._X = model, model.reader, seen.X.numpy()
        self._seen, self._outputs = seen, seen.outputs
        self._per = self._reader.denominators(self._X, seen.outputs)
        self._shares = dict[tuple[float, ...], tuple[Floats, Responses]]()
        self.terms = [
            term.as_shown() if term.target and not (per < 0).any() else term
            for term, per in zip(model.terms, self._per, strict=True)
        ]

    @torch.no_grad()
    def estimates(self, X: Tensor) -> Tensor:
        """The mean and the ends of its interval at `q x d` points, `terms x 3 x q`."""
        found = self._of_means_and_ratios(X, self.modelled(X))
        for rows in self._groups(percentiles=True):
            known = ~np.isnan(found[rows, :1]) & self._per[rows, None].any(-1, keepdims=True)
            found[rows] = np.where(known, self._percentiles(rows, X), math.nan)
        return torch.from_numpy(found)

    @torch.no_grad()
    def modelled(self, X: Tensor) -> Tensor:
        """The mean and interval of each term as it is modelled, `3 x terms x q`.

        A limit's interval contains its bound exactly when its probability is not decisive.
        """
        model, count = self._model, len(self._model.limits)
        found = model.responses.stated(X, LEVEL).numpy().copy()
        if count:
            margins = (model.signs[:count, None] * model.stated_scores(X)).numpy()
            bounds = model.responses.bounds[:count, None].numpy()
            agreed = consistent_with_scores(found[:, :count], bounds, margins)
            found[:, :count] = np.where(model.counted.numpy()[:, None], agreed, found[:, :count])
        return torch.from_numpy(found)

    def deviations(self, x: Tensor) -> Floats:
        """Each term's standard deviation in a replication at the `1 x d` point.

        A percentile has NaN.
        """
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

    def _groups(self, *, percentiles: bool) -> list[list[int]]:
        """The term rows grouped by formula, for the percentiles or else for the ratios."""
        groups = dict[Formula, list[int]]()
        for row, (term, shown) in enumerate(zip(self._model.terms, self.terms, strict=True)):
            if term.target and shown is not term and bool(term.target.percentile) == percentiles:
                groups.setdefault(term.formula, []).append(row)
        return list(groups.values())

    def _fitted(
        self, rows: list[int], values: Floats, bound: float = math.nan, ends: Floats | None = None
    ) -> Responses:
        """Fit K auxiliary outputs for each of L terms, with the same inputs as their term.

        Args:
            rows: The L terms, which are the items of one formula.
            values: The outputs' values, `L·K x n`.
            bound: The bound that all the outputs share.
            ends: Each output's range, `2 x L·K`. By default it is inferred from the values.
        """
        space, formula = self._model.space, self._model.terms[rows[0]].formula
        prior = responses_over(space, [bound] * len(values))
        inputs, split = self._reader.structure(formula) or (None, None)
        if inputs and not split:
            items = tuple(np.repeat(inputs.items, len(values) // len(rows)).tolist())
            prior = LatticeResponses(gp_of(space, prior.bounds, replace(inputs, items=items)))
        for gp in prior.gps if ends is not None else ():
            gp.link_rule = replace(gp.link_rule, ends=torch.tensor(ends)[..., None])
        with tiles_only():
            return prior.update(self._seen.measuring(torch.tensor(values)))

    @cached_property
    def _denominators(self) -> list[tuple[list[int], Responses]]:
        """For each ratio, the rows of its items and a belief about their denominators."""
        groups = self._groups(percentiles=False)
        return [(rows, self._fitted(rows, self._per[rows])) for rows in groups]

    @cached_property
    def _ranges(self) -> Floats:
        """The range within which each ratio has stayed so far, `2 x terms`."""
        values = torch.from_numpy(self._reader.measure(self._X, self._outputs))
        ranges = RatioRanges(self._reader, range(len(values)))
        return ranges.seeing(self._seen.measuring(values)).of_ratios

    def _percentiles(self, rows: list[int], X: Tensor) -> Floats:
        """Percentiles and their intervals, `items x 3 x q`.

        The thresholds are chosen for the first point, so the other points should be its neighbours.
        """
        if (key := (rows[0], *X[0].tolist())) not in self._shares:
            self._shares[key] = self._shares_about(rows, X[:1])
        thresholds, shares = self._shares[key]
        scores = shares.scores(X, -torch.ones_like(shares.bounds)).numpy()
        scores, found = scores.reshape(*thresholds.shape, -1), []
        limits = zip(rows, thresholds, scores, self._model.stated_scores(X)[rows], strict=True)
        for row, levels, at_levels, at_bound in limits:
            sign, seen = -self.terms[row].sign, np.sort(np.concatenate(self._samples[row]))
            bound, pairs = sign * self.terms[row].bound, zip(at_levels.T, at_bound, strict=True)
            ends = [percentile_estimate(levels, z, bound, float(at), seen) for z, at in pairs]
            own = sign * np.transpose(ends)[[0, 1, 2] if sign > 0 else [0, 2, 1]]
            found.append(own.clip(min=0) if (sign * seen >= 0).all() else own)
        return np.array(found) + 0.0

    def _shares_about(self, rows: list[int], x: Tensor) -> tuple[Floats, Responses]:
        """`items x K` thresholds near the percentiles at x, and a model of the shares over them."""
        term = self.terms[rows[0]]
        assert term.target and term.target.percentile
        probability = term.target.percentile.probability
        allowed = probability if term.sign > 0 else 1 - probability
        means = self._model.responses.means(torch.cat([x, self._seen.X]))[rows].numpy()
        elsewhere, thresholds, counts = (x.numpy() != self._X).any(axis=1), [], []
        for row, unlike in zip(rows, abs(means[:, 1:] - means[:, :1]), strict=True):
            samples = self._samples[row]
            alike = [samples[i] for i in np.lexsort([unlike, elsewhere])]
            thresholds.append(levels := thresholds_among(alike, 1 - allowed))
            counts.append([(each[:, None] > levels).sum(axis=0) for each in samples])
        over = np.hstack(counts).T.astype(float)
        if not term.target.per:
            return np.array(thresholds), self._fitted(rows, over, allowed)
        sizes = self._per[rows].repeat(len(levels), axis=0)
        ends = np.outer([-allowed, 1 - allowed], sizes.max(axis=1).clip(min=1))
        return np.array(thresholds), self._fitted(rows, over - allowed * sizes, 0.0, ends)

    @cached_property
    def _samples(self) -> dict[int, list[Floats]]:
        """By term row, each replication's samples. A floor's are negated, to make it a cap."""
        found, columns = {}, [self._reader.columns([each]) for each in self._outputs]
        for rows in self._groups(percentiles=True):
            term = self.terms[rows[0]]
            assert term.target and term.target.percentile
            values = map(term.target.percentile.samples.samples, self._X, columns)
            tables = [-term.sign * np.atleast_2d(each) for each in values]
            for row in rows:
                own = (each[(self.terms[row].item or 0) % len(each)] for each in tables)
                # A wait is a difference of two clock times, so one of 0 may be off by rounding.
                rounding = 1e-9 * abs(self.terms[row].bound)
                found[row] = [np.where(abs(each) < rounding, 0.0, each) for each in own]
        return found
