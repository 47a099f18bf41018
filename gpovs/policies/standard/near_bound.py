"""The probability that a mean exceeds a bound, under a prior that is centred on the bound."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.special import ndtr

from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.kernel import AxisKernel

# The priors that are averaged over: the fitted lengthscales times these, and these amplitudes.
_STRETCHES = 1, 2, 4, 8
_AMPLITUDES = torch.from_numpy(np.geomspace(0.15, 6, 9))
# A prior is left out if its log evidence is this far below the best one's.
_NEGLIGIBLE = 4.0
# An outlier's variance, as a multiple of the usual one.
_TAIL = 9.0
_CHUNK = 2**20


def noise_of_rate(rate: float) -> float:
    """The variance of an outcome of 0 or 1 with this mean, kept above a small floor."""
    return max(rate * (1 - rate), 1e-3)


class _Fit(NamedTuple):
    """One prior, fitted to n points. `precision` is (K + E)⁻¹, `n x n`."""

    weight: Tensor
    variance: Tensor
    precision: Tensor


@torch.no_grad()
def chances_if_near(model: LatticeGP, X: Tensor, bound: float) -> Tensor:
    """P(θ > bound) at `q x d` points, `q`, under GPs whose prior mean is the bound.

    If the fitted surface is flat, every point is judged to be above the bound as soon as the
    overall average is. Here the prior mean is fixed at the bound, so a surface that lies above it
    must also be expected to vary by about that much. The result is averaged over lengthscales and
    amplitudes, with the noise that a mean at the bound would have.

    Among many classifications, a wrong one is most often due to one outlying replication. So each
    probability is recomputed with each observed point in turn given an outlier's variance, and the
    value nearest to ½ is returned.
    """
    seen = model.observations
    noise = _noise_at_bound(model, bound).clamp_min(model.likelihood.floor)
    excess, wider = seen.means - bound, (_TAIL - 1) * noise / seen.counts**2
    priors, found = list(_likely_priors(model, excess, noise)), []
    for part in X.split(_CHUNK // len(seen) + 1):
        chances = X.new_zeros(1 + len(seen), len(part))
        for kernel, fits in priors:
            related = kernel.against(part)(seen.X)
            for fit in fits:
                chances += fit.weight * ndtr(_scores(fit, related, excess, wider))
        low, high = chances.aminmax(dim=0)
        # The verdict stays the one that all the data give.
        above = chances[0] > 0.5
        found.append(torch.where(above, low.clamp_min(0.5 + 1e-9), high.clamp_max(0.5 - 1e-9)))
    return torch.cat(found).clamp(0, 1)


def _scores(fit: _Fit, related: Tensor, excess: Tensor, wider: Tensor) -> Tensor:
    """Mean / standard deviation at q points: as fitted, then with each error `wider` in turn.

    With w = Pk and g = 1/(Pᵢᵢ + 1/widerᵢ), the mean falls by wᵢg(Py)ᵢ and the variance gains wᵢ²g.
    """
    pulls = fit.variance * fit.precision @ related
    mean, variance = excess @ pulls, fit.variance * (1 - (pulls * related).sum(dim=0))
    moved = pulls / (fit.precision.diagonal() + 1 / wider)[:, None]
    means = torch.cat([mean[None], mean - moved * (fit.precision @ excess)[:, None]])
    variances = torch.cat([variance[None], variance + moved * pulls])
    return means / variances.clamp_min(1e-300).sqrt()


def _likely_priors(
    model: LatticeGP, excess: Tensor, noise: Tensor
) -> Iterator[tuple[AxisKernel, list[_Fit]]]:
    """Kernels of variance 1, each with those amplitudes whose weight is not negligible."""
    seen = model.observations
    typical = (noise.log() @ seen.counts / seen.counts.sum()).exp()
    variances = _AMPLITUDES**2 * typical.maximum(excess.square().mean() / 4)
    white, solved, evidence = (seen.counts / noise).sqrt(), [], []
    for stretch in _STRETCHES:
        kernel = copy.deepcopy(model.covar_module)
        kernel.outputscale, kernel.lengthscale = 1.0, stretch * model.covar_module.lengthscale
        # In the basis where the noise is white and the prior diagonal, every amplitude is cheap.
        values, vectors = torch.linalg.eigh(white[:, None] * kernel.forward(seen.X, seen.X) * white)
        basis, kept = vectors.T * white, 1 / (1 + variances[:, None] * values.clamp_min(0))
        evidence.append((kept.log() - kept * (basis @ excess) ** 2).sum(dim=-1) / 2)
        solved.append((kernel, basis, kept))
    logs = torch.stack(evidence)
    weights = (logs - logs.max()).exp().where(logs > logs.max() - _NEGLIGIBLE, 0.0)
    for (kernel, basis, kept), shares in zip(solved, weights / weights.sum(), strict=True):
        if rows := shares.nonzero()[:, 0].tolist():
            yield kernel, [_Fit(shares[i], variances[i], basis.T * kept[i] @ basis) for i in rows]


def _noise_at_bound(model: LatticeGP, bound: float) -> Tensor:
    """The noise at each observed point, raised to what it could be if the mean were the bound.

    As in the gamma family, σ is taken to change with the mean at half the skewness.
    """
    X = model.observations.X
    noise = model.noise_at(X)
    if model.likelihood.known is not None:
        return noise
    if sign := model.claims.binary_sign:
        return noise.clamp_min(noise_of_rate(sign * bound))
    distance = (bound - model.marginals(X)[0]) / noise.sqrt()
    return noise * (1 + abs(model.claims.skew * distance) / 2).clamp(1, 2) ** 2
