"""Whether an output's residuals follow something that is not among its inputs."""

from __future__ import annotations

import math
from dataclasses import replace

import torch
from torch import Tensor

from gpovs import constants
from gpovs.models.lattice.anchors import Anchors
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.item_inputs import ItemInputs

# Residuals are clipped at this many standard deviations, so that one outlier cannot fail the test.
_FURTHEST = 2.5


def scores(
    X: Tensor, residuals: Tensor, variances: Tensor, anchors: Anchors, posterior: Tensor
) -> Tensor:
    """A score test for each output and column v: vᵀC⁻¹y/√(vᵀC⁻¹v), standard normal under H₀.

    H₀ is that the output does not depend on v. C is the covariance of the output's targets y under
    its fit, inverted by Woodbury's identity.

    Args:
        X: The `n x J` columns to test.
        residuals: The targets less their fit, `L x n`.
        variances: The variances of the targets' errors, `L x n`.
        anchors: The m anchors of each output.
        posterior: f's posterior covariance at the anchors, `L x m x m`.

    Returns:
        `L x J`.
    """
    # Use ranks, or the starting design's few distant points would decide the test.
    ordered, columns = X.T.sort(dim=1).values.contiguous(), X.T.contiguous()
    first, last = (torch.searchsorted(ordered, columns, side=side) for side in ("left", "right"))
    V = ((first + last) / len(X) - 1).T.double()
    precisions, reach = 1 / variances, _FURTHEST * variances.sqrt()
    weighted = (anchors.weights * precisions[..., None]).mT
    through = weighted @ V
    explained = posterior @ through
    # Cutting the residuals off moves them along the fit's own directions, which is undone here.
    cut = residuals.clamp(-reach, reach) - residuals
    totals = ((residuals + cut) * precisions) @ V - (explained * (weighted @ cut[..., None])).sum(1)
    whole = precisions @ V.square()
    information = whole - (through * explained).sum(dim=1)
    return (totals / information.sqrt()).where(information > 1e-6 * whole, 0.0)


@torch.no_grad()
def forecasts_better(rival: LatticeGP, model: LatticeGP) -> bool:
    """Whether `rival` has clearly smaller leave-one-out errors than `model`, by a paired t test.

    The errors are measured on a square-root scale, or a few swamped plans would decide the test.
    """
    X, observed = model.likelihood.rows.X, model.likelihood.rows.means
    forecasts = (
        each.in_units(X, each.likelihood.targets - each.residuals(left_out=True))[0]
        for each in (model, rival)
    )
    ours, theirs = ((_root(each) - _root(observed)).abs().mean(dim=0) for each in forecasts)
    gains = ours - theirs
    return bool(gains.mean() > constants.BEATEN * gains.std() / math.sqrt(len(gains)))


def _root(values: Tensor) -> Tensor:
    return values.sign() * values.abs().sqrt()


def revised(inputs: ItemInputs, found: Tensor, replications: float) -> ItemInputs | None:
    """The inputs after the `L x J` score tests: unchanged, extended, or None if far wrong."""
    settled = replications > constants.INPUTS_SETTLED
    count, columns = len(found), int(found.any(dim=0).sum().clamp_min(2))
    # A poor fit correlates with later items as much as with earlier ones, whereas a true carry-over
    # correlates only with earlier ones.
    earlier, later = (inputs.at_lag(sign * (inputs.lags + 1)) for sign in (1, -1))
    carried, misfit = (
        found.gather(1, each % found.shape[1]).sum(dim=0) for each in (earlier, later)
    )
    carried = carried.abs().minimum((carried - misfit).abs())
    carried = carried / (earlier >= 0).sum(dim=0).clamp_min(1).sqrt()
    if inputs.lags < constants.MOST_LAGS and carried.max() > constants.CARRY_OVER:
        return replace(inputs, lags=inputs.lags + 1)
    # The largest of J scores is near √(2·log J) by chance.
    sizes, places = found.abs().scatter(1, inputs.columns % found.shape[1], 0.0).max(dim=1)
    suspect = sizes > math.sqrt(2 * math.log(columns)) + constants.SUSPECT
    if not settled and suspect.sum() > max(2, constants.MOST_SUSPECT * count):
        return None
    wrong = sizes > math.sqrt(2 * math.log(columns * count)) + constants.OMITTED
    if not wrong.any():
        return inputs
    extras = list(inputs.extras or [()] * count)
    for output in wrong.nonzero()[:, 0].tolist():
        extras[output] += (int(places[output]),)
    if max(map(len, extras)) > constants.MOST_EXTRAS:
        return inputs if settled else None
    return replace(inputs, extras=tuple(extras))
