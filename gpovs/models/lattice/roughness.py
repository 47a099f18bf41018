"""The roughest surface that a GP's data still allow.

Under much noise a fit finds the surface smoother than it is, and smooths a narrow peak away.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from gpovs import constants
from gpovs.models.lattice.fitting import maximize_density

if TYPE_CHECKING:
    from gpovs.models.lattice.gp import LatticeGP

# By Wilks's theorem, a 95% interval ends where the log likelihood has fallen by about this much.
_FALL = 2.0
# A cache, since several claims need each model's rougher version. An entry is valid while the model
# keeps the same Cholesky factor.
_KEPT: WeakKeyDictionary[LatticeGP, tuple[Tensor, LatticeGP]] = WeakKeyDictionary()


@torch.no_grad()
def rougher(model: LatticeGP) -> LatticeGP:
    """A copy of the model with lengthscales at the short end of their 95% profile interval.

    They are at most one prior deviation shorter, and the surface varies at least half as much as
    the noise. A model that was not fitted, or has the user's own kernel, is left as it is.
    """
    if not (model.fitted_at and model.kernel.log_lengths):
        return model
    if model in _KEPT and _KEPT[model][0] is model.cholesky_factor():
        return _KEPT[model][1]
    rough = _shortened(model, most := constants.WARPED_LENGTH_PRIOR.deviation)
    fall = (model.log_likelihood() - rough.log_likelihood()).item() / model.num_outputs
    if fall > _FALL:
        # Near its peak, the log likelihood is a parabola.
        rough = _shortened(model, most * math.sqrt(_FALL / fall))
    variance = rough.covar_module.get_parameter(model.kernel.log_variances[0])
    least = (model.likelihood.row_noise().quantile(0.25, dim=-1) / 2).log()
    variance.copy_(variance.maximum(least.reshape_as(variance)))
    _KEPT[model] = model.cholesky_factor(), rough
    return rough


def _shortened(model: LatticeGP, by: float) -> LatticeGP:
    """A copy with its log lengthscales reduced `by` this much, and its variances fitted again."""
    rough, kernel = model.clone(), model.kernel
    for name in kernel.log_lengths:
        rough.covar_module.get_parameter(name).sub_(by)
    free = [prior for prior in rough.weak_priors() if prior.name in kernel.log_variances]
    tolerance = constants.ADDITIVE_TOLERANCE
    maximize_density(rough.log_likelihood, free, use_priors=model.uses_priors, tolerance=tolerance)
    return rough
