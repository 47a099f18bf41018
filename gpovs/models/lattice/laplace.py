"""The posterior's mode under a link, about which the model is taken to be normal."""

from __future__ import annotations

from collections.abc import Callable

import torch
from torch import Tensor

from gpovs.models.lattice.likelihood import PooledLikelihood

# Under the present tangent: f's posterior mean at the rows, its variance if asked, and chol(K + E).
Update = Callable[[bool], tuple[Tensor, Tensor | None, Tensor]]

# In logs or logits. A longer step can overshoot to where the link is flat, and stall there.
_LONGEST_STEP = 1.5
# As a share of the outcomes' standard deviation.
_TOLERANCE = 0.01
# A step that takes back this share of the one before it is the sign of a cycle.
_TAKEN_BACK = 0.25
_FULL_STEPS, _STEPS_BEFORE_HALVING = 4, 6


def find_mode(
    likelihood: PooledLikelihood, update: Update, known: Tensor | None, spread: Tensor, steps: int
) -> Tensor:
    """Move the likelihood's tangent to the posterior mode by Fisher scoring; return chol(K + E).

    Each step replaces f by the posterior mean that the working observations about f give.

    Args:
        likelihood: A likelihood with a link and n rows.
        update: Gives the posterior under the present tangent.
        known: Estimates of μ at the first rows to start from, if there are any.
        spread: The outcomes' standard deviation on the link's scale, `outputs`.
        steps: The most steps to take.
    """
    link, rows, variance = likelihood.link, likelihood.rows, None
    assert link
    f = link.first_guess(rows.counts, rows.means)
    if known is not None:
        inside = ((link.low < known) & (known < link.high)) | ~link.curved
        f[..., : known.shape[-1]] = link.latent(known).where(inside, f[..., : known.shape[-1]])
    longest = (_LONGEST_STEP * link.unit).where(link.curved, torch.inf)
    length, last = torch.ones_like(f[..., :1]), torch.zeros_like(f)
    for count in range(steps):
        likelihood.touch(f, variance)
        settled = variance is not None or not link.binary.any()
        mean, variance, factor = update(bool(link.binary.any()))
        step = mean - f
        if settled and (step.abs() <= _TOLERANCE * spread[..., None]).all():
            break
        # The noise moves with the mode, which can set up a cycle. Shorter steps damp it. In a local
        # model, whose errors may be fully correlated, an output's steps also halve at each turn.
        step = step.clamp(-longest, longest)
        if likelihood.local and count >= _STEPS_BEFORE_HALVING:
            turns = (step * last).sum(-1, True) < -_TAKEN_BACK * last.square().sum(-1, True)
            length = torch.where(turns, length / 2, (1.2 * length).clamp_max(1))
        f, last = f + length * step * (1.0 if count < _FULL_STEPS else 0.6), step
    return factor
