"""The answer of a comparison with a standard."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from gpovs.policies.gap import LEVEL
from gpovs.policies.standard.policy import Classification
from gpovs.study.result import Result
from gpovs.study.results.wording import some_of


class StandardResult(Result):
    """Which alternatives lie above their thresholds, and how sure that is.

    `ranking` has a row for every alternative, with its `threshold`, `probability_above` and
    verdict `above`. `best` and the figures that go with it are of the likeliest to be above.
    """

    conclusion: Classification

    @property
    def above(self) -> list[Any]:
        """The alternatives that are more likely above than not, in the order given."""
        return self._decisions(self.conclusion.above)

    @property
    def below(self) -> list[Any]:
        """The alternatives that are not in `above`, in the order given."""
        return self._decisions(~self.conclusion.above)

    @property
    def probabilities(self) -> NDArray[np.float64]:
        """Each alternative's posterior probability of being above, in the order given."""
        return self.conclusion.probabilities.numpy().copy()

    @property
    def expected_misclassified(self) -> float:
        """Σ min(p, 1 − p): how many alternatives the belief expects to be on the wrong side."""
        return float(np.minimum(self.probabilities, 1 - self.probabilities).sum())

    def _decisions(self, chosen: Tensor) -> list[Any]:
        return self._answers_at(self.conclusion.points[chosen])

    def _listed(self, chosen: Tensor) -> str:
        """The number of `chosen` alternatives as text, with the first few names for a list."""
        if self.space.spatial:
            return f"{int(chosen.sum()):,} of {len(chosen):,}"
        return some_of(len(chosen), self._decisions(chosen), self.space.describe)

    def standard(self) -> str:
        """The threshold in words."""
        distinct = self.conclusion.thresholds.unique()
        return f"{distinct.item():.10g}" if len(distinct) == 1 else "threshold"

    def rows(self) -> dict[str, str]:
        chances = self.conclusion.probabilities
        unsure = (chances < LEVEL) & (chances > 1 - LEVEL)
        return {
            f"Above {self.standard()}": self._listed(self.conclusion.above),
            f"Under {LEVEL:.0%} sure": self._listed(unsure),
            "Expected misclassified": f"{self.expected_misclassified:,.2f}",
        }
