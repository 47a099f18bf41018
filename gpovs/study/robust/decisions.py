"""Adapters that present a study of (decision, scenario) pairs as one of decisions alone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from gpovs.goals.formula import Floats
from gpovs.models.across_scenarios import RobustGoal
from gpovs.models.belief import Belief
from gpovs.models.robust.binding import BindingResponses
from gpovs.observations import Replications
from gpovs.policies.conclusion import Conclusion
from gpovs.policies.policy import Policy
from gpovs.spaces.robust.scenarios import Scenarios
from gpovs.study.results.estimates import Estimates
from gpovs.study.results.targets import Targets
from gpovs.study.view import StudyView


def without_scenarios(conclusion: Conclusion) -> Conclusion:
    return replace(conclusion, X=conclusion.X[:, :-1])


class DecisionsView(StudyView):
    """A view whose points have no scenario, and whose policy is the one that searched decisions."""

    def __init__(self, pairs: StudyView, policy: Policy) -> None:
        super().__init__(pairs._state)
        self._pairs = pairs
        self.setup = replace(pairs.setup, space=pairs.setup.space.decisions, policy=policy)

    def never_worked(self, point: Sequence[float]) -> bool:
        """Whether the decision gave only failures under at least one scenario."""
        pairs = self._pairs.setup.space.points_of(np.array([point]))
        return any(map(self._pairs.never_worked, map(tuple, pairs.tolist())))

    def points_of(self, jobs: Iterable[int]) -> Tensor:
        found = self._pairs.points_of(jobs)[:, :-1]
        return found.unique(dim=0) if len(found) else found

    def replications(self, count: int | None = None) -> Replications:
        seen = self._pairs.replications(count)
        return replace(seen, X=seen.X[:, :-1])

    def answers_over_time(self, results: int, most: int) -> Iterator[tuple[int, Conclusion]]:
        answers = self._pairs.answers_over_time(results, most)
        return ((count, without_scenarios(each)) for count, each in answers)


class BindingTargets(Targets):
    """Estimates of the goal's terms, each under the scenario that binds it."""

    def __init__(self, pairs: Targets, responses: BindingResponses) -> None:
        self._pairs, self._responses, self.terms = pairs, responses, pairs.terms

    @torch.no_grad()
    def estimates(self, X: Tensor) -> Tensor:
        found = self._pairs.estimates(self._responses.pairing.pairs_of(X))
        return self._responses.picked(found.transpose(0, 1), self._responses.binding(X)).transpose(
            0, 1
        )

    @torch.no_grad()
    def deviations(self, x: Tensor) -> Floats:
        pairs = self._responses.pairing.under_each(x)[0].split(1)
        found = torch.from_numpy(np.transpose([self._pairs.deviations(each) for each in pairs]))
        return self._responses.picked(found, self._responses.binding(x))[:, 0].numpy()


class DecisionsEstimates(Estimates):
    """Estimates for decisions. `model` spans the scenarios, and `pairs` estimates under each."""

    def __init__(
        self, view: DecisionsView, model: Belief, conclusion: Conclusion, pairs: Estimates
    ) -> None:
        super().__init__(view, pairs._count, model, conclusion)
        self._pairs = pairs

    def table(self, X: Tensor) -> pd.DataFrame:
        """The estimates at the `1 x d` decision, indexed by scenario and output."""
        space = self._pairs._setup.space
        assert isinstance(space, Scenarios)
        tables = map(self._pairs.table, torch.from_numpy(space.points_of(X.numpy())).split(1))
        # Scenarios may be any objects, but an index needs plain ones.
        names = [x if isinstance(x, str | Real) else repr(x) for x in space.scenarios.labels]
        return pd.concat(tables, keys=names, names=["scenario", "output"])

    @cached_property
    def targets(self) -> Targets:
        assert isinstance(self._model, RobustGoal)
        return BindingTargets(self._pairs.targets, self._model.responses)
