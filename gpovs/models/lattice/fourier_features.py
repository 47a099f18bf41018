"""Random Fourier features of our kernels, from which BoTorch draws a prior's sample paths.

A stationary kernel is α₀·E[cos(ω·(x − z))], where ω follows its spectral law (Bochner's theorem).
Ours are mixtures of squared-exponential kernels: with Δᵢ = (xᵢ − zᵢ)/lengthscaleᵢ, the correlation
is E[exp(−Σᵢ vᵢΔᵢ²/2)] for random variances v. Given v, each ωᵢ is therefore normal.
"""

from __future__ import annotations

import copy
import math

import torch
from botorch.sampling.pathwise.features import FeatureMap
from botorch.utils.sampling import draw_sobol_samples
from scipy.special import gammaincinv
from torch import Tensor

from gpovs.errors import InputError
from gpovs.models.lattice.additive_kernel import AdditiveKernel
from gpovs.models.lattice.kernel import AxisKernel, PowerExponentialKernel

# At frequencies this high, any two labels have independent phases, however they are numbered.
_LABEL_FREQUENCY = 1e5
# However many axes share the features, the curve along each gets this many frequencies.
_FEWEST_FOR_A_CURVE = 32


class _Features(FeatureMap):
    """A random map φ from `n x d` points to `batch x n x features`, with E[φ(x)·φ(z)] = k(x, z).

    It keeps a frozen copy of the kernel in float64, as float32 loses a high frequency's phase.
    The constructors' arguments have the names that BoTorch passes them by.
    """

    def __init__(self, kernel: AxisKernel | AdditiveKernel, num_outputs: int) -> None:
        if num_outputs % 2:
            raise InputError(
                f"num_features must be even, for sines and cosines, not {num_outputs}."
            )
        super().__init__()
        self.kernel = copy.deepcopy(kernel).double().requires_grad_(False)
        self.batch_shape, self.num_outputs = kernel.batch_shape, num_outputs
        self._dtype = kernel.dtype
        # BoTorch chains its own transforms to these if the kernel is inside a `ScaleKernel`.
        self.input_transform = self.output_transform = torch.nn.Identity()


class AxisFeatures(_Features):
    """The features of the power-exponential or the Matérn kernel."""

    def __init__(self, kernel: AxisKernel, *, num_inputs: int, num_outputs: int) -> None:
        super().__init__(kernel, num_outputs)
        kernel = self.kernel
        d = num_inputs if kernel.active_dims is None else len(kernel.active_dims)
        first, second, *others = _uniforms(4, num_outputs // 2, d)
        if isinstance(kernel, PowerExponentialKernel):
            variances = _stable_variances(kernel.power[..., None, None], first, second)
        else:
            # The Matérn's spectral law is Student's t with 5 degrees of freedom, over all the axes.
            variances = 2.5 / torch.from_numpy(gammaincinv(2.5, first[:, :1].numpy()))
        self.frequencies = _frequencies(
            variances / kernel.lengthscale**2, kernel.categorical_dims, *others
        )

    def forward(self, X: Tensor) -> Tensor:
        kernel = self.kernel
        X = (X if kernel.active_dims is None else X[..., kernel.active_dims]).double()
        phases = (X if kernel.warp is None else kernel.warp(X)) @ self.frequencies.mT
        return _waves(phases, kernel.outputscale[..., None, None]).to(self._dtype)


class AdditiveFeatures(_Features):
    """The additive kernel's: its trends exactly, and waves for its product and for each curve.

    A curve's 1/(1 + (Δ/b)^p) is the mean of exp(−t(Δ/b)^p) over an exponential t. The ridge is a
    squared-exponential kernel of one linear function of the point, so its frequency is normal.
    """

    def __init__(self, kernel: AdditiveKernel, *, num_inputs: int, num_outputs: int) -> None:
        super().__init__(kernel, num_outputs)
        kernel, d = self.kernel, num_inputs
        power, labels = kernel.power, kernel.categorical_dims
        # In the unit box, two labels are half a width apart.
        widths = torch.ones(d, dtype=torch.float64)
        widths[labels] = 2.0

        first, second, for_ridge, *others = _uniforms(5, num_outputs // 2, d)
        lengths = widths * kernel.log_length.exp() * kernel.shares ** (-1 / power)
        variances = _stable_variances(power, first, second) / lengths[..., None, :] ** 2
        self.product = _frequencies(variances, labels, *others)
        self.ridge = math.sqrt(2) * torch.special.ndtri(for_ridge[:, 0])

        count = max(num_outputs // (2 * d), _FEWEST_FOR_A_CURVE)
        first, second, for_length, *others = _uniforms(5, count, d)
        lengths = widths * kernel.log_curve_length.exp() * (-for_length.log()) ** (-1 / power)
        variances = _stable_variances(power, first, second) / lengths**2
        self.curves = _frequencies(variances, labels, *others)
        self.num_outputs = self.forward(kernel.box.lows[None]).shape[-1]

    def forward(self, X: Tensor) -> Tensor:
        kernel = self.kernel
        u = kernel.placed(X.double())
        trends, along = kernel.features(u, kernel.shares)
        product = _waves(
            u @ self.product.mT + along * self.ridge, kernel.outputscale[..., None, None]
        )
        sizes = (kernel.shares * kernel.log_curves.exp())[..., None, :, None]
        curves = _waves(u[..., None] * self.curves.T, sizes).flatten(-2)
        return torch.cat([trends, product, curves], dim=-1)


def _uniforms(kinds: int, count: int, d: int) -> tuple[Tensor, ...]:
    """Several `count x d` tensors. Quasi-random numbers cover a spectrum's long tails evenly."""
    unit_cube = torch.tensor([[0.0] * d, [1.0] * d], dtype=torch.float64)
    return draw_sobol_samples(unit_cube, n=count, q=kinds).clamp(1e-12, 1 - 1e-12).unbind(dim=1)


def _stable_variances(power: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """Draws of v with E[exp(−vΔ²/2)] = exp(−|Δ|^p), from two uniforms.

    v/2 is positive stable with the index p/2, which Kanter's (1975) formula gives.
    """
    a, angle, exponential = power / 2, math.pi * first, -second.log()
    tail = (torch.sin((1 - a) * angle) / exponential) ** ((1 - a) / a)
    return 2 * torch.sin(a * angle) / angle.sin() ** (1 / a) * tail


def _frequencies(
    variances: Tensor, labels: list[int], for_normals: Tensor, for_labels: Tensor
) -> Tensor:
    """Normal frequencies with these `batch x count x d` variances, from two uniforms."""
    normals = torch.special.ndtri(for_normals)
    frequencies = normals * variances.sqrt()
    # Two labels are correlated by exp(−v/2), so that share of the features ignores the label.
    differs = for_labels > torch.exp(-variances / 2)
    frequencies[..., labels] = (_LABEL_FREQUENCY * normals * differs)[..., labels]
    return frequencies


def _waves(phases: Tensor, variance: Tensor) -> Tensor:
    """The sines and cosines of `... x count` phases, scaled so that their squares sum to this."""
    return (variance / phases.shape[-1]).sqrt() * torch.cat([phases.sin(), phases.cos()], dim=-1)
