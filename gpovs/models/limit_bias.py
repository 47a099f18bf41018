"""The selection bias in the limits of the best plan that appears to meet them.

Among many plans, the chosen one tends to lie where the model errs in its favour. A correct prior
would allow for this, but ours was fitted to the same results. Error that all close rivals share
favours none of them, so it is left out.
"""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor
from torch.special import log_ndtr

from gpovs import constants
from gpovs.numerics.linalg import correlations, draw_normal


def limit_bias(scores: Tensor, covariances: Tensor, worths: Tensor) -> Tensor:
    """E[e at the chosen plan] for each of L limits, if the estimates were true and e their errors.

    A draw in which no plan is sure enough contributes 0.

    Args:
        scores: Φ⁻¹ of the chance that each limit is met at m plans, `L x m`. The result is on this
            scale too.
        covariances: The covariances of the estimates' errors, `L x m x m`.
        worths: The objective, which is maximized, `m`.
    """
    zeros = scores.new_zeros(constants.DRAWS // 10, *scores.shape)
    errors = draw_normal(zeros, correlations(covariances), np.random.default_rng(0))
    errors = torch.cat([errors, -errors])
    chosen = _choices(scores + errors, worths)[1]
    common = errors @ chosen.bincount(minlength=len(worths)).double()
    slopes = torch.einsum("dl,dlm->lm", common, errors) / common.square().sum(0)[:, None]
    errors = errors - common[..., None] * slopes.nan_to_num(0.0)
    draws, chosen = _choices(scores + errors, worths)
    return (errors[draws, :, chosen].sum(dim=0) / len(errors)).clamp_min(0)


def _choices(scores: Tensor, worths: Tensor) -> tuple[Tensor, Tensor]:
    """The indices of the `L x m` draws in which some plan is sure enough, and the best in each."""
    assured = log_ndtr(scores).sum(dim=1) >= math.log(constants.ASSURANCE)
    draws = assured.any(dim=1).nonzero()[:, 0]
    return draws, worths.where(assured[draws], -math.inf).argmax(dim=1)
