"""Hyperparameters by maximum likelihood or maximum posterior density, with restarts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from gpytorch import Module
from gpytorch.priors import NormalPrior
from numpy.typing import NDArray
from scipy.optimize import minimize
from threadpoolctl import ThreadpoolController
from torch import Tensor
from torch.nn.utils import parameters_to_vector

# The search stays within this many of a weak prior's standard deviations, with or without priors.
_REACH = 7.0
_THREADS = ThreadpoolController()


@dataclass(frozen=True)
class WeakPrior:
    """A normal prior on one raw parameter. It also sets where the search starts and may go."""

    module: Module
    name: str
    centre: Tensor | float
    deviation: float

    @property
    def parameter(self) -> torch.nn.Parameter:
        return getattr(self.module, self.name)

    @property
    def centres(self) -> Tensor:
        return torch.as_tensor(self.centre, dtype=torch.float64).expand_as(self.parameter)

    def register(self) -> None:
        """Tell GPyTorch, so that its marginal likelihood includes this prior."""
        normal = NormalPrior(self.centres.clone(), self.deviation)
        # Not closures, which could not be pickled.
        getter, setter = partial(_get_raw, self.name), partial(_set_raw, self.name)
        self.module.register_prior(f"{self.name}_prior", normal, getter, setter)


def _get_raw(name: str, module: Module) -> Tensor:
    return getattr(module, name)


def _set_raw(name: str, module: Module, value: Tensor) -> None:
    getattr(module, name).data.copy_(value)


def maximize_density(
    log_likelihood: Callable[[], Tensor],
    priors: Sequence[WeakPrior],
    *,
    use_priors: bool,
    restarts: int,
    rng: np.random.Generator,
) -> None:
    """Leave the parameters at the best optimum that L-BFGS-B finds.

    It starts from their present values, then from `restarts` others: the priors' centres, and
    draws around those. Parameters that do not require gradients are held.
    """
    priors = [prior for prior in priors if prior.parameter.requires_grad]
    if not priors:
        return
    parameters = [prior.parameter for prior in priors]
    centre = np.concatenate([prior.centres.reshape(-1).numpy() for prior in priors])
    deviation = np.concatenate([np.full(p.parameter.numel(), p.deviation) for p in priors])

    def assign(z: NDArray[np.float64]) -> None:
        pieces = torch.from_numpy(centre + z).split([each.numel() for each in parameters])
        with torch.no_grad():
            for parameter, piece in zip(parameters, pieces, strict=True):
                parameter.copy_(piece.view_as(parameter))

    precision = use_priors / deviation**2

    def loss(z: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        assign(z)
        with torch.enable_grad():
            value = -log_likelihood()
            gradient = parameters_to_vector(torch.autograd.grad(value, parameters)).numpy()
        return value.item() + 0.5 * precision @ z**2, gradient + precision * z

    limit = _REACH * deviation
    present = (parameters_to_vector(parameters).detach().numpy() - centre).clip(-limit, limit)
    others = rng.normal(size=(restarts, len(centre))) * np.minimum(deviation, 1.5)
    others[:1] = 0.0 if present.any() else others[:1]
    # Zero at the start, so that the stopping rule does not depend on the outcome's units.
    origin = loss(present)[0]

    def shifted(z: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        value, gradient = loss(z)
        return value - origin, gradient

    # With every side closed, L-BFGS-B's first step is the whole gradient and lands in a corner.
    bounds = np.column_stack([-limit, limit])
    bounds[0, 1] = np.inf
    # scipy's idle BLAS threads would spin against torch's.
    with _THREADS.select(internal_api="openblas").limit(limits=1):
        optima = [
            minimize(
                shifted,
                start,
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                options={"maxiter": 200, "ftol": 1e-7, "gtol": 1e-2},
            )
            for start in (present, *others)
        ]
    assign(min(optima, key=lambda each: each.fun if math.isfinite(each.fun) else math.inf).x)
