"""Profile-likelihood intervals for a fitted GP's hyperparameters.

To profile a quantity q, hold it at a value t and fit every other parameter again. By Wilks's
theorem, the 95% interval holds the t at which the log likelihood has fallen by under 1.92. Unlike
the Laplace approximation, this can be lopsided, and open on a side where the data set no limit.

The other parameters keep their weak priors, which keeps a fit to few points stable. The prior of
q's own parameter is removed, or it would close every interval. The fall is measured from the
reported estimate, which that prior has moved off the peak. So the interval always holds the
estimate, and is somewhat wider than one measured from the peak.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import ndtri
from torch import Tensor

from gpovs.models.lattice.fitting import Density, Vector, maximize_density, one_blas_thread
from gpovs.models.lattice.gp import LatticeGP

# In standard errors: how near an end must be before its last Newton step, and each fit to its peak.
_NEAR_END, _NEAR_PEAK = 0.25, 0.2
_MOST_TRIALS, _MOST_STEPS = 14, 25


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


def rounding_error(model: LatticeGP) -> float:
    """About how much rounding moves the log likelihood. Give it a clone, as for `Profiles`.

    A smooth surface without noise has a nearly singular covariance, and then this is large.
    """
    density = Density(model.log_density, model.weak_priors(), model.uses_priors)
    z = density.present()
    values = [density.value(z + 1e-9 * step) for step in (1, 2, 3, 4, 0)]
    return float(np.ptp(values))


class Profiles:
    """The intervals of one fitted model. It moves the model's parameters, so give it a clone."""

    def __init__(self, model: LatticeGP, level: float) -> None:
        priors, used = model.weak_priors(), model.uses_priors
        self.density, self.reach = Density(model.log_density, priors, used), ndtri(0.5 + level / 2)
        self.fitted = self.density.present()
        # A loose fit would otherwise have to be finished again for each quantity.
        maximize_density(model.log_density, priors, use_priors=used, tolerance=1e-3)
        self.mode = self.density.present()
        self.root = self.density.laplace_root(self.mode, step=3e-3, flattest=0.02)

    def interval(self, quantity: Quantity) -> tuple[float, float]:
        """Its ends. An open one is the end of the quantity's range, which may be infinite."""
        with one_blas_thread():
            profile = _Profile(self, quantity)
            low, high = sorted(profile.end(side) for side in (-1, 1))
        self.density.assign(self.fitted)
        return low, high


class _Fit(NamedTuple):
    """The best fit with the quantity held at t: the parameters, the loss, and its slope in t."""

    t: float
    z: Vector
    loss: float
    slope: float


class _Profile:
    """One quantity's profile. The loss is the negative log density, less the quantity's prior."""

    def __init__(self, profiles: Profiles, quantity: Quantity) -> None:
        self._density, self._quantity, self._reach = profiles.density, quantity, profiles.reach
        self._own = self._density.place_of(quantity.parameter) + quantity.index
        estimate, gradient = self._held(profiles.fitted)
        self._rate = gradient[self._own]
        # Under the Laplace approximation: how the parameters follow t, and their spread given t.
        along = profiles.root.T @ gradient
        self._deviation = float(np.linalg.norm(along))
        self._direction = profiles.root @ along / self._deviation**2
        self._root = profiles.root @ np.linalg.svd(along[None])[2][1:].T
        self._centre = self._fit(estimate, profiles.mode)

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
        """By BFGS, in coordinates in which the loss is nearly ½|u|², so that few steps are needed."""
        best = _Fit(t, start, math.inf, 0.0)

        def loss(u: Vector) -> tuple[float, Vector]:
            nonlocal best
            z, rates = self._moved_to(t, start + self._root @ u)
            try:
                value, gradient = self._density.loss(z, without_prior_on=self._own)
            except torch.linalg.LinAlgError:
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
