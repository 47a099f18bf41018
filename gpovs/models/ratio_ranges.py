"""The observed range of a limited ratio, and the range that implies for the excess a − r·b."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpovs.goals.formula import Floats
from gpovs.goals.reader import Reader
from gpovs.models.snapshots import Restorable
from gpovs.observations import Replications

_ROUNDING = 1e-9


@dataclass(frozen=True)
class RatioRanges(Restorable):
    """The observed ranges for L of a goal's terms. A term that restates no ratio has none.

    Attributes:
        reader: The goal's reader.
        rows: The terms' positions among the goal's terms.
        lowest: The least a/b in any replication, `L`.
        highest: The greatest a/b in any replication, `L`.
        busiest: The greatest b in any replication, `L`.
    """

    reader: Reader
    rows: Sequence[int]
    lowest: Floats | float = np.inf
    highest: Floats | float = -np.inf
    busiest: Floats | float = 0.0

    @property
    def _bounds(self) -> Floats:
        return np.array([self.reader.terms[row].ratio for row in self.rows])

    def seeing(self, new: Replications) -> Self:
        """The ranges after new replications, whose `L x n` means are the terms' values."""
        per = self.reader.denominators(new.X.numpy(), new.outputs)[list(self.rows)]
        with np.errstate(all="ignore"):
            ratios = np.where(per >= 0, self._bounds[:, None] + new.means.numpy() / per, -np.inf)
        # A period with no demand gives NaN, which these pass over.
        return replace(
            self,
            lowest=np.fmin(self.lowest, np.fmin.reduce(ratios, axis=1, initial=np.inf)),
            highest=np.fmax(self.highest, np.fmax.reduce(ratios, axis=1, initial=-np.inf)),
            busiest=np.fmax(self.busiest, per.max(axis=1, initial=0)),
        )

    @property
    def of_ratios(self) -> Floats:
        """Each ratio's range, `2 x L`: from 0 to 1, 100 or ∞ if all values fit, or unbounded."""
        bounds = self._bounds
        highest = np.fmax(self.highest, bounds) - _ROUNDING
        tops = np.select([highest <= 1, highest <= 100], [1, 100], np.inf)
        positive = np.fmin(self.lowest, bounds) >= -_ROUNDING
        return np.where(positive, [0 * bounds, tops], [[-np.inf], [np.inf]])

    @property
    def of_excesses(self) -> Floats:
        """The ends of a − r·b, `2 x L`, or NaN unless the bound lies between them.

        E[b] may depend on the decision or the scenario, but is at most the greatest b.
        """
        with np.errstate(invalid="ignore"):
            low, high = ends = (self.of_ratios - self._bounds) * self.busiest
        return np.where(np.isfinite(low) & (low < 0) & (high > 0), ends, np.nan)
