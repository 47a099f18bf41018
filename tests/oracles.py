"""Plain, slow versions of the product's formulas, which share no code with it."""

import mpmath
import numpy as np
import torch
from scipy.stats import norm


def tensor(values):
    return torch.tensor(np.asarray(values), dtype=torch.float64)


def _envelope(a, b):
    """Lines (slope, intercept) on the upper envelope, and their kinks, by sorting the slopes."""
    best = {}
    for intercept, slope in zip(a, b, strict=True):
        best[slope] = max(best.get(slope, intercept), intercept)
    lines, kinks = [], []
    for slope, intercept in sorted(best.items()):
        while lines:
            kink = (lines[-1][1] - intercept) / (slope - lines[-1][0])
            if not kinks or kink > kinks[-1]:
                kinks.append(kink)
                break
            lines.pop()
            kinks.pop()
        lines.append((slope, intercept))
    return lines, kinks


def sort_and_scan(a, b):
    """E[max a + bZ] − max a in float64."""
    lines, kinks = _envelope(np.asarray(a).tolist(), np.asarray(b).tolist())
    c = np.minimum(np.abs(kinks), 1e3)
    return float(np.diff([slope for slope, _ in lines]) @ (norm.pdf(c) - c * norm.sf(c)))


def precise_log_rise(a, b):
    """log(E[max a + bZ] − max a) in 120 digits, by integrating each piece of the envelope."""
    with mpmath.workdps(120):
        a, b = ([mpmath.mpf(each) for each in values] for values in (a, b))
        base_a, base_b = max(zip(a, b, strict=True))
        lines, kinks = _envelope(a, b)
        edges = [-mpmath.inf, *kinks, mpmath.inf]
        total = mpmath.mpf(0)
        for (slope, intercept), low, high in zip(lines, edges, edges[1:], strict=False):
            tail = (low, high) if high <= 0 else (-high, -low)
            mass = mpmath.ncdf(tail[1]) - mpmath.ncdf(tail[0])
            moment = mpmath.npdf(low) - mpmath.npdf(high)
            total += (intercept - base_a) * mass + (slope - base_b) * moment
        return float(mpmath.log(total))


def precise_log_kg(mean, covariance, noise, x):
    with mpmath.workdps(120):
        total = mpmath.mpf(noise) + mpmath.mpf(covariance[x][x])
        if total == 0:
            return -np.inf
        return precise_log_rise(mean, [mpmath.mpf(c) / mpmath.sqrt(total) for c in covariance[x]])


def dense_kg(model, choices, X, noise, weight=1.0):
    """KG at each row of X, from one dense joint posterior."""
    with torch.no_grad():
        normal = model.posterior(torch.cat([choices, X])).distribution
    k, covariance = len(choices), normal.covariance_matrix
    slopes = covariance[k:, :k] / (covariance.diagonal()[k:] + noise).sqrt()[:, None]
    return tensor([sort_and_scan(weight * normal.mean[:k], weight * row) for row in slopes])


def power_exponential(X, Z, outputscale, alpha, power):
    distances = np.abs(np.asarray(X)[:, None] - np.asarray(Z)[None]) ** power
    return outputscale * np.exp(-distances @ np.asarray(alpha))


def textbook_posterior(model, X, y, noise, at):
    """A LatticeGP's posterior from unpooled rows, by the formulas of Rasmussen and Williams."""
    kernel = model.covar_module
    settings = kernel.outputscale.item(), kernel.alpha.detach().numpy(), kernel.power.item()
    constant = model.mean_module.coefficients[0].item()
    gram = power_exponential(X, X, *settings) + np.diag(np.broadcast_to(noise, len(X)))
    cross = power_exponential(X, at, *settings)
    gains = np.linalg.solve(gram, cross).T
    prior = power_exponential(at, at, *settings)
    return constant + gains @ (np.ravel(y) - constant), prior - gains @ cross
