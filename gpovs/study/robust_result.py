"""The answer of a robust selection."""

from __future__ import annotations

from typing import Any

from gpovs.study.result import Result, count_of


class RobustResult(Result):
    """`best` is the alternative, and `mean` and `interval` are for its worst case or average.

    `sample_mean` and `sample_count` are those of its worst scenario.
    """

    @property
    def worst_scenario(self) -> Any:
        """The scenario under which the answer's posterior mean is the worst."""
        return self._study.space.decode(self._conclusion.X[0].tolist())[1]

    def _rows(self) -> dict[str, str]:
        space, averaged = self._study.space, self._study._state.setup.policy.weights is not None
        seen = f", with a sample mean of {self._number(self.sample_mean)}" * bool(self.sample_count)
        return {
            "Best": space.decisions.describe(self.best),
            f"Estimated {'average' if averaged else 'worst case'}": self._estimate(),
            "Worst scenario": f"{space.scenarios.describe(self.worst_scenario)}; "
            f"{count_of(self.sample_count, 'replication')} there{seen}",
        }
