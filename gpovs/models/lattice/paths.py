"""Posterior sample paths for BoTorch's pathwise Thompson sampling.

By Matheron's rule, a posterior path is a prior path f plus k(x, X)(K + E)⁻¹(y − f(X) − e), where e
is a draw of the observations' errors, whose covariance is E. Importing this module registers
gpovs's own types with BoTorch's dispatchers, and changes nothing for any other type.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NoReturn

import torch
from botorch.sampling.pathwise import GeneralizedLinearPath, MatheronPath, SamplePath
from botorch.sampling.pathwise.features import KernelEvaluationMap
from botorch.sampling.pathwise.features.generators import GenKernelFeatures
from botorch.sampling.pathwise.posterior_samplers import DrawMatheronPaths
from botorch.sampling.pathwise.prior_samplers import DrawKernelFeaturePaths
from botorch.sampling.pathwise.update_strategies import GaussianUpdate
from gpytorch.models import ExactGP
from torch import Tensor

from gpovs.errors import InputError
from gpovs.models.belief import Belief
from gpovs.models.lattice.additive_kernel import AdditiveKernel
from gpovs.models.lattice.fourier_features import AdditiveFeatures, AxisFeatures
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.kernel import AxisKernel
from gpovs.models.lattice.likelihood import PooledLikelihood
from gpovs.numerics.linalg import cholesky

_INSTEAD = "For Thompson sampling over a set of points, use BoTorch's MaxPosteriorSampling."

GenKernelFeatures.register(AxisKernel)(AxisFeatures)
GenKernelFeatures.register(AdditiveKernel)(AdditiveFeatures)


class LatticePath(MatheronPath):
    """Paths of the mean outcome, so through the model's link and with its known trend."""

    def __init__(self, model: LatticeGP, prior_paths: SamplePath, update_paths: SamplePath) -> None:
        super().__init__(prior_paths, update_paths)
        self.model = model

    def forward(self, x: Tensor, **kwargs: object) -> Tensor:
        """From `n x d` points to `samples x outputs x n`. A batch of points is broadcast."""
        X = self.model.checked_points("X", x)
        return self.model.in_units(X, super().forward(X, **kwargs))[0]


@DrawMatheronPaths.register(LatticeGP)
def _draw_paths(
    model: LatticeGP,
    *,
    sample_shape: torch.Size,
    prior_sampler: Callable[..., SamplePath],
    update_strategy: Callable[..., SamplePath],
) -> LatticePath:
    if model.batch_shape:
        raise InputError(f"Paths cannot be drawn from a batch of fantasy models. {_INSTEAD}")
    # A frozen copy, so that the paths stay as they are if the model is fitted again.
    model = model.clone().requires_grad_(False)
    try:
        prior_paths = prior_sampler(model=model, sample_shape=sample_shape)
    except NotImplementedError as error:
        raise InputError(
            f"Sample paths need a kernel's Fourier features, and there are none for this "
            f"{type(model.covar_module).__name__}. {_INSTEAD}"
        ) from error
    update_paths = update_strategy(
        model=model,
        sample_values=prior_paths(model.observed),
        target_values=model.likelihood.targets,
    )
    return LatticePath(model, prior_paths, update_paths)


@DrawKernelFeaturePaths.register(LatticeGP)
def _draw_prior_paths(model: LatticeGP, **options: object) -> GeneralizedLinearPath:
    """With independent weights. BoTorch's are Sobol points, which would correlate the outputs."""
    independent = partial(torch.randn, dtype=torch.float64)
    draw = DrawKernelFeaturePaths.dispatch(ExactGP)
    return draw(model, **{"weight_generator": independent, **options})


@GaussianUpdate.register(LatticeGP, PooledLikelihood)
def _update_paths(
    model: LatticeGP,
    likelihood: PooledLikelihood,
    *,
    sample_values: Tensor,
    target_values: Tensor | None = None,
) -> GeneralizedLinearPath:
    """The second term of Matheron's rule, from the prior paths' values at the pooled rows.

    E is not diagonal if rows share random numbers, which BoTorch's own update does not allow for.
    """
    targets = likelihood.targets if target_values is None else target_values
    errors = cholesky(likelihood.error_covariance()) @ torch.randn_like(sample_values)[..., None]
    misses = (targets - sample_values)[..., None] - errors
    weights = torch.cholesky_solve(misses, model.cholesky_factor())[..., 0]
    return GeneralizedLinearPath(KernelEvaluationMap(model.covar_module, model.observed), weights)


@DrawMatheronPaths.register(Belief)
def _refuse_paths(model: Belief, **options: object) -> NoReturn:
    raise InputError(
        f"Sample paths need a single LatticeGP, and this model is a {type(model).__name__}. "
        f"{_INSTEAD}"
    )
