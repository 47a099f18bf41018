"""What a component of a `LatticeGP` is: a module with weak priors on the scale of the data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import torch
from gpytorch import Module
from gpytorch.constraints import Positive
from gpytorch.priors import NormalPrior
from numpy.typing import ArrayLike
from torch import Tensor

from gpovs.constants import Normal
from gpovs.errors import InputError


@dataclass(frozen=True)
class Scale:
    """The `d` axes' widths, and each output's level and variance on its link's scale: `outputs`."""

    spans: Tensor
    centre: Tensor
    variance: Tensor


class Component(Module):
    """A kernel, a mean, a noise or a piece of one. A GP finds these among its modules."""

    def rescale(self, X: Tensor, scale: Scale) -> None:
        """Adapt to the `n x d` observed points and their scale. A study calls it at each fit."""

    def weak_priors(self, scale: Scale) -> list[WeakPrior]:
        """One for each parameter of this module itself. Scales are stored as logs, p as a logit."""
        return []

    def add_zeros(self, name: str, *shape: int) -> None:
        self.register_parameter(name, torch.nn.Parameter(torch.zeros(shape, dtype=torch.float64)))


@dataclass(frozen=True)
class WeakPrior:
    """A normal prior on one raw parameter. It also sets where the search starts and may go.

    Its mean is the `law`'s plus a `shift`, such as the log of the outcomes' variance. If `leans`
    is set, the prior is hierarchical: the law is that of the outputs' average, and each output's
    value lies near that average.
    """

    module: Module
    name: str
    law: Normal
    shift: Tensor | float = 0.0
    leans: bool = False

    @classmethod
    def flat(cls, module: Module, name: str) -> WeakPrior:
        """A flat prior, for a parameter that the user's own kernel governs."""
        return cls(module, name, Normal(0.0, math.inf), _get(name, module).detach().clone())

    @property
    def deviation(self) -> float:
        return self.law.deviation

    @property
    def parameter(self) -> Tensor:
        return _get(self.name, self.module)

    @property
    def centres(self) -> Tensor:
        centre = torch.as_tensor(self.law.mean + self.shift, dtype=torch.float64)
        return centre.expand_as(self.parameter)

    @property
    def label(self) -> str:
        plain = self.name.removeprefix("raw_")
        return plain if hasattr(self.module, plain) else self.name

    @property
    def value(self) -> Tensor:
        """The hyperparameter that the stored parameter stands for."""
        return _get(self.label, self.module).detach().clone()

    def assign(self, value: ArrayLike) -> None:
        if self.label == self.name:
            _set(self.name, self.module, torch.as_tensor(value, dtype=torch.float64))
        else:
            setattr(self.module, self.label, value)

    def register(self) -> None:
        """Tell GPyTorch, so that its marginal likelihood includes this prior."""
        normal = NormalPrior(self.centres.clone(), self.deviation)
        # Not closures, which could not be pickled.
        getter, setter = partial(_get, self.name), partial(_set, self.name)
        self.module.register_prior(f"{self.name}_prior", normal, getter, setter)


def _get(name: str, module: Module) -> Tensor:
    return getattr(module, name)


def _set(name: str, module: Module, value: Tensor) -> None:
    _get(name, module).data.copy_(value)


def log_scale() -> Positive:
    """A positive parameter that is stored as its log, so that fitting is the same in any units."""
    return Positive(transform=torch.exp, inv_transform=torch.log)


def set_constrained(module: Module, name: str, value: Tensor | float) -> None:
    """Set the parameter behind `raw_<name>` without passing through float32."""
    raw = module.get_parameter(f"raw_{name}")
    constraint = module.get_submodule(f"raw_{name}_constraint")
    value = torch.as_tensor(value, dtype=raw.dtype, device=raw.device)
    if not constraint.check(value):
        raise InputError(f"{name} = {value.tolist()} is outside its range, {constraint}.")
    with torch.no_grad():
        # The ends of a range lie at infinity, which is too far to fit from.
        raw.copy_(constraint.inverse_transform(value).nan_to_num(posinf=40.0, neginf=-700.0))
