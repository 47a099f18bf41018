"""The answer of a robust selection."""

from __future__ import annotations

from typing import Any

from gpovs.spaces.robust.scenarios import Scenarios
from gpovs.study.result import Result
from gpovs.study.results.wording import count_of


class RobustResult(Result):
    """`best` is the alternative, and `mean` and `interval` are for its worst case or average.

    `sample_mean` and `sample_count` are those of its worst scenario.
    """

    @property
    def space(self) -> Scenarios:
        space = super().space
        assert isinstance(space, Scenarios)
        return space

    @property
    def worst_scenario(self) -> Any:
        """The scenario under which the answer's posterior mean is the worst."""
        return self.space.decode(self.conclusion.X[0].tolist())[1]

    def rows(self) -> dict[str, str]:
        space = self.space
        seen = f", with a sample mean of {self.number(self.sample_mean)}" * bool(self.sample_count)
        return {
            "Best": space.decisions.describe(self.best),
            f"Estimated {self.conclusion.subject}": self._estimate(),
            "Worst scenario": f"{space.scenarios.describe(self.worst_scenario)}; "
            f"{count_of(self.sample_count, 'replication')} there{seen}",
        }
