"""The kernel that a `LatticeGP`'s keywords ask for."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import torch
from gpytorch.kernels import Kernel

from gpovs.errors import InputError, check_choice
from gpovs.models.lattice.additive_kernel import AdditiveKernel
from gpovs.models.lattice.box import Box
from gpovs.models.lattice.input_warp import InputWarp
from gpovs.models.lattice.kernel import Matern, PowerExponentialKernel
from gpovs.spaces.axis import Axis


def named_kernel(
    name: str,
    power: float | None,
    box: Box,
    axes: Sequence[Axis],
    warp: InputWarp | None,
    outputs: torch.Size,
) -> Kernel:
    """The kernel with this name. If `axes` is empty, every axis is taken as ordered."""
    check_choice("kernel", name, ["power", "matern", "additive"])
    if name == "matern" and power is not None:
        raise InputError("The Matérn kernel has no power. Leave out one or the other.")
    labels = [i for i, axis in enumerate(axes) if not axis.ordered]
    if name == "additive":
        return AdditiveKernel(box, outputs, labels, warp, power)
    kind = Matern if name == "matern" else partial(PowerExponentialKernel, power=power)
    d = len(box.spans)
    return kind(ard_num_dims=d, batch_shape=outputs, categorical_dims=labels, warp=warp).double()


def given_kernel(kernel: object, outputs: torch.Size, *, alone: bool) -> Kernel:
    """The user's kernel, checked and in float64. `alone` says that no kernel keyword was given."""
    if not isinstance(kernel, Kernel):
        raise InputError(f"covar_module must be a GPyTorch kernel, not {kernel!r}.")
    if not alone:
        raise InputError("covar_module= takes the place of kernel=, power= and warp_inputs=.")
    if kernel.batch_shape != outputs:
        raise InputError(
            f"covar_module has the batch shape {tuple(kernel.batch_shape)}, but the outputs have "
            f"{tuple(outputs)}. Build it with that batch_shape."
        )
    return kernel.double()
