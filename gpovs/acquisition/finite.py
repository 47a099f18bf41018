"""KG for every alternative of a finite belief at once, over a batch of problems."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from gpovs.acquisition.lines import slope_scales
from gpovs.errors import InputError
from gpovs.models import CorrelatedNormal
from gpovs.models.belief import Belief
from gpovs.models.selection.independent import IndependentBelief
from gpovs.numerics.envelope import log_expected_rises


def best_of_others(values: Tensor) -> Tensor:
    """For each of `batch x k` values, the largest of the other k − 1; −inf if there are none."""
    padded = torch.nn.functional.pad(values, (0, 1), value=-math.inf)
    top, places = padded.topk(2, dim=-1)
    return torch.where(
        torch.arange(values.shape[-1]) == places[..., :1], top[..., 1:], top[..., :1]
    )


def log_knowledge_gradients(model: Belief, replications: Tensor | int = 1) -> Tensor:
    """The log value of this many more replications of each alternative: `batch x k`.

    For independent beliefs it is the O(k) closed form, σ̃f(−|Δ|/σ̃) in the normal case, where Δ
    is the distance to the best other mean. `replications` is one number, or `batch x k` of them.
    """
    if isinstance(model, IndependentBelief):
        return model.log_gain(best_of_others(model.merits()), replications)
    if isinstance(model, CorrelatedNormal):
        return log_correlated_gradients(model.mean, model.covariance, model.noise / replications)
    raise InputError(f"The knowledge gradient is not defined for a {type(model).__name__} model.")


def log_correlated_gradients(mean: Tensor, covariance: Tensor, noise: Tensor) -> Tensor:
    """log KG, `batch x k`, from `batch x k` means and noises and a `batch x k x k` covariance."""
    scales = slope_scales(covariance.diagonal(dim1=-2, dim2=-1), noise)
    mean, scales = torch.broadcast_tensors(mean, scales)
    k = mean.shape[-1]
    slopes = covariance.expand(*mean.shape, k).reshape(-1, k, k)
    arrays = (mean.reshape(-1, k), slopes, scales.reshape(-1, k))
    values = log_expected_rises(*(each.contiguous().numpy() for each in arrays))
    return torch.from_numpy(values).reshape(mean.shape)
