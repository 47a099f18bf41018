"""Optuna's trials as the situation that a policy reads."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import dropwhile
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState
from torch import Tensor

from gpovs.goals.goal import Goal
from gpovs.integrations.optuna_ranges import Nearest
from gpovs.integrations.optuna_space import OptunaSpace
from gpovs.models.belief import Belief
from gpovs.models.goal import GoalBelief
from gpovs.models.lattice.default import searched_gp
from gpovs.policies.memory import BLANK
from gpovs.policies.policy import Policy
from gpovs.policies.situation import Situation
from gpovs.spaces.space import Coordinates
from gpovs.spaces.subset import Subset, Verdicts
from gpovs.study.record.events import Attempt
from gpovs.study.record.failures import Failures
from gpovs.study.record.ledger import Ledger


class Trials:
    """A study's trials as replications, in the sign that is maximized.

    A trial that failed, was pruned or gave an infinite value is a lost replication. One that
    lacks a constraint that others have is left out, unless that is set only where it is broken.

    Args:
        nearest: The ranges that the space's lattice does not enforce by itself.
        proposed: By trial number, the parameters proposed, which the trial may not have asked for
            yet.
        searching: Whether the trials are read to choose the next trial, and not an answer. A
            constraint that is exactly 0 when met lies on its bound, so no untried point would seem
            to meet it. The search therefore sees only whether it was met.
    """

    def __init__(
        self,
        study: Study,
        space: OptunaSpace,
        nearest: Mapping[str, Nearest],
        proposed: Mapping[int, Mapping[str, Any]],
        *,
        searching: bool,
    ) -> None:
        self.sign = 1 if study.direction == StudyDirection.MAXIMIZE else -1
        self.lattice, self._space, self._nearest = space.lattice, space, nearest
        self.ledger = Ledger(self.lattice, seed="")
        self._failures = Failures(self.lattice, self.ledger)
        trials = study.get_trials(deepcopy=False)
        done = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        self.constraints = sorted({name for trial in done for name in _constraints(trial)})
        met = {name: 0.0 for name in self.constraints if _is_set_only_if_broken(name, done)}
        flags = {name for name in self.constraints if searching and _is_zero_or_broken(name, done)}
        # In order of finishing, new results always come after those that a model has seen.
        for trial in sorted(trials, key=_finishing_time):
            enqueued = trial.system_attrs.get("fixed_params", {})
            point = space.encode({**proposed.get(trial.number, {}), **enqueued, **trial.params})
            given, complete = {**met, **_constraints(trial)}, trial.state == TrialState.COMPLETE
            if point is None or (complete and len(given) < len(self.constraints)):
                continue
            (job,) = self.ledger.add([(point, None)])
            if complete and all(map(math.isfinite, [trial.value, *given.values()])):
                given |= {name: 1.0 if given[name] else -1.0 for name in flags}
                limited = [given[name] for name in self.constraints]
                outputs = {"trial value": self.sign * trial.value, "trial constraints": limited}
                self.ledger.record(job, self.sign * trial.value, outputs if limited else None)
            elif trial.state.is_finished():
                self._failures.add(Attempt(job, trial.state.name, lost=True))

    def prior(self) -> Belief:
        """The prior for the trials' value and for any constraints, which must be at most 0."""
        objective = searched_gp(self.lattice, shares_streams=False)
        if not self.constraints:
            return objective
        goal = Goal(self.lattice, "trial value", subject_to="trial constraints <= 0")
        return GoalBelief(objective, self.lattice, goal.reader(self.ledger.first_outputs or {}))

    def situation(
        self, policy: Policy, model: Belief, rng: np.random.Generator, *, cautious: bool
    ) -> Situation:
        """What a policy may read, less the points that lost trials or ranges rule out."""
        verdicts = self._verdicts(cautious)
        space = self.lattice if verdicts is None else Subset(self.lattice, verdicts)
        no_budget = torch.tensor(math.inf)
        given = space, model, self._pending(), BLANK, no_budget, lambda: rng
        made = self.ledger.planned if self.constraints else 0
        return Situation(*given, made=made, working_set=policy.working_set)

    def _verdicts(self, cautious: bool) -> Verdicts | None:
        """Which points lost trials and ranges allow. If `cautious`, a range must be known."""
        lost = self._failures.verdicts(cautious)
        if not self._nearest:
            return lost

        def verdicts(X: Coordinates) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
            kept = self._space.in_range(self._nearest, X, surely=cautious)
            usable, worked = lost(X) if lost else (kept, kept)
            return usable & kept, worked & kept

        return verdicts

    def least_tried(self, X: Tensor) -> Tensor:
        """Of `q x d` points, the one furthest from every trial."""
        spans = X.new_tensor([np.ptp(axis.coordinates) for axis in self.lattice.axes])
        tried = self.ledger.coordinates(list(range(self.ledger.distinct)))
        return X[torch.cdist(X / spans, tried / spans).amin(dim=1).argmax()]

    def _pending(self) -> Tensor:
        """The points of unfinished trials, and of lost ones at points that have a result.

        Such points are not ruled out, so counting each loss as pending lowers their value instead.
        """
        ledger, lost = self.ledger, {attempt.job for attempt in self._failures.attempts}
        jobs = [j for j in ledger.open if j not in lost or ledger.has_result(ledger.point_of[j])]
        return ledger.coordinates([ledger.point_of[job] for job in jobs])


def _finishing_time(trial: FrozenTrial) -> float:
    return trial.datetime_complete.timestamp() if trial.datetime_complete else math.inf


def _is_set_only_if_broken(name: str, done: list[FrozenTrial]) -> bool:
    """Whether a constraint is set only when broken: always above 0, and missing at times."""
    values = [_constraints(trial).get(name) for trial in done]
    since = list(dropwhile(lambda value: value is None, values))
    return None in since and all(value is None or value > 0 for value in since)


def _is_zero_or_broken(name: str, done: list[FrozenTrial]) -> bool:
    """Whether a constraint is always 0 at some parameters, and always above 0 at the others."""
    values = [(repr(trial.params), _constraints(trial).get(name, 0.0)) for trial in done]
    met, broken = {x for x, y in values if y == 0}, {x for x, y in values if y > 0}
    return bool(met and broken and not met & broken) and all(y >= 0 for _, y in values)


def _constraints(trial: FrozenTrial) -> Mapping[str, float]:
    """A trial's constraint values by name. Trials have them only from Optuna 5 on."""
    return getattr(trial, "constraints", {})
