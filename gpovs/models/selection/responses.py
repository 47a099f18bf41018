"""Several outputs of a list's alternatives."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Self

import numpy as np
import torch
from scipy.special import ndtri, stdtrit
from torch import Tensor

from gpovs.models.factored import Factored, Unfactored
from gpovs.models.responses import CERTAIN, Joint, Responses
from gpovs.models.selection.empirical_bayes import EmpiricalBayes, less_sure
from gpovs.numerics.magnitudes import SMALLEST
from gpovs.observations import Observations, Replications
from gpovs.spaces.space import Space


class ListResponses(Responses):
    """An `EmpiricalBayes` for each output, in the user's units."""

    def __init__(self, space: Space, bounds: Tensor) -> None:
        super().__init__()
        self.bounds, self.parts = bounds, [EmpiricalBayes(space)] * len(bounds)

    def update(self, new: Replications) -> Self:
        pairs = zip(self.parts, new.means, strict=True)
        return self._with(part.update(Observations.of(new.X, values)) for part, values in pairs)

    def refitted(self) -> Self:
        return self._with(part.refitted() for part in self.parts)

    def restricted(self, kept: Tensor) -> Self:
        return self._with(part.restricted(kept) for part in self.parts)

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        means, variances = zip(*(part.marginals(X) for part in self.parts), strict=True)
        return torch.stack(means), torch.stack(variances)

    def joint(self, X: Tensor) -> Joint:
        rows = ((*part.joint(X), part.noise_at(X)) for part in self.parts)
        return Joint(*map(torch.stack, zip(*rows, strict=True)))

    def factored(self) -> Factored:
        joint = self.joint
        return Unfactored(self.marginals, lambda X: joint(X).covariance, lambda X: joint(X).noise)

    def scores(self, X: Tensor, signs: Tensor) -> Tensor:
        rows = []
        for part, sign, bound in zip(self.parts, signs.tolist(), self.bounds.tolist(), strict=True):
            # A mean that is known to equal its bound meets it.
            seen = part.observations
            size = np.nan_to_num(abs(bound)) + seen.means.abs().numpy()
            edge = np.nan_to_num(bound) - 1e-12 * sign * np.where(size > 0, size, SMALLEST)
            above = part.chances_above(edge)
            if not part.pilot_size:
                above = less_sure(above, part.chances_if_near(edge))
            above = np.where(seen.counts.numpy() > 0, above, 0.5)
            rows.append(sign * torch.from_numpy(ndtri(above))[part.index_of(X)])
        return torch.stack(rows).clamp(-CERTAIN, CERTAIN)

    def estimates(self, X: Tensor, level: float) -> Tensor:
        found = torch.stack(
            [_estimates(part, level)[:, part.index_of(X)] for part in self.parts], 1
        )
        found[0, :, self.parts[0].observations.counts_at(X) == 0] = torch.nan
        return found

    def _with(self, parts: Iterable[EmpiricalBayes]) -> Self:
        other = copy.copy(self)
        other.parts = list(parts)
        return other


def _estimates(part: EmpiricalBayes, level: float) -> Tensor:
    """Each alternative's mean, and the two ends of its interval: `3 x k`.

    The belief pools the variances as if the samples were independent, which is too confident under
    common random numbers. So the interval is extended to contain each sample's own t interval. If
    no mean is negative, the upper end of that is computed on the log scale, since a sample that
    misses a long tail underestimates both the mean and the variance.
    """
    seen, (low, high) = part.observations, part.interval(part.points, level)
    if not part.binary:
        reach = torch.from_numpy(stdtrit((seen.counts - 1).numpy(), 0.5 + level / 2))
        reach = reach * (seen.variances.fmax(part.noises()) / seen.counts).sqrt()
        relative = (reach / seen.means).nan_to_num(0.0, 0.0).clamp(1e-9, 2)
        up = reach * (relative.expm1() / relative if (seen.means >= 0).all() else 1)
        low, high = low.fmin(seen.means - reach), high.fmax(seen.means + up)
    return torch.stack([part.moments()[0], low, high])
