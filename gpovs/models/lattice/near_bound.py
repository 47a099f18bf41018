"""The chance that a mean exceeds a bound, if the bound was set where the means lie."""

from __future__ import annotations

import copy

import numpy as np
import torch
from torch import Tensor

from gpovs.models.lattice import shape
from gpovs.models.lattice.gp import LatticeGP

# The priors that are weighed: the fitted lengthscales times these, and these standard deviations.
_STRETCHES = 1, 2, 4, 8
_AMPLITUDES = torch.from_numpy(np.geomspace(0.15, 6, 9))


def noise_of_rate(rate: float) -> float:
    """The variance of an outcome of 0 or 1 with this mean, kept away from none."""
    return max(rate * (1 - rate), 1e-3)


@torch.no_grad()
def chances_if_near(model: LatticeGP, X: Tensor, bound: float) -> Tensor:
    """P(θ > bound) at `q x d` points, `q`, under GPs whose prior mean is the bound.

    A fit that finds the surface flat passes every point once the average passes. Here the average
    is itself part of the surface, so it comes with slopes of its own size. Lengthscales and
    amplitudes are summed over, and the noise is what it would be at the bound.
    """
    seen, kernel = model.observations, copy.deepcopy(model.covar_module)
    noise = _noise_at_bound(model, bound).clamp_min(model.likelihood.floor)
    excess, weights = seen.means - bound, (seen.counts / noise).sqrt()
    typical = (noise.log() @ seen.counts / seen.counts.sum()).exp()
    scales = _AMPLITUDES[:, None] ** 2 * typical.maximum(excess.square().mean() / 4)
    kernel.outputscale, chances, evidence = 1.0, [], []
    for stretch in _STRETCHES:
        kernel.lengthscale = stretch * model.covar_module.lengthscale
        # In the basis where the noise is white and the prior diagonal, every amplitude is cheap.
        values, vectors = torch.linalg.eigh(
            weights[:, None] * kernel.forward(seen.X, seen.X) * weights
        )
        basis, kept = vectors.T * weights, 1 / (1 + scales * values.clamp_min(0))
        scores, parts = basis @ excess, []
        for part in X.split(10_000):
            loads = basis @ kernel.against(part)(seen.X)
            variance = scales - scales**2 * (kept @ loads**2)
            parts.append((scales * kept * scores) @ loads / variance.clamp_min(1e-300).sqrt())
        chances.append(torch.special.ndtr(torch.cat(parts, dim=-1)))
        evidence.append((kept.log() - kept * scores**2).sum(dim=-1) / 2)
    return torch.cat(evidence).softmax(dim=0) @ torch.cat(chances)


def _noise_at_bound(model: LatticeGP, bound: float) -> Tensor:
    """At each observed point. As in the gamma family, σ moves with the mean at half the skew."""
    X = model.observations.X
    noise = model.noise_at(X)
    if model.likelihood.known is not None:
        return noise
    if sign := shape.binary_sign(model):
        return noise.clamp_min(noise_of_rate(sign * bound))
    distance = (bound - model.marginals(X)[0]) / noise.sqrt()
    return noise * (1 + shape.skew(model) / 2 * distance).clamp(1, 2) ** 2
