"""The hyperparameters that a fit's summary reports, and their intervals."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from torch import Tensor

from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.profile import Profiles, Quantity
from gpovs.policies.gap import LEVEL
from gpovs.spaces import Lattice

# For each kind of kernel, the stored parameters behind α₀, p and the lengthscales.
_STORED = {
    "power": ("raw_outputscale", "raw_power", "raw_lengthscale"),
    "additive": ("log_product", "logit_power", "log_length"),
}


def hyperparameters(model: LatticeGP, space: Lattice) -> dict[str, Any]:
    """Their values by name. Those that each axis has are a dict by axis."""
    values = _for_each(lambda quantity: quantity.value().item(), _quantities(model, space))
    return values | {"alpha0": values["signal_sd"] ** 2}


def hyperparameter_intervals(model: LatticeGP, space: Lattice) -> dict[str, Any] | None:
    """Likewise `[low, high]` for each that was fitted, or None if rounding would spoil them."""
    model = model.clone()
    any_fitted = any(each.requires_grad for each in model.parameters())
    if any_fitted and not (profiles := Profiles(model, LEVEL)).are_reliable():
        return None

    def interval(quantity: Quantity) -> list[float] | None:
        fitted = quantity.parameter is not None and quantity.parameter.requires_grad
        return list(profiles.interval(quantity)) if fitted else None

    found = _for_each(interval, quantities := _quantities(model, space))
    # If a lengthscale is fixed, its α still moves with p.
    for name, length in quantities["lengthscale"].items():
        if found["power"] and not found["lengthscale"][name]:
            found["alpha"][name] = sorted(length.value().item() ** -p for p in found["power"])
    return found | {"alpha0": found["signal_sd"] and [end**2 for end in found["signal_sd"]]}


def _quantities(model: LatticeGP, space: Lattice) -> dict[str, Any]:
    kernel, errors, additive = model.covar_module, model.likelihood, model.kernel.name == "additive"
    scale, power, length = (getattr(kernel, name, None) for name in _STORED[model.kernel.name])

    def mean() -> Tensor:
        return model.mean_module(model.observations.X).mean()

    def for_axes(values: Callable[[], Tensor], *, derived: bool) -> dict[str, Quantity]:
        def of_axis(i: int) -> Quantity:
            held = (lambda: values()[i].log()) if derived else None
            # The additive kernel stores one length for all the axes.
            return Quantity(lambda: values()[i], length, 0 if additive else i, held)

        return {name: of_axis(i) for i, name in enumerate(space.names)}

    found: dict[str, Any] = {
        "mean": Quantity(mean, model.mean_module.raw_coefficients, held=mean, farthest=1e4),
        "signal_sd": Quantity(lambda: kernel.outputscale.sqrt(), scale),
        "noise_sd": Quantity(
            lambda: errors.noise.mean().sqrt(), getattr(errors, "raw_noise", None)
        ),
        "power": Quantity(lambda: kernel.power, power),
        "lengthscale": for_axes(lambda: kernel.lengthscale[0], derived=additive),
        "alpha": for_axes(lambda: kernel.alpha, derived=True),
    }
    if kernel.warp is not None:
        warps = kernel.warp.input_warp
        found["warp"] = {
            axis.name: Quantity(partial(warps.__getitem__, i), warps, i)
            for i, axis in enumerate(space.axes)
            if axis.ordered and len(axis) > 2
        }
    return found


def _for_each(function: Callable[[Quantity], object], nested: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _for_each(function, each) if isinstance(each, dict) else function(each)
        for name, each in nested.items()
    }
