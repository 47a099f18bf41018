"""The posterior's mode under a link, about which the model is taken to be normal."""

from __future__ import annotations

import torch
from torch import Tensor

from gpovs.models.lattice.likelihood import PooledLikelihood
from gpovs.numerics.linalg import cholesky, solve_lower

_MOST_STEPS = 25
# In logs or logits. A longer step can overshoot to where the link is flat, and stall there.
_LONGEST_STEP = 1.5
# As a share of the outcomes' standard deviation.
_TOLERANCE = 0.01


def find_mode(
    likelihood: PooledLikelihood, mean: Tensor, prior: Tensor, known: Tensor | None, spread: Tensor
) -> Tensor:
    """Leave the likelihood's tangent at the mode, by Fisher scoring, and return chol(K + E).

    Each step replaces f by the posterior mean that the working observations about f give.

    Args:
        likelihood: With a link, and n rows.
        mean: f's prior mean at the rows, `outputs x n`.
        prior: Its prior covariance K, `outputs x n x n`.
        known: Estimates of μ at the first rows to start from, if there are any.
        spread: The outcomes' standard deviation on the link's scale, `outputs`.
    """
    link, rows, variance = likelihood.link, likelihood.rows, None
    assert link
    f = link.first_guess(rows.counts, rows.means)
    if known is not None:
        inside = ((link.low < known) & (known < link.high)) | ~link.curved
        f[..., : known.shape[-1]] = link.latent(known).where(inside, f[..., : known.shape[-1]])
    longest = (_LONGEST_STEP * link.unit).where(link.curved, torch.inf)
    for count in range(_MOST_STEPS):
        likelihood.touch(f, variance)
        factor = cholesky(prior + likelihood.error_covariance())
        weights = torch.cholesky_solve((likelihood.targets - mean)[..., None], factor)
        step = mean + (prior @ weights)[..., 0] - f
        settled = variance is not None or not link.binary.any()
        if settled and (step.abs() <= _TOLERANCE * spread[..., None]).all():
            break
        if link.binary.any():
            explained = solve_lower(factor, prior).square().sum(dim=-2)
            variance = (prior.diagonal(dim1=-2, dim2=-1) - explained).clamp_min(0)
        # The noise moves with the mode, which can set up a cycle. Shorter steps damp it.
        f = f + step.clamp(-longest, longest) * (1.0 if count < 4 else 0.6)
    return factor
