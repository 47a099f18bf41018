"""Hyperparameters by maximum likelihood or maximum posterior density, with restarts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import takewhile

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.optimize import minimize
from threadpoolctl import ThreadpoolController
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from gpovs import constants
from gpovs.models.lattice.component import WeakPrior

# The search stays within this many of a weak prior's standard deviations, with or without priors.
_REACH = 7.0
_THINNING = 12
_THREADS = ThreadpoolController()

Vector = NDArray[np.float64]


class Density:
    """The negative log posterior of the free parameters, as offsets z from their centres."""

    def __init__(
        self, log_likelihood: Callable[[], Tensor], priors: Sequence[WeakPrior], use_priors: bool
    ) -> None:
        free = [prior for prior in priors if prior.parameter.requires_grad]
        self.parameters = [prior.parameter for prior in free]
        self.centre = np.array([c for prior in free for c in prior.centres.reshape(-1).tolist()])
        self.deviation = np.array([p.deviation for p in free for _ in range(p.parameter.numel())])
        self._log_likelihood, self._precision = log_likelihood, use_priors / self.deviation**2
        ends = np.cumsum([0, *(each.numel() for each in self.parameters)]).tolist()
        self._leaning = [
            (slice(*ends[place : place + 2]), len(prior.parameter))
            for place, prior in enumerate(free)
            if prior.leans
        ]

    def _pull(self, z: Vector) -> Vector:
        """The gradient of the negative log prior, which is z·pull/2."""
        pull = z.copy()
        for places, outputs in self._leaning:
            each = z[places].reshape(outputs, -1)
            average = each.mean(axis=0)
            pull[places] = ((each - average) / constants.LEANING**2 + average / outputs).ravel()
        return self._precision * pull

    def present(self) -> Vector:
        return parameters_to_vector(self.parameters).detach().numpy() - self.centre

    def assign(self, z: Vector) -> None:
        pieces = torch.from_numpy(self.centre + z).split([each.numel() for each in self.parameters])
        with torch.no_grad():
            for parameter, piece in zip(self.parameters, pieces, strict=True):
                parameter.copy_(piece.view_as(parameter))

    @torch.no_grad()
    def value(self, z: Vector) -> float:
        self.assign(z)
        return float(z @ self._pull(z) / 2) - self._log_likelihood().item()

    def evaluate(self, function: Callable[[], Tensor], z: Vector) -> tuple[float, Vector]:
        """Any function of the parameters, and its gradient."""
        self.assign(z)
        with torch.enable_grad():
            value = function()
            slopes = torch.autograd.grad(value, self.parameters, materialize_grads=True)
        return value.item(), torch.cat([each.reshape(-1) for each in slopes]).numpy()

    def loss(self, z: Vector, *, without_prior_on: int | None = None) -> tuple[float, Vector]:
        """The value and its gradient, if asked with a flat prior on one entry of z."""
        value, gradient = self.evaluate(self._log_likelihood, z)
        pull = self._pull(z)
        if without_prior_on is not None:
            pull[without_prior_on] = 0.0
        return float(z @ pull) / 2 - value, pull - gradient

    def place_of(self, parameter: Tensor) -> int:
        """Where a parameter's entries start in z."""
        earlier = takewhile(lambda each: each is not parameter, self.parameters)
        return sum(each.numel() for each in earlier)

    def laplace_root(self, mode: Vector, *, step: float, flattest: float) -> Vector:
        """R, where RRᵀ is the Laplace approximation's covariance.

        The Hessian is by forward differences of this `step`. No curvature is below `flattest`.
        """
        slope, steps = self.loss(mode)[1], step * np.eye(len(mode))
        hessian = np.array([self.loss(mode + each)[1] - slope for each in steps]) / step
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        return axes / np.sqrt(np.abs(curvatures).clip(min=flattest))


def one_blas_thread() -> AbstractContextManager[object]:
    """For scipy's optimizers, whose idle BLAS threads would spin against torch's."""
    return _THREADS.select(internal_api="openblas").limit(limits=1)


def sample_parameters(
    log_likelihood: Callable[[], Tensor],
    priors: Sequence[WeakPrior],
    count: int,
    rng: np.random.Generator,
) -> Iterator[None]:
    """Set the parameters to `count` posterior draws in turn, starting from the posterior's mode.

    It is a short Metropolis chain, whose proposals leave the Laplace approximation invariant.
    """
    density = Density(log_likelihood, priors, use_priors=True)
    mode = density.present()
    root = density.laplace_root(mode, step=1e-4, flattest=0.2)

    def excess(u: Vector) -> float:
        """How far the density falls short of the approximation's, at a standardized position."""
        z = mode + root @ u
        return (
            density.value(z) - float(u @ u) / 2
            if (abs(z) < _REACH * density.deviation).all()
            else np.inf
        )

    u = np.zeros(len(mode))
    current = excess(u)
    for _ in range(count):
        for _ in range(_THINNING):
            proposal = 0.8 * u + 0.6 * rng.normal(size=len(u))
            if (proposed := excess(proposal)) - current < rng.exponential():
                u, current = proposal, proposed
        density.assign(mode + root @ u)
        yield


def maximize_density(
    log_likelihood: Callable[[], Tensor],
    priors: Sequence[WeakPrior],
    *,
    use_priors: bool,
    tolerance: float,
    restarts: int = 0,
    seed: int = 0,
    steps: int = constants.FIT_STEPS,
    share: float = 1.0,
) -> None:
    """Move the parameters this `share` of the way to the best optimum that L-BFGS-B finds.

    It starts from their present values, then from `restarts` others: the priors' centres, and
    draws around those. Parameters that do not require gradients are held.
    """
    density = Density(log_likelihood, priors, use_priors)
    if not density.parameters:
        return
    loss, deviation = density.loss, density.deviation
    limit = _REACH * deviation
    present = density.present().clip(-limit, limit)
    others = np.random.default_rng(seed).normal(size=(restarts, len(deviation))) * np.minimum(
        deviation, 1.5
    )
    others[:1] = 0.0 if present.any() else others[:1]
    # From 1 at the start, so that the stopping rule does not depend on the outcome's units.
    at_present = loss(present)
    origin = at_present[0] - 1

    def shifted(z: Vector) -> tuple[float, Vector]:
        value, gradient = at_present if np.array_equal(z, present) else loss(z)
        return value - origin, gradient

    # With every side closed, L-BFGS-B's first step is the whole gradient and lands in a corner.
    bounds = np.column_stack([-limit, limit])
    bounds[0, 1] = np.inf
    with one_blas_thread():
        optima = [
            minimize(
                shifted,
                start,
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                options={"maxiter": steps, "ftol": tolerance, "gtol": 1e-2},
            )
            for start in (present, *others)
        ]
    best = min(optima, key=lambda each: each.fun if math.isfinite(each.fun) else math.inf)
    density.assign(best.x - (1 - share) * (best.x - present))
