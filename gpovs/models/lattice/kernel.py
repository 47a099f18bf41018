"""Covariances that are built axis by axis: the power-exponential and the Matérn."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
import torch
from gpytorch.constraints import Interval
from gpytorch.kernels import Kernel
from gpytorch.priors import Prior
from numpy.typing import NDArray
from torch import Tensor

from gpovs import constants
from gpovs.errors import InputError
from gpovs.models.factored import PriorBlocks
from gpovs.models.lattice.component import Component, Scale, WeakPrior, log_scale, set_constrained
from gpovs.models.lattice.input_warp import InputWarp
from gpovs.numerics.lattice.tables import combine_tables, tabulate

# Beyond this many over all axes, the points are no lattice's, and tables would outgrow them.
_MOST_LEVELS = 20_000
# Below this many terms, building tables takes longer than it saves.
_FEWEST_TABULATED = 10_000


class Covariance:
    """What a `LatticeGP` reads from its kernel, in forms that need nothing but `forward`.

    Attributes:
        includes_mean: Whether it has a level of its own, so that the GP's mean is held.
        log_lengths: The names of its parameters that are the logs of lengths.
        log_variances: Those of the variances that go with the lengths.
    """

    name: ClassVar[str]
    includes_mean: ClassVar[bool] = False
    fixed_power: float | None = None
    log_lengths: tuple[str, ...] = ()
    log_variances: tuple[str, ...] = ()
    forward: Callable[..., Tensor]
    # From paired `batch x p x d` points to how far apart they are, `batch x outputs x p`.
    distance: Callable[[Tensor, Tensor], Tensor]

    def variances(self, X: Tensor) -> Tensor:
        """k(x, x) at `m x d` points, `outputs x m`."""
        return self.forward(X, X, diag=True)

    def against(self, X: Tensor) -> PriorBlocks:
        """A function from `m x d` points to their `m x k` covariances with the `k x d` points."""
        return lambda rows, out=None: self.forward(rows, X)

    def between(self, rows: Tensor, X: Tensor) -> Callable[..., Tensor]:
        """A function from some places among `k x d` points to their covariances with `m x d` rows.

        It gives `m x places`, new or in `out`, without gradients.
        """
        return lambda places, out: self.forward(rows, X[places])

    def work(self, d: int) -> float:
        """About what one covariance costs, where one from the power-exponential's tables is 1."""
        return d

    def prepare(self, X: Tensor, values: Tensor) -> None:
        """Before a fit, take starting values that depend on `outputs x n` values at `n x d`."""

    def occam_cost(self, information: Callable[[], Tensor]) -> Tensor | float:
        """What a fit must pay, in log density, for parameters that could follow the noise.

        `information` gives the sum of the observations' precisions, `outputs`.
        """
        return 0.0


class UserCovariance(Covariance):
    """Any other GPyTorch kernel, over axes with these `d` widths."""

    name = "custom"

    def __init__(self, kernel: Kernel, spans: Tensor) -> None:
        self.forward = lambda x1, x2, diag=False: kernel(x1, x2, diag=diag).to_dense()
        self.distance = lambda x1, x2: (((x1 - x2) / spans).square().sum(dim=-1) + 1e-30).sqrt()


class AxisKernel(Covariance, Component, Kernel):
    """k(x, z) = α₀·correlation(Σᵢ termᵢ(xᵢ − zᵢ)), where α₀ is `outputscale`.

    Args:
        categorical_dims: Columns that hold unordered labels, where |xᵢ − zᵢ| is 0 or 1.
        warp: A module that moves each coordinate along its own axis, before any difference.
        outputscale_prior: As `ScaleKernel` takes it.
        outputscale_constraint: Likewise.
        **kwargs: As for any GPyTorch kernel.
    """

    has_lengthscale = True
    # Whether the correlation is e^(−total), and so a product over the axes.
    separable = False
    length_prior = constants.LENGTH_PRIOR

    def __init__(
        self,
        *,
        categorical_dims: Sequence[int] = (),
        warp: InputWarp | None = None,
        outputscale_prior: Prior | None = None,
        outputscale_constraint: Interval | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**{"lengthscale_constraint": log_scale(), **kwargs})
        self.categorical_dims, self.warp = list(categorical_dims), warp
        # The parameters with a prior or a constraint of the user's, which get no weak prior.
        given = kwargs.get("lengthscale_prior") or kwargs.get("lengthscale_constraint")
        self._governed = {"raw_lengthscale"} if given else set()
        self._add("outputscale", 0.0, outputscale_prior, outputscale_constraint, log_scale())
        if not self._governed:
            self.log_lengths, self.log_variances = ("raw_lengthscale",), ("raw_outputscale",)

    def _add(
        self, name: str, raw: float, prior: Prior | None, given: Interval | None, usual: Interval
    ) -> None:
        values = torch.full((*self.batch_shape, 1, 1), raw)
        self.register_parameter(f"raw_{name}", torch.nn.Parameter(values))
        self.register_constraint(f"raw_{name}", given or usual)
        if prior is not None:
            getter, setter = partial(_get, name), partial(_set, name)
            self.register_prior(f"{name}_prior", prior, getter, setter)
        if prior or given:
            self._governed.add(f"raw_{name}")

    @abstractmethod
    def axis_terms(self, differences: Tensor) -> Tensor:
        """Each axis's term from its differences, both `batch x d x n x m`."""

    @abstractmethod
    def correlation(self, total: Tensor) -> Tensor:
        """The correlation from the sum of the terms."""

    def weak_priors(self, scale: Scale) -> list[WeakPrior]:
        # Any two labels are 1 apart, and count as half a width.
        widths = scale.spans.clone()
        widths[self.categorical_dims] = 2.0
        # Distances across a box grow as √d, so longer lengths keep its points as related.
        lengths = (widths * math.sqrt(len(widths)) / 3).log()
        lengths = lengths if self.lengthscale.shape[-1] == len(widths) else lengths.mean()
        variance = scale.variance.log()[..., None, None]
        priors = [
            WeakPrior(self, "raw_lengthscale", self.length_prior, lengths),
            WeakPrior(self, "raw_outputscale", constants.OUTPUTSCALE_PRIOR, variance),
            *[WeakPrior(self, "raw_power", constants.POWER_PRIOR)] * hasattr(self, "raw_power"),
        ]
        return [WeakPrior.flat(self, p.name) if p.name in self._governed else p for p in priors]

    @property
    def is_stationary(self) -> bool:
        return self.warp is None

    def _warped(self, X: Tensor) -> Tensor:
        return X if self.warp is None else self.warp(X)

    def _set_lengthscale(self, value: Tensor | float) -> None:
        set_constrained(self, "lengthscale", value)

    @property
    def outputscale(self) -> Tensor:
        """α₀, the prior variance at any one point, with shape `batch`."""
        return self.raw_outputscale_constraint.transform(self.raw_outputscale)[..., 0, 0]

    @outputscale.setter
    def outputscale(self, value: Tensor | float) -> None:
        set_constrained(self, "outputscale", _as_matrices(value))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: object) -> Tensor:
        """Covariances between `batch x n x d` and `batch x m x d` points: `batch x n x m`."""
        if params.get("last_dim_is_batch"):
            raise InputError(f"{type(self).__name__} does not support last_dim_is_batch.")
        x1, x2 = (x if x.is_floating_point() else x.to(self.raw_outputscale) for x in (x1, x2))
        terms = by_axis(self.axis_terms, x1, self._warped(x1), self._warped(x2), diag=diag)
        correlation = self.correlation(terms.sum(dim=-3))
        covariance = self.outputscale.to(correlation)[..., None, None] * correlation
        return covariance[..., 0] if diag else covariance

    def variances(self, X: Tensor) -> Tensor:
        return self.outputscale[..., None]

    def work(self, d: int) -> float:
        return d * self.batch_shape.numel() if self.batch_shape else 1

    def against(self, X: Tensor) -> PriorBlocks:
        """A row takes one term for each level of each axis, not for each point.

        That path has no gradients; the plain one serves when they are wanted.
        """
        levels, codes = tabulate(X.detach().numpy())

        def covariances(rows: Tensor, out: Tensor | None = None) -> Tensor:
            sloped = torch.is_grad_enabled() and (rows.requires_grad or X.requires_grad)
            if sloped or self.batch_shape:
                return self.forward(rows, X)
            return self._combined(self._tables(rows, levels), codes, out)

        return covariances

    def between(self, rows: Tensor, X: Tensor) -> Callable[..., Tensor]:
        levels, codes = tabulate(X.detach().numpy())
        if levels.size > _MOST_LEVELS or self.batch_shape:
            return lambda places, out: self.against(X[places].detach())(rows.detach(), out)
        tables = self._tables(rows, levels)
        return lambda places, out: self._combined(tables, codes.take(places.numpy(), axis=1), out)

    @torch.no_grad()
    def _tables(self, rows: Tensor, levels: NDArray[np.float64]) -> Tensor:
        """Each axis's term, or its factor, for each row and level: `d x m x levels`."""
        places = self._warped(torch.from_numpy(levels))
        differences = self._warped(rows).T[:, :, None] - places.T[:, None, :]
        tables = self.axis_terms(differences).contiguous()
        if self.separable:
            tables = self.correlation(tables)
            tables[0] *= self.outputscale
        return tables

    @torch.no_grad()
    def _combined(self, tables: Tensor, codes: NDArray[np.uint32], out: Tensor | None) -> Tensor:
        out = tables.new_empty(tables.shape[1], codes.shape[1]) if out is None else out
        combine_tables(tables.numpy(), codes, self.separable, out.numpy())
        # In pieces that stay in cache through the correlation's several passes.
        for piece in () if self.separable else out.view(-1).split(30_000):
            torch.mul(self.correlation(piece), self.outputscale, out=piece)
        return out

    def distance(self, x1: Tensor, x2: Tensor) -> Tensor:
        """The Euclidean distance in lengthscales."""
        differences = (self._warped(x1) - self._warped(x2)).mT[..., None]
        scaled = gaps(differences, self.categorical_dims)[..., 0] / self.lengthscale.mT
        return (scaled.square().sum(dim=-2) + 1e-30).sqrt()


class PowerExponentialKernel(AxisKernel):
    """k(x, z) = α₀·exp(−Σᵢ αᵢ|xᵢ − zᵢ|^p), where α₀ is `outputscale` and αᵢ = `lengthscale`ᵢ^−p.

    p = 2 gives smooth surfaces, and p = 1 rough ones.

    Args:
        power: A fixed p in [1, 2]. By default p is a parameter, to be fitted.
        power_prior: A GPyTorch prior on a fitted p.
        power_constraint: A GPyTorch `Interval` for it, within [1, 2].
        **kwargs: `categorical_dims`, the columns of unordered labels, where |xᵢ − zᵢ| is 0 or 1.
            And as for GPyTorch's kernels: `ard_num_dims`, `batch_shape`, `active_dims`, and a
            `_prior` and a `_constraint` for `lengthscale` and for `outputscale`.
    """

    name, separable = "power", True

    def __init__(
        self,
        *,
        power: float | None = None,
        power_prior: Prior | None = None,
        power_constraint: Interval | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if self.warp is not None:
            self.length_prior = constants.WARPED_LENGTH_PRIOR
        self.fixed_power = None if power is None else checked_power(power)
        if power is not None and (power_prior or power_constraint):
            raise InputError("A fixed power takes no prior or constraint. Leave out power=.")
        if power_constraint is not None:
            checked_power(power_constraint.lower_bound.item())
            checked_power(power_constraint.upper_bound.item())
        if power is None:
            self._add("power", 1.0, power_prior, power_constraint, Interval(1.0, 2.0))

    @property
    def power(self) -> Tensor:
        """p, with shape `batch`."""
        if self.fixed_power is not None:
            return self.raw_outputscale.new_full(self.batch_shape, self.fixed_power)
        return self.raw_power_constraint.transform(self.raw_power)[..., 0, 0]

    @power.setter
    def power(self, value: Tensor | float) -> None:
        if self.fixed_power is not None:
            self.fixed_power = checked_power(float(value))
        else:
            set_constrained(self, "power", _as_matrices(value))

    @property
    def alpha(self) -> Tensor:
        """α₁, ..., α_d, with shape `batch x d`."""
        return self.lengthscale[..., 0, :] ** -self.power[..., None]

    def axis_terms(self, differences: Tensor) -> Tensor:
        """αᵢ|xᵢ − zᵢ|^p."""
        log_lengthscale = self.lengthscale.to(differences).log().mT[..., None]
        power = self.power.to(differences)[..., None, None, None]
        return powered(gaps(differences, self.categorical_dims), log_lengthscale, power)

    def correlation(self, total: Tensor) -> Tensor:
        return torch.exp(-total)


class Matern(AxisKernel):
    """k(x, z) = α₀(1 + r + r²/3)e^(−r), with r² = 5·Σᵢ((xᵢ − zᵢ)/lengthscaleᵢ)².

    Its surfaces are twice differentiable, so they have a floor rather than a cusp at the optimum,
    yet they tolerate kinks. Unlike GPyTorch's, it takes labels and reads its rows from tables.
    """

    name, length_prior = "matern", constants.MATERN_LENGTH_PRIOR

    def axis_terms(self, differences: Tensor) -> Tensor:
        lengths = self.lengthscale.to(differences).mT[..., None]
        return 5 * (gaps(differences, self.categorical_dims) / lengths) ** 2

    def correlation(self, total: Tensor) -> Tensor:
        # The root's gradient is infinite at 0, where the kernel's own is 0.
        r = (total + 1e-30).sqrt()
        return torch.add(r, total, alpha=1 / 3).add_(1) * r.neg().exp()


def by_axis(
    terms: Callable[[Tensor], Tensor], x1: Tensor, u1: Tensor, u2: Tensor, *, diag: bool = False
) -> Tensor:
    """terms(u₁ − u₂) along each axis, `batch x d x n x m`; with `diag`, m is 1.

    u₁ holds the points x₁, each coordinate moved along its own axis. They have few distinct levels
    on an axis, so the terms are computed once for each.
    """
    second = u2.mT[..., :, None] if diag else u2.mT[..., None, :]
    if diag or x1.ndim > 2 or x1.requires_grad or x1.numel() * u2.shape[-2] < _FEWEST_TABULATED:
        return terms(u1.mT[..., :, None] - second)
    levels, codes = tabulate(x1.numpy())
    axes, examples = np.arange(len(codes))[:, None], np.zeros(levels.T.shape, dtype=np.int64)
    examples[axes, codes] = np.arange(len(x1))
    table = terms(u1.T.gather(1, torch.from_numpy(examples))[..., None] - second)
    rows = torch.from_numpy((codes + len(levels) * axes).ravel())
    return table.flatten(-3, -2).index_select(-2, rows).unflatten(-2, codes.shape)


def gaps(differences: Tensor, labels: list[int], apart: float = 1.0) -> Tensor:
    """|xᵢ − zᵢ| from `batch x d x n x m` differences. Two labels that differ are so far `apart`."""
    if not labels:
        return differences.abs()
    unordered = torch.isin(torch.arange(differences.shape[-3]), torch.tensor(labels))
    return torch.where(unordered[:, None, None], apart * differences.sign(), differences).abs()


def powered(gaps: Tensor, log_length: Tensor | float, power: Tensor) -> Tensor:
    """(gap/length)^p."""
    if not torch.is_grad_enabled():
        return ((gaps.log() - log_length) * power).exp_()
    apart = gaps != 0
    # |Δ|^p has NaN gradients at 0, so take the power of 1 there and mask it afterwards.
    return torch.exp(power * (torch.where(apart, gaps, 1.0).log() - log_length)) * apart


def checked_power(power: float) -> float:
    if not isinstance(power, int | float) or not 1 <= power <= 2:
        raise InputError(f"power must lie in [1, 2], or be None to fit it, not {power!r}.")
    return float(power)


def _as_matrices(value: Tensor | float) -> Tensor:
    return torch.as_tensor(value, dtype=torch.float64)[..., None, None]


def _get(name: str, kernel: Kernel) -> Tensor:
    return getattr(kernel, name)


def _set(name: str, kernel: Kernel, value: Tensor) -> None:
    setattr(kernel, name, value)
