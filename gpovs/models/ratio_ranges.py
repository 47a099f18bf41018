"""The range to which a limited ratio has kept, and what that says of the excess a − r·b."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpovs.goals.formula import Floats
from gpovs.goals.reader import Reader
from gpovs.observations import Replications

_ROUNDING = 1e-9


@dataclass(frozen=True)
class RatioRanges:
    """For L of a goal's terms. Those that stand for no ratio have no range.

    Attributes:
        reader: The goal.
        rows: The terms' places among its own.
        lowest: The least a/b in any replication, `L`.
        highest: The greatest.
        busiest: The greatest b.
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
        """After replications whose `L x n` means are the terms' own."""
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
        """`2 x L`. It stays at or above 0, and at or under 1 or 100, if each replication's has."""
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
