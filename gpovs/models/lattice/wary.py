"""What else could be true, beside a fitted GP with normal noise."""

from __future__ import annotations

from typing import NamedTuple

from torch import Tensor

from gpovs.models.lattice import intervals, shape
from gpovs.models.lattice.gp import LatticeGP

# A fit cannot well tell its lengthscales from this share of them: one deviation of their prior.
_ROUGHER = 0.6


class Ends(NamedTuple):
    low: Tensor
    high: Tensor

    def holding(self, other: Ends) -> Ends:
        return Ends(self.low.minimum(other.low), self.high.maximum(other.high))


def can_doubt(model: LatticeGP) -> bool:
    """Whether it was fitted, with freedom left for an interval, and is no rate's."""
    return bool(model.fitted_at and model.freedoms >= 1 and not shape.binary_sign(model))


def rougher(model: LatticeGP) -> LatticeGP:
    """With shorter lengthscales, and a surface that varies at least half as much as the noise.

    Under much noise a fit finds the surface flatter than it is, and smooths a narrow peak away.
    """
    rough, kernel = model.clone(), model.covar_module
    noise = model.noise_at(model.observations.X).quantile(0.25)
    rough.covar_module.lengthscale = _ROUGHER * kernel.lengthscale
    rough.covar_module.outputscale = kernel.outputscale.maximum(noise / 2)
    return rough


def if_rougher(model: LatticeGP, X: Tensor, level: float) -> Ends:
    """The t interval at `q x d` points of the `rougher` surface."""
    mean, variance = rougher(model).estimates(X)
    reach = intervals.t_reach(model.freedoms, level) * variance.sqrt()
    return Ends(mean - reach, mean + reach)


def if_skewed(model: LatticeGP, X: Tensor, level: float) -> Ends:
    """The t interval, with the side of the long tail stretched by 1.5γ/√n, at most to double.

    That is twice Johnson's (1978) term for a skew γ, where n is the noise over the variance. A few
    shared streams that miss the tail also show only about half of its skew.
    """
    mean, variance = model.estimates(X)
    tilt = 1.5 * shape.skew(model) * (variance / model.noise_at(X)).nan_to_num(0.0, 0.0).sqrt()
    reach = intervals.t_reach(model.freedoms, level) * variance.sqrt()
    return Ends(mean - reach * (1 - tilt).clamp(1, 2), mean + reach * (1 + tilt).clamp(1, 2))
