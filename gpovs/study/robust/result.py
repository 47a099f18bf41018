"""The answer of a robust selection."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self, cast

import pandas as pd
import torch
from torch import Tensor

from gpovs.models.across_scenarios import RobustGoal
from gpovs.models.belief import Belief
from gpovs.policies.conclusion import Conclusion
from gpovs.policies.robust.policy import Robust
from gpovs.spaces.robust.scenarios import Scenarios
from gpovs.study.learning.state import State
from gpovs.study.limited_result import LimitedResult, tightness
from gpovs.study.result import Result
from gpovs.study.results.estimates import Estimates, Improvement
from gpovs.study.results.wording import chance_text, term_name, times_simulated
from gpovs.study.robust.decisions import DecisionsEstimates, DecisionsView, without_scenarios
from gpovs.wording import count_of

_MOST_LINES = 6


class RobustResult(Result):
    """A robust selection's answer. `mean` and `interval` are for its worst case or its average.

    `sample_mean` and `sample_count` are those of its worst scenario. `outputs` has rows for each
    scenario.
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

    @cached_property
    def of_decisions(self) -> Result:
        return _OfDecisions.of(self)

    @property
    def outputs(self) -> pd.DataFrame:
        return self.of_decisions.outputs

    def estimate(self, x: Any) -> pd.DataFrame:
        return self.of_decisions.estimate(x)

    @cached_property
    def improvement(self) -> Improvement | None:
        return self.of_decisions.improvement if self.view.setup.baseline else None

    def rows(self) -> dict[str, str]:
        space = self.space
        seen = "the answer has not been simulated under it"
        if self.sample_count:
            count, mean = count_of(self.sample_count, "replication"), self.number(self.sample_mean)
            seen = f"{count} there, with a sample mean of {mean}"
        return {
            "Best": space.decisions.describe(self.best),
            f"Estimated {self.conclusion.subject}": self._estimate(),
            "Worst scenario": f"{space.scenarios.describe(self.worst_scenario)}; {seen}",
        }

    def outlook(self) -> dict[str, str]:
        return self.of_decisions.outlook()


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class _OfDecisions(Result):
    """A robust result, presented as the result of a study of the decisions alone."""

    of_pairs: RobustResult

    @classmethod
    def of(cls, pairs: RobustResult) -> Self:
        setup, found = pairs.view.setup, without_scenarios(pairs.conclusion)
        policy = cast(Robust, setup.policy)
        if found.rivals:
            found = replace(found, rivals=replace(found.rivals, X=found.rivals.X[:, :-1]))
        belief = setup.signed(policy.across(setup.signed(pairs.belief), setup.space))
        view = DecisionsView(pairs.view, policy.searcher(setup.space, limited=bool(belief.limits)))
        same = cls(**{x.name: getattr(pairs, x.name) for x in fields(Result)}, of_pairs=pairs)
        label = setup.space.decisions.describe(pairs.best)
        return replace(same, belief=belief, view=view, conclusion=found, label=label)

    @cached_property
    def estimates(self) -> Estimates:
        pairs, found = self.of_pairs, self.of_pairs.conclusion
        # The conclusion's figures summarize a decision over all scenarios, so drop its rows to keep
        # them from being reported as the estimates of one pair.
        each = Estimates(pairs.view, self.replications, pairs.belief, replace(found, X=found.X[:0]))
        return DecisionsEstimates(
            cast(DecisionsView, self.view), self.belief, self.conclusion, each
        )


class RobustLimitedResult(_OfDecisions, LimitedResult):
    """`best` is the best decision that is likely enough to meet the limits under every scenario.

    Each row of `limits` is that of the `scenario` that binds it, and its `probability` is that of
    meeting the limit under them all. The rest is as in a `RobustResult`.
    """

    belief: RobustGoal

    @classmethod
    def build(cls, state: State, conclusion: Conclusion, model: Belief) -> Self:
        return cls.of(RobustResult.build(state, conclusion, model))

    @property
    def model(self) -> Belief:
        return self.of_pairs.model

    @property
    def worst_scenario(self) -> Any:
        """The objective's worst scenario.

        If the objective is known exactly, it is the scenario least likely to meet the limits.
        """
        return self.of_pairs.worst_scenario

    @property
    def limits(self) -> pd.DataFrame:
        rows = pd.concat(self.by_limit(self.conclusion.X[:1]).values())
        return super().limits.assign(scenario=rows.scenario.to_numpy())

    @torch.no_grad()
    def _limit_table(self, X: Tensor) -> pd.DataFrame:
        scenarios, binding = self.of_pairs.space.scenarios, self.belief.responses.binding(X)
        labels = pd.Series([scenarios.decode(row) for row in binding.tolist()], dtype=object)
        return super()._limit_table(X).assign(scenario=labels, under=labels.map(scenarios.describe))

    def rows(self) -> dict[str, str]:
        rows, pairs, answer = super().rows(), self.of_pairs, self.conclusion.X[:1]
        tried = times_simulated(round(self.belief.observations.counts_at(answer).item()))
        chance = f"{chance_text(self.probability_feasible)} under every scenario"
        rows["Probability feasible"] = f"{chance}; {tried}"
        if not self.belief.exact:
            best, (name, worth), *rest = rows.items()
            worst = pairs.space.scenarios.describe(self.worst_scenario)
            worth = f"{worth}, as the {self.conclusion.subject}; the worst scenario is {worst}"
            rows = dict([best, (name, worth), *rest])
        return rows | self._where_each_binds(self.limit_table(answer))

    def _service(self, table: pd.DataFrame) -> str:
        return f"under {tightness(table).under.iloc[0]}, {super()._service(table)}"

    @staticmethod
    def _where_each_binds(table: pd.DataFrame) -> dict[str, str]:
        """The lines that say how many items of list-valued limits each scenario binds."""
        items = tightness(table[[term.item is not None for term in table.term]])
        lines = []
        for scenario, rows in items.groupby("under", sort=False):
            where = term_name(rows.term.iloc[0])
            lines.append(
                f"{scenario} is the worst for {len(rows):,} of {len(items):,} items, with {where} "
                f"the tightest"
            )
        more = [f"and {len(lines) - _MOST_LINES} more"] * (len(lines) > _MOST_LINES)
        return {"Scenarios": "\n".join(lines[:_MOST_LINES] + more)} if lines else {}
