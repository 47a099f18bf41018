"""Intervals for the points that a search chose, which a fitted GP alone would flatter."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch

from gpovs.models import LatticeGP
from gpovs.models.dense import draw_normal
from gpovs.models.lattice import intervals, shape
from gpovs.policies.policy import LEVEL, Conclusion

_RIVALS, _DRAWS = 200, 1000
# A fit cannot well tell its lengthscales from this share of them: one deviation of their prior.
_ROUGHER = 0.6


def as_chosen(found: Conclusion, model: LatticeGP) -> Conclusion:
    """The same conclusion, with intervals that allow for three things more.

    The worse side moves by the winner's `luck`. The better side holds the interval of a rougher
    surface, since a fit smooths a narrow peak away. And a skew γ lengthens the side of the long
    tail by 0.75γ/√n, at most to double (Johnson 1978), where n is the noise over the variance.
    """
    if not model.fitted_at or model.freedoms < 1 or shape.binary_sign(model):
        return found
    X, reach = found.X, intervals.t_reach(model.freedoms, LEVEL)
    variance, noise = model.estimates(X)[1], model.noise_at(X)
    tilt = 0.75 * shape.skew(model) * (variance / noise).nan_to_num(0.0, 0.0).sqrt()
    down, up = (reach * variance.sqrt() * (1 + each).clamp(1, 2) for each in (-tilt, tilt))
    rough, kernel = model.clone(), model.covar_module
    rough.covar_module.lengthscale = _ROUGHER * kernel.lengthscale
    rough.covar_module.outputscale = kernel.outputscale.maximum(noise[0] / 2)
    peak, doubt = rough.estimates(X)
    low = found.low.minimum(found.mean - down - luck(model))
    high = found.high.maximum(found.mean + up).maximum(peak + reach * doubt.sqrt())
    return replace(found, low=low, high=high)


def luck(model: LatticeGP) -> float:
    """E[e at argmax(μ + e)] over the tried points, with e drawn from the posterior covariance.

    It is by how much the best estimate would flatter, were the estimates the truth. A right prior
    would allow for that, but this one was fitted to the same luck. It is 0 for a clear winner.
    """
    X = model.observations.X
    mean, covariance = model.joint(X[model.marginals(X)[0].topk(min(_RIVALS, len(X))).indices])
    zeros = torch.zeros(_DRAWS, len(mean), dtype=torch.float64)
    errors = draw_normal(zeros, covariance.to_dense(), np.random.default_rng(0))
    errors = torch.cat([errors, -errors])
    return float(errors.gather(1, (mean + errors).argmax(dim=1, keepdim=True)).mean())
