"""A Gaussian process over a lattice, for one output or a batch of them."""

from __future__ import annotations

import copy
import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import torch
from botorch.models.gpytorch import GPyTorchModel
from botorch.models.model import ModelList
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel
from gpytorch.models import ExactGP
from linear_operator.operators import LinearOperator, MatmulLinearOperator
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from gpovs import constants
from gpovs.errors import InputError, check_choice, check_count, check_number
from gpovs.models.belief import Belief
from gpovs.models.conditioned import Conditioned
from gpovs.models.expression import Expression
from gpovs.models.lattice import records, snapshots, training_data
from gpovs.models.lattice.box import Box
from gpovs.models.lattice.claims import FittedClaims
from gpovs.models.lattice.component import Component, Scale, WeakPrior
from gpovs.models.lattice.fitting import maximize_density
from gpovs.models.lattice.input_warp import InputWarp
from gpovs.models.lattice.kernel import Covariance, UserCovariance
from gpovs.models.lattice.kernel_choice import given_kernel, named_kernel
from gpovs.models.lattice.kriging import Kriging
from gpovs.models.lattice.laplace import Update, find_mode
from gpovs.models.lattice.likelihood import PooledLikelihood
from gpovs.models.lattice.link import LinkRule
from gpovs.models.lattice.mean import Basis, BasisMean
from gpovs.models.lattice.noise_structure import NoiseProfile, StreamCorrelation
from gpovs.models.noise import NoiseSpec
from gpovs.models.snapshots import Snapshot
from gpovs.numerics.linalg import (
    cholesky,
    draw_normal,
    extend_cholesky,
    normal_log_density,
    solve_lower,
)
from gpovs.numerics.modes import ordinary_tensors
from gpovs.observations import Observations, Replications
from gpovs.spaces.space import Record, Space

if TYPE_CHECKING:
    from gpovs.goals.dependence import Inputs
    from gpovs.models.lattice.item_inputs import ItemInputs

_log = logging.getLogger("gpovs")
_DENSE_UP_TO = 512
_CHUNK = 2**24
_OLD_STREAMS = 2**30


class LatticeGP(Belief, ExactGP, GPyTorchModel):
    """An exact GP whose cost follows the distinct points.

    Inputs, outputs and hyperparameters are all in the user's own units. Fit it with `fit` or with
    BoTorch's `fit_gpytorch_mll`. With no data it is a prior to hand to a study.

    Args:
        train_X: `n x d` points, a row a replication. Repeats are pooled.
        train_Y: `n x 1` outcomes, or `n x L` for L outputs, which are fitted as a batch.
        train_Yvar: `n x 1` known variances. A new point takes the nearest observed point's.
        space: The lattice, which tells the axes' widths and which hold unordered labels.
        noise: A known variance for every replication: a number, or a function of X. With neither
            this nor `train_Yvar`, one common variance is fitted; with "varying", a smooth one.
        common_random_numbers: Whether a study may run different points on the same streams. How
            much that correlates them is fitted.
        kernel: "power" for the power-exponential, "matern", or "additive" for the power-exponential
            with a plane, a curve along each axis and a ridge beside it.
        covar_module: In place of `kernel`, any GPyTorch kernel, with its own priors.
        power: A fixed exponent p in [1, 2]. By default it is fitted.
        warp_inputs: Whether each axis's lengthscale may change from one end to the other. With
            "ranks", levels that crowd at one end, as 1, 2, 4, 8, 16 do, count as evenly spaced.
        link: The scale on which the mean is a GP. "auto" takes logits for shares and for outcomes
            of 0 or 1, and logs for what is never negative. "objective" takes the log of the
            distance from beyond the best result. Under either, the posterior is approximate.
        basis: A function from `n x d` points to `n x L` values for the mean, beside a constant.
        priors: Whether fitting uses weak priors. If False it is plain maximum likelihood.
        refit: A study fits again whenever the replications have grown by this factor, and only
            conditions in between. None keeps the hyperparameters as they are.

    Attributes:
        outputs: The batch shape of the outputs: empty for one, or `(L,)`.
        sign: −1 where the outcomes are the negatives of the user's.
        trend: An objective whose known part is added to the GP, if there is one.
    """

    mean_module: BasisMean
    likelihood: PooledLikelihood
    # What each output follows if not all the axes, or what it was found not to follow.
    inputs: ItemInputs | None = None
    contradicted: Inputs | None = None
    scoring_steps, fit_steps = 25, constants.FIT_STEPS
    additive_tolerance = constants.ADDITIVE_TOLERANCE

    @ordinary_tensors()
    def __init__(
        self,
        train_X: ArrayLike | Observations | None = None,
        train_Y: ArrayLike | None = None,
        train_Yvar: ArrayLike | None = None,
        *,
        space: Space | None = None,
        noise: NoiseSpec | str | None = None,
        common_random_numbers: bool = False,
        kernel: str = "power",
        covar_module: Kernel | None = None,
        power: float | None = None,
        warp_inputs: bool | Literal["ranks"] = False,
        link: str = "identity",
        basis: Basis | None = None,
        priors: bool = True,
        refit: float | None = constants.REFIT,
    ) -> None:
        seen = training_data.training_rows(train_X, train_Y, space)
        outputs, axes = seen.means.shape[:-1], space.axes if space else ()
        ranked = warp_inputs == "ranks" or (kernel == "additive" and not warp_inputs)
        box = Box(*training_data.extents(seen.X, space), axes if ranked else ())
        warp = InputWarp(box) if warp_inputs else None
        if covar_module is None:
            covariance = named_kernel(kernel, power, box, axes, warp, outputs)
        else:
            usual = kernel == "power" and power is None and not warp_inputs
            covariance = given_kernel(covar_module, outputs, alone=usual)
        seen, known = training_data.with_known_noise(seen, noise, train_Yvar, box.spans)
        profile = NoiseProfile(box, outputs) if isinstance(noise, str) and known is None else None
        self.space, self.outputs, self.uses_priors, self._box = space, outputs, priors, box
        self.refit = None if refit is None else check_number("refit", refit, above=0)
        self.link_rule = LinkRule.named(link, outputs).seeing(seen.means)
        self.sign, self.has_own_kernel = 1.0, covar_module is not None
        self.trend: Expression | None = None
        linked = {"linked": link != "identity", "local": not warp_inputs}
        likelihood = PooledLikelihood(known, profile, outputs, **linked)
        ExactGP.__init__(self, None, None, likelihood)
        self.register_added_loss_term("spreads")
        self.update_added_loss_term("spreads", likelihood)
        self._set_rows(*training_data.pooled_by_stream(seen, torch.full_like(seen.counts, -1)))
        self._set_kernel(covariance, basis, shares_streams=common_random_numbers)

    # Its components, and their fit

    def _set_kernel(self, kernel: Kernel, basis: Basis | None, *, shares_streams: bool) -> None:
        """Model the same data with this kernel, not yet fitted."""
        self.covar_module, self.fitted_at, self.likelihood.correlation = kernel, 0.0, None
        level = self.kernel.includes_mean
        self.mean_module = BasisMean(basis, fitted=basis is not None or not level)
        if shares_streams:
            correlation = StreamCorrelation(
                self.kernel.distance, self.outputs, smooth=self.likelihood.local
            )
            self.likelihood.correlation = correlation
        self._rescale()

    @property
    def kernel(self) -> Covariance:
        ours = isinstance(self.covar_module, Covariance)
        return self.covar_module if ours else UserCovariance(self.covar_module, self._box.spans)

    def _rescale(self) -> None:
        """Choose the link, and put the components and their priors on the scale of the data.

        What was fitted, held or given keeps its value. The rest start at their priors' centres.
        """
        likelihood, known = self.likelihood, self._means_at_rows()
        kept = self._kept_values() if "_scale" in vars(self) or self.has_own_kernel else {}
        likelihood.link = self.link_rule.link(likelihood.rows, likelihood.bounds, self.sign)
        seen, centre, variance = likelihood.summary()
        self._scale = Scale(self._box.spans, centre, variance)
        likelihood.set_floors(seen, self._scale)
        for component in self._components():
            component.rescale(seen.X, self._scale)
        for prior in self.weak_priors():
            prior.parameter.data.copy_(prior.centres)
            if (prior.module, prior.name) in kept:
                value, free = kept[prior.module, prior.name]
                prior.assign(value)
                prior.parameter.requires_grad_(free)
        self._register_priors()
        self._find_mode(known)

    def _register_priors(self) -> None:
        for prior in self.weak_priors() if self.uses_priors else ():
            if math.isfinite(prior.deviation):
                prior.register()

    def _kept_values(self) -> dict[tuple[object, str], tuple[Tensor, bool]]:
        if "_scale" not in vars(self):
            self._scale = Scale(self._box.spans, *self.likelihood.summary()[1:])
        given, kept = set(self.covar_module.modules()) if self.has_own_kernel else set(), {}
        for prior in self.weak_priors():
            if prior.module is self.mean_module and not self.mean_module.has_coefficients:
                continue
            free = prior.parameter.requires_grad
            if self.fitted_at or not free or prior.module in given:
                kept[prior.module, prior.name] = prior.value, free
        return kept

    def _components(self) -> list[Component]:
        roots = self.mean_module, self.covar_module, self.likelihood
        return [each for root in roots for each in root.modules() if isinstance(each, Component)]

    def weak_priors(self) -> list[WeakPrior]:
        """Normal priors on the stored parameters: the mean's, the kernel's, then the noise's."""
        priors = [prior for part in self._components() for prior in part.weak_priors(self._scale)]
        others = (each for each in self.covar_module.modules() if not isinstance(each, Component))
        return priors + [
            WeakPrior.flat(module, name)
            for module in others
            for name, _ in module.named_parameters(recurse=False)
        ]

    def hyperparameters(self) -> dict[str, Tensor]:
        """What is fitted, by name and in the user's units."""
        return {prior.label: prior.value for prior in self.weak_priors()}

    def set_hyperparameters(self, values: Mapping[str, ArrayLike]) -> None:
        """Set some of the `hyperparameters`."""
        priors = {prior.label: prior for prior in self.weak_priors()}
        for name, value in values.items():
            check_choice("hyperparameter", name, priors)
            priors[name].assign(value)

    def log_likelihood(self) -> Tensor:
        """The log density of the replications, with θ integrated out.

        With known noise it is that of the pooled means alone. Under a link it is that of the
        working observations.
        """
        covariance, residuals, rest = self._observation()
        return (
            normal_log_density(covariance, residuals)
            + rest
            + self.likelihood.spread_log_density().sum()
        )

    def log_density(self) -> Tensor:
        """`log_likelihood`, less the kernel's Occam cost, plus the log priors of a user's own."""
        total = self.log_likelihood() - self.kernel.occam_cost(self.likelihood.information)
        for name, module, prior, value, _ in self.named_priors() if self.has_own_kernel else ():
            weak = isinstance(module, Component) and name.rpartition(".")[2].startswith("raw_")
            if not weak and module in set(self.covar_module.modules()):
                total = total + prior.log_prob(value(module)).sum()
        return total

    @ordinary_tensors()
    def fit(self, *, restarts: int = 3, seed: int = 0, tolerance: float = 1e-7) -> Self:
        """Fit the hyperparameters in place, from their present values and `restarts` others."""
        if not len(self.observations) or self.batch_shape:
            raise InputError("Only a model with data and no batch can be fitted. Give it train_X.")
        return self._fit(check_count("restarts", restarts, least=0), seed, tolerance)

    def _fit(self, restarts: int, seed: int, tolerance: float, share: float = 1.0) -> Self:
        # The working observations move with the fit, most of all the first time.
        for _ in range(2 if self.likelihood.link and not self.fitted_at else 1):
            self.kernel.prepare(self.likelihood.rows.X, self.likelihood.targets)
            maximize_density(
                self.log_density,
                self.weak_priors(),
                use_priors=self.uses_priors,
                tolerance=tolerance,
                restarts=restarts,
                seed=seed,
                steps=self.fit_steps,
                share=share,
            )
            self._find_mode(self._means_at_rows())
        self.fitted_at, self.prediction_strategy = self._replications, None
        if _log.isEnabledFor(logging.INFO):
            values = {name: each.ravel().tolist() for name, each in self.hyperparameters().items()}
            _log.info("Fitted a GP to %d replications: %s", self.fitted_at, values)
        return self.eval()

    @ordinary_tensors()
    def refitted(self) -> Self:
        if self.refit is None or self.fitted_at == self._replications:
            return self
        model = self.clone()
        model._rescale()
        if self.kernel.includes_mean:
            # A fit holds the link's tangent still. On many axes, the noise that suits one tangent
            # moves the next so far that whole steps swing between too much noise and too little.
            local = self.likelihood.local and self.link_rule.name == "auto"
            swings = local and self.fitted_at and not self.inputs
            return model._fit(0, 0, self.additive_tolerance, 0.5 if swings else 1.0)
        seed = len(self.observations)
        return model.fit(restarts=int(self._has_doubled), seed=seed, tolerance=constants.TOLERANCE)

    @property
    def _has_doubled(self) -> bool:
        """Whether the data could overturn the last fit, so that another start is worth its cost."""
        return self.fitted_at < 2 ** math.floor(math.log2(max(self._replications, 1)))

    # Its data

    def _set_rows(self, rows: Observations, streams: Tensor) -> None:
        """The `rows` are less the trend."""
        self.likelihood.rows, self.likelihood.streams = rows, streams
        self.train_inputs, self.train_targets = (rows.X,), rows.means
        by_stream = not self._are_fantasies(rows) and (streams >= 0).any()
        seen = training_data.pooled(rows) if by_stream else rows
        self.observations = replace(seen, means=seen.means + self.known(seen.X))
        self.prediction_strategy, self.likelihood.tangent = None, None
        self._cache: tuple[Tensor, Tensor] | None = None

    def _are_fantasies(self, rows: Observations) -> bool:
        """Whether they have a batch or gradients, so that they cannot be pooled."""
        return rows.batch_shape != self.outputs or rows.X.requires_grad

    def _means_at_rows(self) -> Tensor | None:
        link, tangent = self.likelihood.link, self.likelihood.tangent
        return link.mean(tangent.mode) if link and tangent else None

    @torch.no_grad()
    def _find_mode(self, known: Tensor | None) -> None:
        """Under a link, find the working observations, from the means `known` at the first rows."""
        self._cache = None
        if self.likelihood.link:
            spread, steps = self._scale.variance.sqrt(), self.scoring_steps
            factor = find_mode(self.likelihood, self._updater(), known, spread, steps)
            self._cache, self.train_targets = (self._fingerprint(), factor), self.likelihood.targets

    def _updater(self) -> Update:
        errors, X = self.likelihood, self.likelihood.rows.X
        mean, prior = self.mean_module(X), self.kernel.forward(X, X)

        def update(with_variances: bool) -> tuple[Tensor, Tensor | None, Tensor]:
            factor, variances = cholesky(prior + errors.error_covariance()), None
            pulls = torch.cholesky_solve((errors.targets - mean)[..., None], factor)
            if with_variances:
                explained = solve_lower(factor, prior).square().sum(dim=-2)
                variances = (prior.diagonal(dim1=-2, dim2=-1) - explained).clamp_min(0)
            return mean + (prior @ pulls)[..., 0], variances, factor

        return update

    @property
    def _replications(self) -> float:
        return self.observations.counts.sum().item()

    @ordinary_tensors()
    def set_train_data(
        self, inputs: Any = None, targets: Tensor | None = None, strict: bool = True
    ) -> None:
        """Replace the data in place, and keep the hyperparameters.

        With both given, a row is a replication. Either alone replaces that of the pooled rows,
        `train_inputs` or `train_targets`. If `strict`, the number of rows must not change.
        """
        given = inputs[0] if isinstance(inputs, tuple | list) and len(inputs) == 1 else inputs
        X = None if given is None else self.checked_points("inputs", given).detach()
        held = self.likelihood.rows, self.likelihood.streams
        rows, streams = training_data.replaced(*held, X, targets, strict=strict)
        self._take(rows if targets is None else self._detrended(rows), streams)

    def _detrended(self, seen: Observations) -> Observations:
        return replace(seen, means=seen.means - self.known(seen.X)) if self.trend else seen

    def _take(self, rows: Observations, streams: Tensor, known: Tensor | None = None) -> None:
        """Hold these rows, under a new link if the present one does not suit them."""
        self._set_rows(rows, streams)
        self.link_rule = self.link_rule.seeing(self.sign * rows.means)
        link, bounds = self.likelihood.link, self.likelihood.bounds
        suited = self.link_rule.link(rows, bounds, self.sign)
        if suited and not (link and link.admits(suited, rows.means)):
            self._rescale()
        else:
            self._find_mode(known)

    def update(self, observations: Observations) -> Self:
        # Extending the Cholesky factor would round differently from computing it afresh, and a
        # study that was restored from a snapshot could then take another course.
        model = self._including(observations)
        grown = self.refit is not None and model._replications >= self.refit * self.fitted_at
        due = grown or model.likelihood.link is not self.likelihood.link
        return model.refitted() if due else model

    @ordinary_tensors()
    def _including(self, observations: Observations) -> Self:
        """With more data. Without a link, the Cholesky factor is left until it is needed."""
        new = self._detrended(observations)
        rows, streams = self.likelihood.rows.joined(new), new.X.new_full((len(new),), -1)
        if self.shares_streams and isinstance(observations, Replications):
            streams = observations.streams
        streams = torch.cat([self.likelihood.streams, streams])
        if not self._are_fantasies(rows):
            rows, streams = training_data.pooled_by_stream(rows, streams)
        model = self.clone()
        if self.link_rule.name == "identity":
            model._set_rows(rows, streams)
        else:
            model.link_rule = self.link_rule.seeing(self.sign * new.means)
            model._take(rows, streams, self._means_at_rows())
        return model

    @ordinary_tensors()
    def condition(self, observations: Observations) -> Self:
        model = self._including(observations)
        if self.link_rule.name != "identity":
            return model
        old, rows = self.likelihood.rows, model.likelihood.rows
        kept = len(old)
        if not self._are_fantasies(rows):
            # A repeat changes one diagonal entry, so the factor's rows above it still hold.
            repeated = (rows.counts[:kept] != old.counts[: len(rows)]).nonzero()
            kept = int(repeated[0]) if len(repeated) else min(kept, len(rows))
        with torch.set_grad_enabled(rows.X.requires_grad):
            leading = self.cholesky_factor()[..., :kept, :kept]
            factor = extend_cholesky(leading, model._covariance_rows(kept))
        model._cache = self._fingerprint(), factor
        return model

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: object
    ) -> Any:
        """The belief after seeing `Y` (`batch x q x outputs`) at `X` (`batch x q x d`).

        `noise` gives those observations' variances in the outcome's units, shaped like `Y`. With a
        link or several outputs, it is the normal `posterior` that is conditioned.
        """
        if self.link_rule.name == "identity" and not self.outputs:
            return super().condition_on_observations(X, Y, noise)
        return Conditioned(self).condition_on_observations(X, Y, noise)

    def holding(self, observations: Observations) -> Self:
        """With more data and no inference on them, which `refitted` makes up for."""
        model, seen = self.clone(), self._detrended(observations)
        rows = self.likelihood.rows.joined(seen)
        model.link_rule = self.link_rule.seeing(self.sign * seen.means)
        model._set_rows(*training_data.pooled_by_stream(rows, torch.full_like(rows.counts, -1)))
        return model

    def without(self, X: Tensor) -> Self:
        rows, model = self.likelihood.rows, self.clone()
        kept = ~(rows.X[:, None] == X).all(dim=-1).any(dim=-1)
        model.link_rule, model.fitted_at = self.link_rule.forgetting(), 0.0
        model._take(rows.rows(kept), self.likelihood.streams[kept])
        return model

    # Variants

    @ordinary_tensors()
    def clone(self) -> Self:
        """A copy with its own hyperparameters, which shares the data and the user's objects."""
        model = copy.deepcopy(self, {id(each): each for each in self._shared()})
        if model.likelihood.correlation is not None:
            model.likelihood.correlation.distance = model.kernel.distance
        return model

    def _shared(self) -> tuple[object, ...]:
        errors = self.likelihood
        return (
            *(self.space, self.observations, errors.rows, self.train_inputs, self.train_targets),
            *(self._cache, self._scale, errors.known, errors.link, errors.tangent, self._box),
            *(self.mean_module.basis, self.trend, self.link_rule, self.contradicted),
            # Priors and constraints never change, and copying a module is slow.
            *(prior for _, _, prior, *_ in self.named_priors()),
            *self.constraints(),
        )

    def negated(self) -> Self:
        model, link, tangent = self.clone(), self.likelihood.link, self.likelihood.tangent
        model.sign, model.link_rule = -self.sign, self.link_rule.negated()
        model._scale = replace(self._scale, centre=-self._scale.centre)
        model.mean_module.negate()
        model._set_rows(self.likelihood.rows.negated(), self.likelihood.streams)
        if link and tangent:
            model.likelihood.link, model.likelihood.tangent = link.negated(), tangent.negated()
            model.train_targets = model.likelihood.targets
        model._cache = self._cache
        return model

    def for_minimizing(self) -> Self:
        return self.negated().as_prior()

    def as_prior(self) -> Self:
        """A study seeks high values. Its streams are not the data's, which are numbered anew."""
        streams, model = self.likelihood.streams, self
        if ((streams >= 0) & (streams < _OLD_STREAMS)).any():
            model = self.clone()
            model.likelihood.streams = streams + _OLD_STREAMS * (streams >= 0)
        if self.link_rule.name == "objective" and not self.link_rule.high_is_good:
            model = model.clone()
            model.link_rule = self.link_rule.negated()
            model._rescale()
        return model

    def with_power(self, power: float | None) -> Self:
        """The same model and data, not yet fitted, with its kind of kernel and this p."""
        model, axes = self.clone(), self.space.axes if self.space else ()
        warp = model.covar_module.warp
        kernel = named_kernel(self.kernel.name, power, self._box, axes, warp, self.outputs)
        model._set_kernel(kernel, self.mean_module.basis, shares_streams=self.shares_streams)
        return model

    @ordinary_tensors()
    def subset_output(self, idcs: list[int]) -> Any:
        """The GP of one output, or a `ModelList` of several."""
        if list(idcs) == list(range(self.num_outputs)):
            return self
        if not set(idcs) <= set(range(self.num_outputs)) or not self.outputs:
            return super().subset_output(idcs)
        models = [records.one_output(self, index) for index in idcs]
        return models[0] if len(models) == 1 else ModelList(*models)

    def with_trend(self, trend: Expression) -> Self:
        """The same prior, with no data yet, about what is left of θ beside a known part."""
        model = self.clone()
        model.trend = trend
        return model

    # Its posterior

    def forward(self, X: Tensor) -> MultivariateNormal:
        """The prior of f at `batch x n x d` points."""
        X = self._aligned(X)
        return MultivariateNormal(self.mean_module(X), self.covar_module(X))

    def _aligned(self, X: Tensor) -> Tensor:
        """With room for the outputs after any batch."""
        return X[..., None, :, :] if self.outputs and X.ndim > 2 else X

    def _fingerprint(self) -> Tensor:
        values = [*self.parameters(), self._box.spans.new_tensor(self.kernel.fixed_power or 0)]
        return parameters_to_vector(values).detach()

    @property
    def observed(self) -> Tensor:
        """Where the exact algebra has its observations, as the kernel takes that."""
        return self.likelihood.rows.X

    def _observation(self) -> tuple[Tensor, Tensor, Tensor | float]:
        """Their covariance K + E, their values less μ₀, and the log density of what they omit."""
        residuals = self.likelihood.targets - self.mean_module(self.likelihood.rows.X)
        return self._covariance_rows(0), residuals, 0.0

    def _covariance_rows(self, start: int) -> Tensor:
        """Rows from `start` on of K + E, the covariance of the targets."""
        X = self.likelihood.rows.X
        return self.kernel.forward(X[..., start:, :], X) + self.likelihood.error_covariance(start)

    @ordinary_tensors()
    def cholesky_factor(self) -> Tensor:
        """That covariance's Cholesky factor L, kept until a hyperparameter changes."""
        hyperparameters = self._fingerprint()
        if self._cache is None or not torch.equal(self._cache[0], hyperparameters):
            with torch.no_grad():
                self._cache = hyperparameters, cholesky(self._observation()[0])
        return self._cache[1]

    def whitened(self, factor: Tensor) -> Tensor:
        """L⁻¹(targets − μ₀), `batch x outputs x n x 1`."""
        residuals = self.likelihood.targets - self.mean_module(self.likelihood.rows.X)
        return solve_lower(factor, residuals[..., None])

    def pulls(self, factor: Tensor) -> Tensor:
        """(K + E)⁻¹(targets − μ₀), shaped likewise."""
        return torch.linalg.solve_triangular(factor.mT, self.whitened(factor), upper=True)

    @torch.no_grad()
    def residuals(self, *, left_out: bool = False) -> Tensor:
        """Each row's target less its fit, or less its forecast from the others: `outputs x n`."""
        pulls = self.pulls(factor := self.cholesky_factor())
        if left_out:
            return pulls[..., 0] / torch.cholesky_inverse(factor).diagonal(dim1=-2, dim2=-1)
        return (self.likelihood.error_covariance() @ pulls)[..., 0]

    def known(self, X: Tensor) -> Tensor | float:
        """The `trend` at `batch x n x d` points, in the model's sign."""
        return 0.0 if self.trend is None else self.sign * self.trend.known(X)

    def in_units(self, X: Tensor, f: Tensor) -> tuple[Tensor, Tensor | None]:
        """θ at some points from f there, and dθ/df unless that is 1."""
        if (link := self.likelihood.link) is None:
            return f + self.known(X), None
        mean, slope = link.mean_and_slope(f)
        return mean.clamp(link.floor, link.ceiling) + self.known(X), slope

    def latent_joint(self, X: Tensor) -> tuple[Tensor, Tensor | LinearOperator]:
        """f's mean and covariance at `batch x q x d` points, with `outputs` after the batch."""
        X, factor, kernel = self._aligned(X), self.cholesky_factor(), self.kernel
        explained = solve_lower(factor, kernel.forward(self.observed, X))
        mean = self.mean_module(X) + (self.whitened(factor).mT @ explained)[..., 0, :]
        if X.shape[-2] <= _DENSE_UP_TO or self.likelihood.link or kernel.includes_mean:
            return mean, kernel.forward(X, X) - explained.mT @ explained
        return mean, self.covar_module(X) + MatmulLinearOperator(-explained.mT, explained)

    def latent_marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """f's mean and variance at `q x d` points, both `outputs x q`."""
        if self.batch_shape or X.ndim > 2:
            mean, covariance = self.latent_joint(X)
            return mean, covariance.diagonal(dim1=-2, dim2=-1).clamp_min(0)
        belief, size = Kriging(self), _CHUNK // max(1, self.num_outputs * len(self.observed))
        found = [(each.mean, each.variance) for each in map(belief.at, X.split(max(size, 1)))]
        means, variances = zip(*found, strict=True)
        return torch.cat(means, dim=-1), torch.cat(variances, dim=-1)

    def latent_means(self, X: Tensor) -> Tensor:
        """The first of those, for a fraction of the work."""
        return Kriging(self).means(X)

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor | LinearOperator]:
        """Under a link, the covariance is that along the link's tangent."""
        f, covariance = self.latent_joint(X)
        mean, slope = self.in_units(X, f)
        if slope is not None:
            covariance = covariance * slope[..., None] * slope[..., None, :]
        return mean, covariance

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        f, variance = self.latent_marginals(X)
        mean, slope = self.in_units(X, f)
        return mean, variance if slope is None else variance * slope**2

    def promise(self, X: Tensor) -> Tensor:
        return self.in_units(X, self.latent_means(X))[0]

    def draws(self, X: Tensor, count: int, spread: float, rng: np.random.Generator) -> Tensor:
        """Through the link itself, since its tangent would allow a negative cost."""
        f, covariance = self.latent_joint(X)
        drawn = draw_normal(f.expand(count, *f.shape), spread**2 * covariance.to_dense(), rng)
        return self.in_units(X, drawn)[0]

    def noise_at(self, X: Tensor) -> Tensor:
        if (link := self.likelihood.link) is None:
            return self.likelihood.noise_at(self._aligned(X))
        slope = link.mean_and_slope(self.latent_marginals(X)[0])[1]
        return self.likelihood.noise_at(self._aligned(X), slope) * slope**2

    def factored(self) -> Kriging:
        return Kriging(self, self.in_units)

    # What a study asks of it

    @property
    def num_outputs(self) -> int:
        return self.outputs.numel()

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size() if self.outputs else self.observations.batch_shape

    @property
    def claims(self) -> FittedClaims:
        return FittedClaims(self)

    def interval(self, X: Tensor, level: float) -> tuple[Tensor, Tensor]:
        return self.claims.interval(X, level)

    @property
    def caveat(self) -> str:
        return self.claims.caveat

    @property
    def details(self) -> list[str]:
        power = getattr(self.covar_module, "power", None)
        if not self.fitted_at or not isinstance(power, Tensor) or power.numel() != 1:
            return []
        return [f"The surface's smoothness is p = {power.item():.2f}, from 1 (rough) to 2."]

    @property
    def shares_streams(self) -> bool:
        return self.likelihood.correlation is not None

    @property
    def work(self) -> float:
        return len(self.likelihood.rows) * self.kernel.work(len(self._box.spans))

    @property
    def pilot_size(self) -> int:
        """Two points for each axis, or with the additive kernel, one for every three."""
        d = len(self._box.spans)
        wanted = max(10, min(2 * d + 2, 12 + d // 3 if self.kernel.includes_mean else math.inf))
        return 0 if self.refit is None else max(0, round(wanted - self._replications))

    def check_space(self, space: Space) -> None:
        ours = None if self.space is None else self.space.names
        if not space.axes:
            raise InputError("A LatticeGP needs a Lattice. For a list, use another model.")
        if len(space.names) != len(self._box.spans) or ours not in (None, space.names):
            raise InputError(
                f"This LatticeGP has other axes than the study's ({', '.join(space.names)}). "
                f"Build it with space=space."
            )
        if self.outputs:
            raise InputError("A study's model is of its objective alone. Give it one output.")

    def snapshot(self) -> Snapshot:
        return snapshots.snapshot_of(self)

    @ordinary_tensors()
    def restored(self, snapshot: Snapshot) -> Self:
        snapshots.restore(model := self.clone(), snapshot)
        return model

    def to_record(self) -> Record:
        return {"kind": "LatticeGP", **records.to_record(self)}

    @classmethod
    def from_record(cls, record: Record, space: Space | None) -> LatticeGP:
        return records.from_record(cls, record, space)
