"""The knowledge gradient as an Optuna sampler."""

# The extra is checked before its package is imported.
# ruff: noqa: E402

from __future__ import annotations

import math
import secrets
import threading
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from gpovs.errors import InputError, check_count
from gpovs.integrations.extras import require
from gpovs.models.belief import Belief
from gpovs.numerics.modes import ordinary_tensors
from gpovs.observations import Replications
from gpovs.policies.knowledge_gradient import KnowledgeGradient
from gpovs.policies.lattice.constrained import ConstrainedKG
from gpovs.policies.policy import Policy

require("optuna", "optuna")

from optuna.distributions import BaseDistribution
from optuna.logging import get_logger
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from gpovs.integrations.optuna_ranges import Ranges, is_discrete
from gpovs.integrations.optuna_space import OptunaSpace, nearest_value
from gpovs.integrations.optuna_trials import Trials

__all__ = ["KnowledgeGradientSampler"]

# Under Optuna's logger, so that its verbosity and handlers apply.
_LOGGER = get_logger("optuna.samplers.gpovs")
# Threads decide in turn, so that each sees the last one's point. The lock is global because a
# sampler that held one would not pickle.
_DECIDING = threading.Lock()
# After this many trials with no finite value, warn that sampling is still random.
_PATIENCE = 10


@dataclass(frozen=True)
class PosteriorBest:
    """The parameters with the best posterior mean, that mean, and a 95% interval for it.

    With constraints, they are the best parameters that meet all of them with probability 0.9. If
    there are none, they are the likeliest to meet them.
    """

    params: dict[str, Any]
    mean: float
    interval: tuple[float, float]
    probability_feasible: float = 1.0


class KnowledgeGradientSampler(BaseSampler):
    """Run each trial where it is expected to improve the final choice the most.

    A trial is one noisy replication, so parameters may repeat. The sampler models the integer,
    stepped and categorical parameters that every completed trial has, over their latest ranges. A
    range may depend on earlier parameters. The means of constraints from `trial.set_constraint`
    must be at most 0.

    Args:
        seed: Fixes the sampler's random choices. By default one is drawn.
        independent_sampler: Samples the first trial and any other parameter. By default, at random.
        warn_independent_sampling: Whether to log a warning for each such parameter.
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        independent_sampler: BaseSampler | None = None,
        warn_independent_sampling: bool = True,
    ) -> None:
        self._seed = secrets.randbits(32) if seed is None else check_count("seed", seed, least=0)
        self._independent = independent_sampler or RandomSampler(self._seed % 2**32)
        self._warns = warn_independent_sampling
        self._warned: set[str] = set()
        self._early: set[tuple[str, int]] = set()
        self._proposed: dict[str, dict[int, dict[str, Any]]] = defaultdict(dict)
        self._space: OptunaSpace | None = None
        self._fitted: tuple[Belief, Replications] | None = None

    def posterior_best(self, study: Study) -> PosteriorBest:
        """The `params` to choose, with their `mean` and `interval`.

        Under noise, `study.best_trial` is merely the luckiest trial. Parameters that the sampler
        does not model are left out. Calling this does not affect later trials.
        """
        with _DECIDING, ordinary_tensors(), torch.no_grad():
            if (found_trials := self._trials(study, searching=False)) is None:
                raise InputError(
                    "The study has no completed trial with a finite value and discrete parameters. "
                    "Run study.optimize with suggest_int, suggest_categorical or step= first."
                )
            space, trials = found_trials
            model, rng = self._belief(trials).refitted(), np.random.default_rng(self._seed)
            policy = _policy(trials)
            found = policy.conclude(trials.situation(policy, model, rng, cautious=True))
        low, high = sorted(trials.sign * end[0].item() for end in (found.low, found.high))
        mean = trials.sign * found.mean[0].item()
        chance = float(found.columns.get("probability_feasible", [1.0])[0])
        if not found.columns.get("feasible", [True])[0]:
            _LOGGER.warning(
                f"No parameters are known to meet the constraints: at best {chance:.2f}."
            )
        return PosteriorBest(space.decode(found.X[0].tolist()), mean, (low, high), chance)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        ended = [each for each in study.get_trials(deepcopy=False) if each.state.is_finished()]
        values = (each.value for each in ended if each.state == TrialState.COMPLETE)
        found = _modelled(study).distributions
        if len(ended) < _PATIENCE and not any(map(math.isfinite, values)):
            self._early.add((study.study_name, trial.number))
        return found

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with _DECIDING, ordinary_tensors(), torch.no_grad():
            if (found := self._trials(study, searching=True)) is None:
                return {}
            (space, trials), proposed = found, self._proposed[study.study_name]
            model, rng = self._belief(trials), np.random.default_rng([self._seed, trial.number])
            if not model.pilot_size:
                self._fitted = model, trials.ledger.observations()
            # A starting design holds several points, and a trial takes one.
            policy = _policy(trials)
            points = policy.propose(trials.situation(policy, model, rng, cautious=False)).X
            proposed[trial.number] = space.decode(trials.least_tried(points).tolist())
            # Another thread's trial may have changed the space since it was inferred.
            return {name: x for name, x in proposed[trial.number].items() if name in search_space}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> object:
        proposed = self._proposed[study.study_name].get(trial.number, {})
        if param_name in proposed and getattr(param_distribution, "step", None):
            # The range is not the one that was expected.
            return nearest_value(param_distribution, proposed[param_name])
        # Until a trial completes, the space is unknown and nothing could have been modelled.
        early = (study.study_name, trial.number) in self._early
        done = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        # A parameter that has so far had only one possible value could not have been modelled
        # either.
        met = [each.distributions.get(param_name) for each in done]
        early |= bool(met) and all(each is not None and each.single() for each in met)
        expected = early and is_discrete(param_distribution)
        if self._warns and not expected and param_name not in self._warned:
            self._warned.add(param_name)
            _LOGGER.warning(
                f"The parameter `{param_name}` is sampled independently by "
                f"{type(self._independent).__name__} in trial {trial.number}. "
                f"KnowledgeGradientSampler needs a trial with a finite value, and models only "
                f"discrete parameters of up to a million values that every trial has, with a range "
                f"that seldom changes or follows other such parameters. Give it a step=, or pass "
                f"warn_independent_sampling=False."
            )
        return self._independent.sample_independent(study, trial, param_name, param_distribution)

    def reseed_rng(self) -> None:
        # The sampler's own streams already differ from trial to trial.
        self._independent.reseed_rng()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        self._independent.before_trial(study, trial)

    def after_trial(self, study: Study, trial: FrozenTrial, state: object, values: object) -> None:
        self._independent.after_trial(study, trial, state, values)

    def _trials(self, study: Study, *, searching: bool) -> tuple[OptunaSpace, Trials] | None:
        """The present space and the trials in it, if any has a result."""
        ranges, space = _modelled(study), self._space
        if not ranges.distributions:
            return None
        wanted = ranges.distributions, ranges.planes
        if space is None or (space.distributions, space.planes) != wanted:
            space = self._space = OptunaSpace(*wanted)
            self._fitted = None
        trials = Trials(
            study, space, ranges.nearest, self._proposed[study.study_name], searching=searching
        )
        return (space, trials) if trials.ledger.told else None

    def _belief(self, trials: Trials) -> Belief:
        """The belief given every result. The last fit is reused if results were only added."""
        model, absorbed = trials.prior(), 0
        if self._fitted is not None:
            last, seen = self._fitted
            now = trials.ledger.observations(stop=len(seen))
            same = torch.equal(now.X, seen.X) and torch.equal(now.means, seen.means)
            if same and now.outputs == seen.outputs:
                model, absorbed = last, len(seen)
        new = trials.ledger.observations(absorbed)
        return model.update(new) if len(new) else model


def _policy(trials: Trials) -> Policy:
    return ConstrainedKG() if trials.constraints else KnowledgeGradient(step=1)


def _modelled(study: Study) -> Ranges:
    if len(study.directions) > 1:
        raise InputError(
            f"The study has {len(study.directions)} objectives, but KnowledgeGradientSampler "
            f"needs one. Combine them, and create the study with direction=."
        )
    return Ranges(study.get_trials(deepcopy=False, states=[TrialState.COMPLETE]))
