"""Whether a model can take what `data=` holds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch

from gpovs.errors import InputError
from gpovs.models.belief import Belief
from gpovs.models.finite import FiniteBelief
from gpovs.numerics.magnitudes import LARGEST, in_range, scale_fault
from gpovs.observations import Observations
from gpovs.spaces.sizes import check_distinct_points
from gpovs.spaces.space import Coordinates, Space

# A search on more axes takes the additive kernel, which holds no matrix for each axis.
_MOST_AXES_COUNTED = 12


def check_size(X: Coordinates, space: Space, prior: Belief) -> None:
    """Refuse more distinct rows among `n x d` points than a GP can be fitted to."""
    if space.spatial and not isinstance(prior, FiniteBelief):
        check_distinct_points(len({*map(tuple, X.tolist())}), X.shape[1], _MOST_AXES_COUNTED)


def for_model(seen: Observations, space: Space, prior: Belief) -> Observations:
    """A plain goal's data, checked and clipped in the same way as a study's own results."""
    check_size(seen.X.numpy(), space, prior)
    if fault := scale_fault(seen.means.numpy()):
        raise InputError(f"The result in data= {fault}")
    spreads = np.minimum(seen.spreads.numpy(), LARGEST**2 * seen.counts.numpy())
    means = in_range(seen.means.numpy())
    return replace(seen, means=torch.from_numpy(means), spreads=torch.from_numpy(spreads))
