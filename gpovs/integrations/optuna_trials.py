"""Optuna's trials as the situation that a policy reads."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState
from torch import Tensor

from gpovs.goals.goal import Goal
from gpovs.integrations.optuna_space import OptunaSpace
from gpovs.models.belief import Belief
from gpovs.models.goal import GoalBelief
from gpovs.models.lattice.default import default_gp
from gpovs.policies.memory import BLANK
from gpovs.policies.policy import Policy
from gpovs.policies.situation import Situation
from gpovs.spaces.subset import Subset
from gpovs.study.record.events import Attempt
from gpovs.study.record.failures import Failures
from gpovs.study.record.ledger import Ledger


class Trials:
    """A study's trials as replications, in the sign that is maximized.

    A trial that failed, was pruned or gave an infinite value is a lost replication. One that
    lacks a constraint that others have is left out.

    Args:
        proposed: By trial number, the parameters proposed, which it may not have asked for yet.
    """

    def __init__(
        self, study: Study, space: OptunaSpace, proposed: Mapping[int, Mapping[str, Any]]
    ) -> None:
        self.sign = 1 if study.direction == StudyDirection.MAXIMIZE else -1
        self.lattice = space.lattice
        self.ledger = Ledger(self.lattice, seed="")
        self._failures = Failures(self.lattice, self.ledger)
        trials = study.get_trials(deepcopy=False)
        done = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        self.constraints = sorted({name for trial in done for name in _constraints(trial)})
        # In order of finishing, new results always come after those that a model has seen.
        for trial in sorted(trials, key=_finishing_time):
            enqueued = trial.system_attrs.get("fixed_params", {})
            point = space.encode({**proposed.get(trial.number, {}), **enqueued, **trial.params})
            given, complete = _constraints(trial), trial.state == TrialState.COMPLETE
            if point is None or (complete and len(given) < len(self.constraints)):
                continue
            (job,) = self.ledger.add([(point, None)])
            if complete and all(map(math.isfinite, [trial.value, *given.values()])):
                limited = [given[name] for name in self.constraints]
                outputs = {"trial value": self.sign * trial.value, "trial constraints": limited}
                self.ledger.record(job, self.sign * trial.value, outputs if limited else None)
            elif trial.state.is_finished():
                self._failures.add(Attempt(job, trial.state.name, lost=True))

    def prior(self) -> Belief:
        """About the value and, if the trials have any, the constraints. Those must be at most 0."""
        objective = default_gp(self.lattice, None, shares_streams=False)
        if not self.constraints:
            return objective
        goal = Goal(self.lattice, "trial value", subject_to="trial constraints <= 0")
        return GoalBelief(objective, self.lattice, goal.reader(self.ledger.first_outputs or {}))

    def situation(
        self, policy: Policy, model: Belief, rng: np.random.Generator, *, cautious: bool
    ) -> Situation:
        """What a policy may read, less the points that lost trials rule out."""
        verdicts = self._failures.verdicts(cautious)
        space = self.lattice if verdicts is None else Subset(self.lattice, verdicts)
        no_budget = torch.tensor(math.inf)
        given = space, model, self._pending(), BLANK, no_budget, lambda: rng
        made = self.ledger.planned if self.constraints else 0
        return Situation(*given, made=made, working_set=policy.working_set)

    def least_tried(self, X: Tensor) -> Tensor:
        """Of `q x d` points, the one furthest from every trial."""
        spans = X.new_tensor([np.ptp(axis.coordinates) for axis in self.lattice.axes])
        tried = self.ledger.coordinates(list(range(self.ledger.distinct)))
        return X[torch.cdist(X / spans, tried / spans).amin(dim=1).argmax()]

    def _pending(self) -> Tensor:
        """The points of unfinished trials, and of lost ones at points that have a result.

        Nothing rules the latter out, so their value has to fall with each loss instead.
        """
        ledger, lost = self.ledger, {attempt.job for attempt in self._failures.attempts}
        jobs = [j for j in ledger.open if j not in lost or ledger.has_result(ledger.point_of[j])]
        return ledger.coordinates([ledger.point_of[job] for job in jobs])


def _finishing_time(trial: FrozenTrial) -> float:
    return trial.datetime_complete.timestamp() if trial.datetime_complete else math.inf


def _constraints(trial: FrozenTrial) -> Mapping[str, float]:
    """Trials have them from Optuna 5 on."""
    return getattr(trial, "constraints", {})
