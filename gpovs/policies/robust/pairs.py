"""Intervals for single pairs of alternative and scenario, which fit the output's shape."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from gpovs.models import BlockNormal
from gpovs.models.claims import Ends
from gpovs.models.selection.empirical_bayes import EmpiricalBayes
from gpovs.observations import Observations
from gpovs.policies.situation import Situation


def pair_intervals(
    situation: Situation, model: BlockNormal, X: Tensor, level: float
) -> Ends | None:
    """The ends at `m x K x d` pairs, both `m x K`; None if the user stated the noise.

    A `BlockNormal` takes its estimated noise as known and normal, so the pairs are modelled again
    as a plain list. Pairs that were never simulated keep the `BlockNormal`'s interval.
    """
    if not model.fits_noise:
        return None
    pairs = X.flatten(0, 1)
    ends, index = torch.stack(model.interval(pairs, level)), model.index_of(pairs)
    listed = _as_list(situation, model).interval(index.double()[:, None], level)
    ends = torch.where(model.observations.counts[index] > 0, torch.stack(listed), ends)
    return Ends(*ends.unflatten(1, X.shape[:2]))


def _as_list(situation: Situation, model: BlockNormal) -> EmpiricalBayes:
    belief, pooled = EmpiricalBayes(len(model.points)), model.observations
    seen = Observations(belief.points, pooled.counts, pooled.means, pooled.spreads)
    series = situation.series(model.points) if situation.series else []
    sizes = torch.tensor(list(map(len, series)), dtype=torch.int64)
    # Use single results, which show any skew, unless the prior has seen more than the study has.
    if sizes.tolist() == pooled.counts.tolist():
        values = torch.from_numpy(np.concatenate(series))
        seen = Observations.of(belief.points.repeat_interleave(sizes, dim=0), values)
    return (belief.negated() if situation.negated else belief).condition(seen).refitted()
