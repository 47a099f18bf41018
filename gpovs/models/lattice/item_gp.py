"""A GP for the items of a list, each of which follows a few inputs of its own."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor

from gpovs import constants
from gpovs.goals.dependence import Dependence, Inputs
from gpovs.models.lattice import omitted, records, snapshots
from gpovs.models.lattice.anchors import Anchors, Pooled, choose_anchors, summed_over_equals
from gpovs.models.lattice.component import WeakPrior
from gpovs.models.lattice.default import no_rows, outputs_gp
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.item_inputs import ItemInputs
from gpovs.models.lattice.item_kernel import ItemKernel, ItemMean, Sites
from gpovs.models.lattice.laplace import Update
from gpovs.models.lattice.swamped import swamped_deviations
from gpovs.models.snapshots import Snapshot
from gpovs.numerics.linalg import cholesky, solve_lower
from gpovs.numerics.modes import ordinary_tensors
from gpovs.observations import Observations
from gpovs.spaces.space import Record, Space

_BUFFERS = ("centres", "spans", "level")


class ItemGP(LatticeGP):
    """The same inference, on rows that each output has pooled onto its own `Anchors`.

    The outputs' hyperparameters lean on each other. Their inputs are a hint: a study's fit adds
    those that the results call for, and if too many are missing, gives up all that was stated.

    Args:
        inputs: Of each of L outputs.
        bounds: Each one's limit or NaN, `L`.
        rows: What it has seen, with `L x n` means.
        ends: As a `LinkRule` has them.
    """

    covar_module: ItemKernel
    inputs: ItemInputs
    anchors: Anchors
    # Among so many rows a few never settle, and the next results' steps go on from these.
    scoring_steps, fit_steps, additive_tolerance = 6, constants.ITEM_FIT_STEPS, constants.TOLERANCE

    def __init__(
        self,
        inputs: ItemInputs,
        bounds: Tensor,
        rows: Observations | None = None,
        ends: Tensor | None = None,
    ) -> None:
        space = inputs.space
        super().__init__(
            no_rows(space, len(bounds)), space=space, link="auto", refit=constants.ADDITIVE_REFIT
        )
        self.likelihood.bounds, self.inputs = bounds[:, None], inputs
        self.likelihood.by_item = True
        # A generous start leaves most items with one backlog among zeros, which is no rate.
        self.link_rule = replace(self.link_rule, least_events=3, ends=ends)
        self.covar_module = ItemKernel(inputs)
        self.mean_module = ItemMean(self.covar_module)
        self._rescale()
        if rows is not None:
            self._take(rows, torch.full_like(rows.counts, -1))

    def weak_priors(self) -> list[WeakPrior]:
        # All but the common slopes have a first dimension for the outputs.
        return [replace(each, leans=each.name != "slopes") for each in super().weak_priors()]

    # What the exact algebra observes

    def _anchor(self, given: Tensor | None = None) -> None:
        kernel, X = self.covar_module, self.inputs.extended(self.likelihood.rows.X)
        z, outputs = self.inputs(X), torch.arange(self.num_outputs)
        u, precisions = kernel.placed(z), summed_over_equals(z, 1 / self.likelihood.own_errors())
        self.anchors = choose_anchors(
            lambda rows: kernel.between_placed(u[outputs, rows][:, None], u)[:, 0],
            kernel.variances(X),
            precisions,
            given,
        )
        self._sites = Sites(z[outputs[:, None], self.anchors.rows], self.anchors.rows >= 0)

    @property
    def observed(self) -> Any:
        return self._sites

    def _row_variances(self) -> Tensor:
        return self.likelihood.own_errors() + self.anchors.leftover

    def _pooled(self) -> Pooled:
        residuals = self.likelihood.targets - self.mean_module(self.likelihood.rows.X)
        return self.anchors.pool(residuals, self._row_variances())

    def _anchors_prior(self) -> Tensor:
        u, used = self.covar_module.placed(self._sites.inputs), self._sites.used
        return self.covar_module.between_placed(u, u) * used[..., None] * used[:, None]

    def _observation(self) -> tuple[Tensor, Tensor, Tensor | float]:
        values, covariance, log_density = self._pooled()
        return self._anchors_prior() + covariance, values, log_density

    def _mark_swamped(self) -> None:
        errors = self.likelihood
        link = errors.link
        assert link
        capped = errors.bounds.isfinite() & link.low.isfinite() & link.high.isinf()
        excess = ((link.latent(errors.rows.means) - link.centre) / link.unit).where(capped, 0.0)
        errors.swamped = link.unit * swamped_deviations(excess, self.inputs(errors.rows.X))

    def _updater(self) -> Update:
        self._mark_swamped()
        mean, prior = self.mean_module(self.likelihood.rows.X), list[Tensor]()

        def update(with_variances: bool) -> tuple[Tensor, Tensor | None, Tensor]:
            # Which rows matter depends on their working noise, so anchors wait for a first tangent.
            if not prior:
                self._anchor()
                prior.append(self._anchors_prior())
            pooled = self.anchors.pool(self.likelihood.targets - mean, self._row_variances())
            factor = cholesky(prior[0] + pooled.covariance)
            at_anchors = prior[0] @ torch.cholesky_solve(pooled.values[..., None], factor)
            variances = self._interpolated(prior[0], factor) if with_variances else None
            return mean + (self.anchors.weights @ at_anchors)[..., 0], variances, factor

        return update

    def _interpolated(self, prior: Tensor, factor: Tensor) -> Tensor:
        """The posterior variance of P·f(anchors) at each row."""
        weights = self.anchors.weights
        return ((weights @ _posterior(prior, factor)) * weights).sum(dim=-1).clamp_min(0)

    def whitened(self, factor: Tensor) -> Tensor:
        # Every prediction needs it, and pooling costs as much as many of those.
        if self._whitened is None or self._whitened[0] is not factor:
            with torch.no_grad():
                self._whitened = factor, solve_lower(factor, self._pooled().values[..., None])
        return self._whitened[1]

    _whitened: tuple[Tensor, Tensor] | None = None

    @torch.no_grad()
    def residuals(self, *, left_out: bool = False) -> Tensor:
        factor, prior, X = self.cholesky_factor(), self._anchors_prior(), self.likelihood.rows.X
        fitted = (self.anchors.weights @ (prior @ self.pulls(factor)))[..., 0]
        misses = self.likelihood.targets - self.mean_module(X) - fitted
        if not left_out:
            return misses
        leverages = self._interpolated(prior, factor) / self._row_variances()
        return misses / (1 - leverages).clamp_min(1e-6)

    def _shared(self) -> tuple[object, ...]:
        held = (vars(self).get(name) for name in ("inputs", "anchors", "_sites", "_whitened"))
        return *super()._shared(), *held

    # Its inputs

    def refitted(self) -> Any:
        if self.fitted_at == self._replications:
            return self
        # A variance that the first few results drove to nothing has no slope to climb back by.
        model = self._fitted_afresh(self.inputs) if self._has_doubled else super().refitted()
        # In the starting design, the inputs move together too much to be told apart.
        while model._replications > 1.5 * constants.ITEM_PILOT:
            inputs = omitted.revised(model.inputs, model._scores_of_omitted(), self._replications)
            if inputs is model.inputs:
                beaten = self._has_doubled and model._is_beaten_by_all_axes()
                return model._without_its_inputs() if beaten else model
            if inputs is None:
                return model._without_its_inputs()
            model = model._fitted_afresh(inputs)
        return model

    @ordinary_tensors()
    def _fitted_afresh(self, inputs: ItemInputs) -> Self:
        errors = self.likelihood
        model = type(self)(inputs, errors.bounds[:, 0], errors.rows, self.link_rule.ends)
        model.contradicted = self.contradicted
        return model.fit(restarts=0, tolerance=self.additive_tolerance)

    @torch.no_grad()
    def _scores_of_omitted(self) -> Tensor:
        """For each output, a score test of each column of the extended points as another input."""
        X = self.inputs.extended(self.likelihood.rows.X)
        posterior = _posterior(self._anchors_prior(), self.cholesky_factor())
        return omitted.scores(X, self.residuals(), self._row_variances(), self.anchors, posterior)

    def _is_beaten_by_all_axes(self) -> bool:
        """Early on, no one missing input stands out, but a model of all may forecast better."""
        space, errors = self.inputs.space, self.likelihood
        early = self._replications <= 4 * constants.ITEM_PILOT
        if not early or self.num_outputs * len(space.names) > constants.MOST_IN_A_RIVAL:
            return False
        rival = outputs_gp(space, errors.bounds[:, 0])
        rival.link_rule = replace(rival.link_rule, ends=self.link_rule.ends)
        return omitted.forecasts_better(rival.update(errors.rows), self)

    def _without_its_inputs(self) -> LatticeGP:
        """As if none had been stated: item to item if that is still untried, or else all axes."""
        given, space, rows = self.inputs.stated, self.inputs.space, self.likelihood.rows
        guess = Dependence(None, space).of_outputs([given.name], {given.name: given.length})
        texts = [{each.text for each in x.formulas} for x in (given, guess or given)]
        guess = replace(guess, items=given.items) if guess and texts[0] != texts[1] else None
        model = gp_of(space, self.likelihood.bounds[:, 0], guess)
        model.contradicted = self.contradicted or given
        model.link_rule = replace(model.link_rule, ends=self.link_rule.ends)
        return model.update(rows)

    @property
    def work(self) -> float:
        return min(len(self.likelihood.rows), constants.MOST_ANCHORS) * self.kernel.work(0)

    @property
    def pilot_size(self) -> int:
        return max(0, round(constants.ITEM_PILOT - self._replications))

    def snapshot(self) -> Snapshot:
        anchors = self.anchors.rows if self.likelihood.link else None
        return super().snapshot() | {"inputs": self.inputs.to_record(), "anchors": anchors}

    @ordinary_tensors()
    @torch.no_grad()
    def restored(self, snapshot: Snapshot) -> Any:
        """By then, its inputs may have been added to, or given up."""
        space, bounds = self.inputs.space, self.likelihood.bounds[:, 0]
        inputs = snapshot.get("inputs") and ItemInputs.from_record(snapshot["inputs"], space)
        model = ItemGP(inputs, bounds) if inputs else outputs_gp(space, bounds)
        snapshots.restore(model, snapshot)
        model.contradicted = self.inputs.stated if snapshot["contradicted"] else None
        if snapshot.get("anchors") is not None:
            model._mark_swamped()
            model._anchor(snapshot["anchors"])
        return model

    def to_record(self) -> Record:
        record = {"kind": "ItemGP", **records.to_record(self), "inputs": self.inputs.to_record()}
        kernel = {name: self.covar_module.get_buffer(name).tolist() for name in _BUFFERS}
        anchors = self.anchors.rows.tolist() if self.likelihood.link else None
        return record | {
            "kernel": kernel,
            "anchors": anchors,
            "levels": self.mean_module.offset.tolist(),
        }

    @classmethod
    def from_record(cls, record: Record, space: Any) -> Self:
        inputs = ItemInputs.from_record(record["inputs"], space)
        bounds = torch.full((len(inputs.columns),), math.nan, dtype=torch.float64)
        model = cls(inputs, bounds, Observations.from_record(record["data"]))
        for name, values in record["kernel"].items():
            model.covar_module.get_buffer(name).copy_(bounds.new_tensor(values))
        model.mean_module.offset = bounds.new_tensor(record["levels"])
        records.restore(model, record, space)
        if record["anchors"]:
            with torch.no_grad():
                model._anchor(torch.tensor(record["anchors"]))
        model._cache = None
        return model


def gp_of(space: Space, bounds: Tensor, inputs: Inputs | None) -> LatticeGP:
    """The prior about L outputs, each with its limit or NaN, that may follow stated inputs."""
    return outputs_gp(space, bounds) if inputs is None else ItemGP(ItemInputs(inputs), bounds)


def _posterior(prior: Tensor, factor: Tensor) -> Tensor:
    """f's covariance at the anchors."""
    explained = solve_lower(factor, prior)
    return prior - explained.mT @ explained
