"""Profile-likelihood intervals for a fitted GP's hyperparameters.

To profile a quantity q, hold it at a value t and fit every other parameter again. By Wilks's
theorem, the 95% interval holds the t at which the log likelihood has fallen by under 1.92. Unlike
the Laplace approximation, this can be lopsided, and open on a side where the data set no limit.

Three things adapt that to a fit with priors on few points:

- The likelihood is the restricted one (REML), which allows for the mean's having been fitted.
  The plain one favours too small a signal and too short a lengthscale.
- q's own parameter has no prior, which would close every interval. The others keep theirs for
  stability, at twice the width, so that a wrong guess at p does not decide the interval for q.
- The fall is measured from the reported estimate, which is off this profile's peak. So the interval
  always holds the estimate, and is somewhat wider than one measured from the peak.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import ndtri
from torch import Tensor

from gpovs.models.lattice.component import WeakPrior
from gpovs.models.lattice.fitting import Density, Vector, maximize_density, one_blas_thread
from gpovs.models.lattice.gp import LatticeGP
from gpovs.numerics.linalg import cholesky

# In standard errors: how near an end must be before its last Newton step, and each fit to its peak.
_NEAR_END, _NEAR_PEAK = 0.25, 0.2
_MOST_TRIALS, _MOST_STEPS = 14, 25
# The most rounding error in the log likelihood at its peak. At an interval's end it can be a
# hundred times as large.
_MOST_ROUNDING = 1e-3


@dataclass(frozen=True)
class Quantity:
    """A number that a model's hyperparameters give.

    Attributes:
        value: Reads it from the model.
        parameter: The stored parameter that sets it, in its entry `index`. None if it was given.
        held: If other parameters move it too, a monotone function of it that is linear in that
            entry, such as its log.
        farthest: An end is open if the likelihood has not fallen enough this far away, in that
            entry's units. For a log, 12 is a factor of 160,000.
    """

    value: Callable[[], Tensor]
    parameter: Tensor | None
    index: int = 0
    held: Callable[[], Tensor] | None = None
    farthest: float = 12.0


class Profiles:
    """The intervals of one fitted model. It moves the model's parameters, so give it a clone."""

    def __init__(self, model: LatticeGP, level: float) -> None:
        priors, used = list(map(_widened, model.weak_priors())), model.uses_priors
        log_density = partial(_restricted_log_density, model)
        self.density, self.reach = Density(log_density, priors, used), ndtri(0.5 + level / 2)
        self.fitted = self.density.present()
        maximize_density(log_density, priors, use_priors=used, tolerance=1e-3)
        self.mode = self.density.present()
        self.root = self.density.laplace_root(self.mode, step=3e-3, flattest=0.02)

    def are_reliable(self) -> bool:
        """Whether rounding leaves the likelihood's shape clear.

        It does not for a smooth surface without noise, whose covariance is nearly singular.
        """
        nearby = [self.density.value(self.mode + 1e-9 * step) for step in range(5)]
        self.density.assign(self.fitted)
        return bool(np.ptp(nearby) < _MOST_ROUNDING)

    def interval(self, quantity: Quantity) -> tuple[float, float]:
        """Its ends. An open one is the end of the quantity's range, which may be infinite."""
        with one_blas_thread():
            profile = _Profile(self, quantity)
            low, high = sorted(profile.end(side) for side in (-1, 1))
        self.density.assign(self.fitted)
        return low, high


def _widened(prior: WeakPrior) -> WeakPrior:
    return replace(prior, law=prior.law._replace(deviation=2 * prior.deviation))


def _restricted_log_density(model: LatticeGP) -> Tensor:
    """The model's log density, less ½·log(1ᵀC⁻¹1) if its constant mean is fitted.

    C is the observations' covariance. With w = C⁻¹1 held, 2·1ᵀw − wᵀCw has the value and the
    gradient of 1ᵀC⁻¹1, and needs no gradient through a Cholesky factor.
    """
    if not model.mean_module.raw_coefficients.requires_grad:
        return model.log_density()
    X = model.observed
    covariance = model.kernel.forward(X, X) + model.likelihood.error_covariance()
    w = torch.cholesky_solve(X.new_ones(len(X), 1), cholesky(covariance.detach()))[:, 0]
    return model.log_density() - (2 * w.sum() - w @ covariance @ w).log() / 2


class _Fit(NamedTuple):
    """The best fit with the quantity held at t: the parameters, the loss, and its slope in t."""

    t: float
    z: Vector
    loss: float
    slope: float


class _Profile:
    """One quantity's profile. The loss is the negative log density, less the quantity's prior."""

    def __init__(self, profiles: Profiles, quantity: Quantity) -> None:
        assert quantity.parameter is not None
        self._density, self._quantity, self._reach = profiles.density, quantity, profiles.reach
        self._own = self._density.place_of(quantity.parameter) + quantity.index
        estimate, (at_mode, gradient) = self._held(profiles.fitted)[0], self._held(profiles.mode)
        self._rate = gradient[self._own]
        # Under the Laplace approximation: how the parameters follow t, and their spread given t.
        along = profiles.root.T @ gradient
        self._deviation = float(np.linalg.norm(along))
        self._direction = profiles.root @ along / self._deviation**2
        self._root = profiles.root @ np.linalg.svd(along[None])[2][1:].T
        self._centre = self._fit(estimate, profiles.mode + (estimate - at_mode) * self._direction)

    def end(self, side: int) -> float:
        """The quantity at the end where t is lower (−1) or higher (1).

        It is found by Newton's method on √(2·fall), which is nearly linear in t, with bisection
        as a safeguard.
        """
        centre, fit = self._centre, self._centre
        farthest = self._quantity.farthest * abs(self._rate)
        inside, outside, distance = 0.0, math.inf, min(self._reach * self._deviation, farthest)
        direction = self._direction
        for _ in range(_MOST_TRIALS):
            t = centre.t + side * distance
            found = self._fit(t, fit.z + (t - fit.t) * direction)
            if math.isfinite(found.loss):
                fit, direction = found, (found.z - fit.z) / (t - fit.t)
            score, slope = math.sqrt(2 * max(found.loss - centre.loss, 0)), side * found.slope
            step = (self._reach - score) * score / slope if slope > 0 and score else math.inf
            if abs(score - self._reach) < _NEAR_END and abs(step) < distance / 4:
                return self._value_at(t + side * step, fit.z)
            if score > self._reach:
                outside = distance
            elif (inside := distance) >= farthest:
                break
            if outside == math.inf:
                distance = min(distance + step, 3 * distance, farthest)
            elif not inside < (distance := distance + step) < outside:
                distance = (inside + outside) / 2
        return self._value_at(centre.t + side * outside, fit.z)

    def _fit(self, t: float, start: Vector) -> _Fit:
        """By BFGS, in coordinates where the loss is nearly ½|u|², so that it takes few steps."""
        best = _Fit(t, start, math.inf, 0.0)

        def loss(u: Vector) -> tuple[float, Vector]:
            nonlocal best
            z, rates = self._moved_to(t, start + self._root @ u)
            try:
                value, gradient = self._density.loss(z, without_prior_on=self._own)
            except torch.linalg.LinAlgError:  # type: ignore[attr-defined]
                return math.inf, 0 * u
            slope = gradient[self._own] / rates[self._own]
            if not (math.isfinite(value) and np.isfinite(slope * rates - gradient).all()):
                return math.inf, 0 * u
            best = min(best, _Fit(t, z, value, slope), key=lambda each: each.loss)
            return value, self._root.T @ (gradient - slope * rates)

        origin = np.zeros(self._root.shape[1])
        options = {"gtol": _NEAR_PEAK, "norm": 2, "maxiter": _MOST_STEPS}
        with np.errstate(all="ignore"):
            if len(origin):
                minimize(loss, origin, jac=True, method="BFGS", options=options)
            else:
                loss(origin)
        return best

    def _held(self, z: Vector) -> tuple[float, Vector]:
        """t at these parameters, and its gradient."""
        if self._quantity.held is None:
            return z[self._own], np.eye(1, len(z), self._own)[0]
        return self._density.evaluate(self._quantity.held, z)

    def _moved_to(self, t: float, z: Vector) -> tuple[Vector, Vector]:
        """The parameters with the quantity's own one changed so as to give t, and t's gradient."""
        z, (now, rates) = z.copy(), self._held(z)
        # One step is exact, unless the user's own constraint has bent the parameter's scale.
        for _ in range(10):
            if not abs(step := (t - now) / rates[self._own]) > 1e-8:
                break
            z[self._own] += step
            now, rates = self._held(z)
        return z, rates

    @torch.no_grad()
    def _value_at(self, t: float, z: Vector) -> float:
        if math.isfinite(t):
            z = self._moved_to(t, z)[0]
        else:
            z = np.where(np.arange(len(z)) == self._own, t * self._rate, z)
        self._density.assign(z)
        value = self._quantity.value().item()
        # An infinite mean can meet a zero weight in the basis.
        return t if math.isnan(value) else value
