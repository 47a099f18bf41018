"""A Gaussian process over a lattice."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Any, Self

import numpy as np
import torch
from botorch.models.gpytorch import GPyTorchModel
from gpytorch.distributions import MultivariateNormal
from gpytorch.models import ExactGP
from linear_operator.operators import LinearOperator, MatmulLinearOperator
from scipy.special import stdtrit
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from gpovs.errors import InputError, check_choice, check_count, check_number
from gpovs.models.belief import Belief, checked_outcomes
from gpovs.models.factored import Factored, Moments, PriorBlocks
from gpovs.models.fitting import WeakPrior, maximize_density
from gpovs.models.kernel import PowerExponentialKernel
from gpovs.models.likelihood import PooledLikelihood, SpreadTerm
from gpovs.models.mean import Basis, BasisMean
from gpovs.models.noise import KnownNoise, NearestNoise, NoiseFunction, NoiseSpec, as_variances
from gpovs.numerics.linalg import cholesky, extend_cholesky, solve_lower
from gpovs.numerics.threads import map_tiles
from gpovs.observations import Observations, as_float64
from gpovs.spaces import Lattice
from gpovs.spaces.scenarios import Scenarios
from gpovs.spaces.space import Space

_NOISE_FLOOR = 1e-10
_DENSE_UP_TO = 512
_CHUNK = 2**24
_TILE = 2**19


class LatticeGP(Belief, ExactGP, GPyTorchModel):
    """An exact GP with a power-exponential kernel, whose cost follows the distinct points.

    Inputs, outputs and hyperparameters are all in the user's own units. Fit it with `fit` or with
    BoTorch's `fit_gpytorch_mll`. With no data it is a prior to hand to a study.

    Args:
        train_X: `n x d` points, a row a replication. Repeats are pooled.
        train_Y: `n x 1` outcomes.
        train_Yvar: `n x 1` known variances. A new point takes the nearest observed point's.
        space: The lattice, which tells the axes' widths and which hold unordered labels.
        noise: A known variance for every replication: a number, or a function of X. With neither
            this nor `train_Yvar`, one common variance is fitted.
        power: A fixed exponent p in [1, 2]. By default it is fitted.
        basis: A function from `n x d` points to `n x L` values for the mean, beside a constant.
        priors: Whether fitting uses weak priors. If False it is plain maximum likelihood.
        refit: A study fits again whenever the replications have grown by this factor, and only
            conditions in between. None keeps the hyperparameters as they are.
    """

    def __init__(
        self,
        train_X: Any = None,
        train_Y: Any = None,
        train_Yvar: Any = None,
        *,
        space: Lattice | Scenarios | None = None,
        noise: NoiseSpec | None = None,
        power: float | None = None,
        basis: Basis | None = None,
        priors: bool = True,
        refit: float | None = 1.15,
    ) -> None:
        seen = _training_rows(train_X, train_Y, space)
        ExactGP.__init__(self, None, None, PooledLikelihood(None, 0.0))
        self.space = space
        self.refit = None if refit is None else check_number("refit", refit, above=0)
        self.uses_priors = priors
        self._spans = _spans(seen.X, space)
        self.fitted_at = 0.0
        known: NoiseFunction | None = None if noise is None else KnownNoise(noise)
        if train_Yvar is not None:
            seen, known = _weighted(seen, train_Yvar, known, self._spans)
        self._build(seen.pooled(), known, power, basis)

    def _build(
        self, seen: Observations, known: NoiseFunction | None, power: float | None, basis: Any
    ) -> None:
        """Make the modules, with starting values and priors on the scale of what was `seen`."""
        centre, variance = _location_and_variance(seen)
        axes = self.space.axes if self.space is not None else ()
        self.mean_module = BasisMean(basis, seen.X, centre, math.sqrt(variance))
        self.covar_module = PowerExponentialKernel(
            power=power,
            ard_num_dims=len(self._spans),
            categorical_dims=[i for i, axis in enumerate(axes) if not axis.ordered],
        ).double()
        self.likelihood = PooledLikelihood(known, _NOISE_FLOOR * variance)
        self._variance = variance
        self.register_added_loss_term("spreads")
        self.update_added_loss_term("spreads", SpreadTerm(self.likelihood))
        for prior in self._weak_priors():
            prior.parameter.data.copy_(prior.centres)
            if self.uses_priors:
                prior.register()
        self._set_observations(seen)

    def _weak_priors(self) -> list[WeakPrior]:
        """Normal priors on the raw parameters, which are logs except for the mean's and p's."""
        kernel, log_variance = self.covar_module, math.log(self._variance)
        # Distances across a box grow as √d, so longer lengths keep its points as related.
        length = self._spans * math.sqrt(len(self._spans)) / 3
        priors = [
            WeakPrior(self.mean_module, "raw_coefficients", 0.0, 10.0),
            WeakPrior(kernel, "raw_lengthscale", length.log(), 1.0),
            WeakPrior(kernel, "raw_outputscale", log_variance, 2.0),
            WeakPrior(kernel, "raw_power", 2.0, 2.0),
            WeakPrior(self.likelihood, "raw_noise", log_variance - 3, 2.5),
        ]
        return [prior for prior in priors if hasattr(prior.module, prior.name)]

    def _set_observations(self, seen: Observations, factor: Tensor | None = None) -> None:
        self.observations = self.likelihood.observations = seen
        self.train_inputs, self.train_targets = (seen.X,), seen.means
        self.prediction_strategy = None
        self._cache = None if factor is None else (self._fingerprint(), factor)

    def forward(self, X: Tensor) -> MultivariateNormal:
        """The prior at `batch x n x d` points."""
        return MultivariateNormal(self.mean_module(X), self.covar_module(X))

    def hyperparameters(self) -> dict[str, Tensor]:
        """What is fitted, by name and in the user's units."""
        return {name: getattr(module, name).detach() for module, name in self._fitted()}

    def set_hyperparameters(self, values: Mapping[str, Any]) -> None:
        """Set some of the `hyperparameters`."""
        modules = {name: module for module, name in self._fitted()}
        for name, value in values.items():
            check_choice("hyperparameter", name, modules)
            setattr(modules[name], name, value)

    def _fitted(self) -> list[tuple[Any, str]]:
        return [(prior.module, prior.name.removeprefix("raw_")) for prior in self._weak_priors()]

    def log_likelihood(self) -> Tensor:
        """The log density of the replications, with θ integrated out.

        With known noise it is that of the pooled means alone.
        """
        factor = cholesky(self._covariance_rows(0))
        means = -0.5 * self._whitened(factor).square().sum() - factor.diagonal().log().sum()
        constant = 0.5 * len(factor) * math.log(2 * math.pi)
        return means - constant + self.likelihood.spread_log_density()

    def fit(self, *, restarts: int = 3, seed: int = 0) -> Self:
        """Fit the hyperparameters in place, from their present values and `restarts` others."""
        if not len(self.observations) or self.batch_shape:
            raise InputError("Only a model with data and no batch can be fitted. Give it train_X.")
        maximize_density(
            self.log_likelihood,
            self._weak_priors(),
            use_priors=self.uses_priors,
            restarts=check_count("restarts", restarts, least=0),
            rng=np.random.default_rng(seed),
        )
        self.fitted_at = self._replications
        self.prediction_strategy = None
        return self.eval()

    def update(self, observations: Observations) -> Self:
        model = self.condition(observations)
        due = self.refit is not None and model._replications >= self.refit * self.fitted_at
        return model.refitted() if due else model

    def refitted(self) -> Self:
        if self.refit is None or self.fitted_at == self._replications:
            return self
        model, kernel = self._clone(), self.covar_module
        model._build(
            self.observations, self.likelihood.known, kernel.fixed_power, self.mean_module.basis
        )
        held = {name for module, name in self._fitted() if not _raw(module, name).requires_grad}
        values = self.hyperparameters()
        model.set_hyperparameters(
            values if self.fitted_at else {name: values[name] for name in held}
        )
        for module, name in model._fitted():
            _raw(module, name).requires_grad_(name not in held)
        return model.fit(restarts=1 if self.fitted_at else 3, seed=len(self.observations))

    def condition(self, observations: Observations) -> Self:
        old, seen = self.observations, self.observations.joined(observations)
        kept = len(old)
        if not seen.batch_shape and not seen.X.requires_grad:
            seen = seen.pooled()
            # A repeat changes one diagonal entry, so the factor's rows above it still hold.
            repeated = (seen.counts[:kept] != old.counts[: len(seen)]).nonzero()
            kept = int(repeated[0]) if len(repeated) else min(kept, len(seen))
        model = self._clone()
        model._set_observations(seen)
        with torch.set_grad_enabled(seen.X.requires_grad):
            rows = model._covariance_rows(kept)
            factor = extend_cholesky(self._factor()[..., :kept, :kept], rows)
        model._set_observations(seen, factor)
        return model

    def negated(self) -> Self:
        model = self._clone()
        model.mean_module.offset.neg_()
        model.mean_module.to_units.neg_()
        model._set_observations(self.observations.negated())
        return model

    def check_space(self, space: Space) -> None:
        ours = None if self.space is None else self.space.names
        if len(space.names) != len(self._spans) or ours not in (None, space.names):
            raise InputError(
                f"This LatticeGP has other axes than the study's ({', '.join(space.names)}). "
                f"Build it with space=space."
            )

    @property
    def pilot_size(self) -> int:
        wanted = 0 if self.refit is None else max(10, 2 * len(self._spans) + 2)
        return max(0, wanted - round(self._replications))

    @property
    def caveat(self) -> str:
        seen = self.observations
        if self.pilot_size:
            return "The starting design is not complete, so the answer is little more than a guess."
        if len(seen) and not seen.spreads.any() and (seen.means == seen.means[0]).all():
            return "Every replication gave the same value, so nothing tells the decisions apart."
        return "The interval is approximate: it rests on a fitted Gaussian process."

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor | LinearOperator]:
        mean, explained = self._project(X, self.covar_module.forward(self.observations.X, X))
        if X.shape[-2] <= _DENSE_UP_TO:
            return mean, self.covar_module.forward(X, X) - explained.mT @ explained
        return mean, self.covar_module(X) + MatmulLinearOperator(-explained.mT, explained)

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        if self.batch_shape:
            return super().marginals(X)
        chunks = X.split(_CHUNK // max(1, len(self.observations)))
        pairs = [attrgetter("mean", "variance")(self.factored().at(each)) for each in chunks]
        means, variances = zip(*pairs, strict=True)
        return torch.cat(means), torch.cat(variances)

    def interval(self, X: Tensor, level: float) -> tuple[Tensor, Tensor]:
        """Student's t in place of the normal, as a rough allowance for the fitted parameters."""
        fitted = sum(each.numel() for each in self.parameters() if each.requires_grad)
        freedoms = self._replications - fitted if self.fitted_at else math.inf
        mean, variance = self.marginals(X)
        if freedoms < 1:
            return mean - math.inf, mean + math.inf
        reach = stdtrit(freedoms, 0.5 + level / 2) * variance.sqrt()
        return mean - reach, mean + reach

    def noise_at(self, X: Tensor) -> Tensor:
        return self.likelihood.noise_at(X)

    def factored(self) -> Factored:
        return _Kriging(self)

    @property
    def _replications(self) -> float:
        return self.observations.counts.sum().item()

    def _fingerprint(self) -> Tensor:
        values = [*self.parameters(), self.covar_module.power]
        return parameters_to_vector(values).detach()

    def _covariance_rows(self, start: int) -> Tensor:
        """Rows from `start` on of K + diag(λ/n), the covariance of the observed means."""
        X, noise = self.observations.X, self.likelihood.variance_of_means()
        diagonal = torch.nn.functional.pad(noise[..., start:].diag_embed(), (start, 0))
        return self.covar_module.forward(X[..., start:, :], X) + diagonal

    def _factor(self) -> Tensor:
        """That covariance's Cholesky factor L, kept until a hyperparameter changes."""
        hyperparameters = self._fingerprint()
        if self._cache is None or not torch.equal(self._cache[0], hyperparameters):
            with torch.no_grad():
                self._cache = hyperparameters, cholesky(self._covariance_rows(0))
        return self._cache[1]

    def _whitened(self, factor: Tensor) -> Tensor:
        """L⁻¹(ȳ − μ₀), `batch x n x 1`."""
        seen = self.observations
        return solve_lower(factor, (seen.means - self.mean_module(seen.X))[..., None])

    def _project(self, X: Tensor, prior_cross: Tensor) -> tuple[Tensor, Tensor]:
        """The posterior mean μ₀ + Vᵀ L⁻¹(ȳ − μ₀), and V = L⁻¹ `prior_cross`, `batch x n x q`."""
        factor = self._factor()
        explained = solve_lower(factor, prior_cross)
        return self.mean_module(X) + (self._whitened(factor).mT @ explained)[..., 0, :], explained

    def _clone(self) -> Self:
        """A copy with its own hyperparameters, which shares the data and the user's objects."""
        shared = (
            *(self.space, self.observations, self.train_inputs, self.train_targets),
            *(self._cache, self.likelihood.known, self.mean_module.basis),
        )
        return copy.deepcopy(self, {id(each): each for each in shared})


class _Kriging(Factored):
    def __init__(self, model: LatticeGP) -> None:
        self._model = model

    def at(self, X: Tensor) -> Moments:
        if torch.is_grad_enabled() and X.requires_grad:
            return self._at(X)
        n = len(self._model._factor())
        whole = Moments(X, X.new_empty(len(X)), X.new_empty(len(X)), X.new_empty(len(X), n))

        def fill(tile: slice) -> None:
            part = self._at(X[tile])
            whole.mean[tile], whole.variance[tile] = part.mean, part.variance
            whole.explained[tile] = part.explained

        map_tiles(fill, len(X), max(1000, _TILE // max(n, 1)))
        return whole

    def _at(self, X: Tensor) -> Moments:
        kernel = self._model.covar_module
        mean, explained = self._model._project(X, kernel.against(X)(self._model.observations.X))
        variance = kernel.outputscale - explained.square().sum(dim=0)
        return Moments(X, mean, variance.clamp_min(0), explained.T)

    def prior_against(self, X: Tensor) -> PriorBlocks:
        return self._model.covar_module.against(X)

    def noise_at(self, X: Tensor) -> Tensor:
        return self._model.noise_at(X)


def _raw(module: Any, name: str) -> Tensor:
    return getattr(module, f"raw_{name}")


def _training_rows(train_X: Any, train_Y: Any, space: Lattice | Scenarios | None) -> Observations:
    if space is not None and not isinstance(space, Lattice | Scenarios):
        raise InputError(f"space must be a gpovs.Lattice, not {space!r}.")
    if isinstance(train_X, Observations):
        return train_X
    if train_X is None and train_Y is None and space is not None:
        return Observations.none(torch.zeros(0, len(space.names), dtype=torch.float64))
    if train_X is None or train_Y is None:
        raise InputError("LatticeGP needs both train_X and train_Y, or neither and a space.")
    X = as_float64("train_X", train_X).detach()
    if X.ndim != 2 or (space is not None and X.shape[1] != len(space.names)):
        raise InputError(
            f"train_X has shape {tuple(X.shape)}. Give it a row a replication and a column an axis."
        )
    Y = checked_outcomes("train_Y", train_Y, X).detach()
    if Y.ndim != 1:
        raise InputError(f"train_Y has batch dimensions. Give it the shape ({len(X)}, 1).")
    return Observations.of(X, Y)


def _weighted(
    seen: Observations, train_Yvar: Any, known: NoiseFunction | None, spans: Tensor
) -> tuple[Observations, NoiseFunction]:
    """Rows that count in proportion to their precision, and the noise that they are counted in."""
    variances = as_variances("train_Yvar", checked_outcomes("train_Yvar", train_Yvar, seen.X))
    floor = _NOISE_FLOOR * _location_and_variance(seen)[1]
    variances = variances.detach().clamp_min(floor)
    if known is None:
        precisions = Observations.of(seen.X, 1 / variances).pooled()
        known = NearestNoise(precisions.X, 1 / precisions.means, spans)
    return replace(seen, counts=known(seen.X).clamp_min(floor) / variances), known


def _spans(X: Tensor, space: Lattice | Scenarios | None) -> Tensor:
    """Each axis's width. Any two labels are 1 apart, and count as half a width."""
    if space is not None:
        widths = [np.ptp(axis.coordinates) if axis.ordered else 2.0 for axis in space.axes]
        spans = torch.tensor(widths, dtype=torch.float64)
    elif len(X):
        spans = X.amax(dim=0) - X.amin(dim=0)
    else:
        raise InputError("train_X has no rows. Give it some, or give a space.")
    return torch.where(spans > 0, spans, 1.0)


def _location_and_variance(seen: Observations) -> tuple[float, float]:
    """The outcome's mean and variance, giving each distinct point the same weight."""
    if not len(seen):
        return 0.0, 1.0
    centre = seen.means.mean().item()
    variance = ((seen.means - centre) ** 2 + seen.spreads / seen.counts).mean().item()
    # A constant output has no scale but its own size.
    constant = variance <= (1e-15 * centre) ** 2
    return centre, (centre**2 or 1.0) if constant else variance
