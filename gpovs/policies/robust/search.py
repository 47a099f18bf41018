"""The search under scenarios: the usual policy picks decisions, and each then gets a scenario."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpovs.acquisition.robust.scenario_choice import best_scenarios
from gpovs.models.across_scenarios import RobustGoal
from gpovs.models.robust.objective import AcrossScenarios
from gpovs.models.robust.pairing import Pairing
from gpovs.policies.policy import Policy
from gpovs.policies.situation import Proposal, Situation


class ScenarioSearch:
    """A study's situation over pairs, recast for a policy that searches the decisions alone.

    Args:
        pairs: The study's own situation.
        model: Its belief, read across the scenarios.
        policy: The policy that searches the decisions.

    Attributes:
        situation: The situation that `policy` reads.
    """

    def __init__(
        self, pairs: Situation, model: AcrossScenarios | RobustGoal, policy: Policy
    ) -> None:
        self._pairs, self._model, self._pairing = pairs, model, Pairing.of(pairs.space)
        self.policy = policy
        self.situation = replace(
            pairs,
            space=pairs.space.decisions,
            model=model,
            pending=pairs.pending[:, :-1],
            working_set=self.policy.working_set,
            shared={},
            streams=None,
            series=None,
            term_series=pairs.term_series and self._binding_series,
        )

    def propose(self) -> Proposal:
        found = self.policy.propose(self.situation)
        X = found.X.repeat_interleave(found.counts.long(), dim=0)
        guided = len(X) and len(self._model.observations) > 1 and not self._model.pilot_size
        pairs = best_scenarios(self._model, X, self._pairs.pending) if guided else self._in_turn(X)
        return replace(Proposal.once(pairs), memory=found.memory)

    def worst_pairs(self, X: Tensor) -> Tensor:
        """Each of `m x d` decisions under its worst scenario.

        If the objective is known exactly, that is the scenario least likely to meet the limits.
        """
        model = self._model
        if isinstance(model, AcrossScenarios):
            return model.worst_pairs(X)
        if not model.exact:
            return model.objective.worst_pairs(X)
        chances = model.pairs.log_chances(self._pairing.pairs_of(X))
        return self._pairing.under(X, chances.view(len(X), -1).argmin(dim=1))

    def _in_turn(self, X: Tensor) -> Tensor:
        """Pair each decision in turn with the scenario that has had the fewest replications."""
        seen, counts = self._pairs.model.observations, Counter[int]()
        for scenario, count in zip(seen.X[:, -1].tolist(), seen.counts.tolist(), strict=True):
            counts[int(scenario)] += count
        counts.update(self._pairs.pending[:, -1].long().tolist())
        scenarios = []
        for _ in X:
            scenarios.append(min(range(self._pairing.width), key=counts.__getitem__))
            counts[scenarios[-1]] += 1
        return self._pairing.under(X, torch.tensor(scenarios))

    def _binding_series(self, X: Tensor) -> list[NDArray[np.float64]]:
        """At each decision, each limit's values under the scenario that binds it."""
        assert isinstance(self._model, RobustGoal)
        assert self._pairs.term_series
        found = []
        for x, binding in zip(X, self._model.responses.binding(X).T.tolist(), strict=True):
            series = self._pairs.term_series(self._pairing.under_each(x[None])[0])
            rows = (series[scenario][row] for row, scenario in enumerate(binding))
            found.append(np.fromiter(rows, object, len(binding)))
        return found
