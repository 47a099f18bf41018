"""Approximate dynamic programming: a value function fitted to a few features of the belief."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from scipy.special import roots_hermitenorm
from torch import Tensor

from gpovs.acquisition.finite import log_knowledge_gradients
from gpovs.models import BetaBernoulli, IndependentNormal
from gpovs.models.belief import Belief
from gpovs.numerics.selection.basis import rough_rise
from gpovs.observations import Observations
from gpovs.policies.selection.horizon import Horizon, HorizonPolicy, Plannable
from gpovs.policies.situation import one_of

_PATHS = 300
_EXPLORATION = 0.5
_NODES = 7
# The most values that a fit may compute, which is under a minute's work.
_LIMIT = 50_000_000


@dataclass(frozen=True, kw_only=True)
class FittedValue(HorizonPolicy):
    """An approximation of `BayesOptimal` for larger problems. It carries no guarantee.

    With r replications left, the value is taken to be maxᵢ μᵢ + wᵣ·`features`. Each wᵣ is fitted by
    least squares to Bellman's equation on simulated beliefs, from the last replication back, and
    the policy looks one replication ahead to that value. The fit is seeded, so it is repeatable.

    Args:
        budget: The replications to make, beyond any that the prior has been conditioned on.
    """

    def check(self, model: Belief) -> Plannable:
        model = super().check(model)
        k = len(model.points)
        size = _PATHS * self.budget * k * k * len(_next_results(model)[0])
        self.check_size(k, size, _LIMIT, remedy="KnowledgeGradient")
        return model

    def choose(self, horizon: Horizon, model: Plannable, made: int) -> Tensor:
        left = horizon.budget - made
        return _action_gains(model, left, _fit(horizon)).argmax(dim=-1)


def features(model: Plannable, left: int) -> Tensor:
    """The basis functions, `batch x 3`, with r replications `left`.

    They are 1, and the expected rise in the best mean if every alternative got r/k replications,
    and if every one got r/2. For these a beta belief is taken as the normal with its moments.
    """
    mean, variance = model.moments()
    k = mean.shape[-1]
    normal = IndependentNormal(k, mean=mean, variance=variance, noise=model.noises())
    shares = torch.tensor([left / k, left / 2], dtype=torch.float64)
    rises = [rough_rise(mean.numpy(), normal.step_deviations(n).numpy()) for n in shares]
    return torch.from_numpy(np.stack([np.ones_like(rises[0]), *rises], axis=-1))


@lru_cache(maxsize=8)
def _fit(horizon: Horizon) -> dict[int, Tensor]:
    """The weights of the features, by the number of replications left."""
    weights: dict[int, Tensor] = {}
    for left, beliefs in enumerate(reversed(_training_beliefs(horizon)), start=1):
        targets = _action_gains(beliefs, left, weights).amax(dim=-1)
        basis = features(beliefs, left).numpy()
        # The features are scaled, so that the cut-off for collinearity does not depend on units.
        sizes = np.abs(basis).max(axis=0).clip(min=1e-150)
        fit, *_ = np.linalg.lstsq(basis / sizes, targets.numpy(), rcond=1e-6)
        weights[left] = torch.from_numpy(fit / sizes)
    return weights


def _action_gains(model: Plannable, left: int, weights: dict[int, Tensor]) -> Tensor:
    """The expected value after simulating each alternative, less maxᵢ μᵢ now: `batch x k`."""
    if left == 1:
        return log_knowledge_gradients(model).exp()
    results, chances = _next_results(model)
    best, gains = model.merits().amax(dim=-1), []
    for alternative in torch.arange(len(model.points)):
        after = _having_seen(model, alternative, results)
        gain = after.merits().amax(dim=-1) - best + features(after, left - 1) @ weights[left - 1]
        gains.append((chances[..., alternative] * gain).sum(dim=0))
    return torch.stack(gains, dim=-1)


def _next_results(model: Plannable) -> tuple[Tensor, Tensor]:
    """Each alternative's q possible next results and their weights: both `q x batch x k`."""
    mean, variance = model.moments()
    if isinstance(model, BetaBernoulli):
        failure, success = torch.full_like(mean, model.failure), mean - model.failure
        return torch.stack([failure, failure + 1]), torch.stack([1 - success, success])
    nodes, weights = (
        torch.from_numpy(each).reshape(-1, *[1] * mean.ndim) for each in roots_hermitenorm(_NODES)
    )
    results = mean + nodes * (variance + model.noises()).sqrt()
    return results, (weights / weights.sum()).expand_as(results)


def _training_beliefs(horizon: Horizon) -> list[Plannable]:
    """A batch of beliefs after 1, ..., N − 1 replications, chosen by KG or else at random."""
    model, rng = horizon.start, np.random.default_rng(0)
    truth, beliefs = model.draw(_PATHS, rng).numpy(), []
    for _ in range(horizon.budget - 1):
        greedy = log_knowledge_gradients(model).argmax(dim=-1).numpy()
        random = rng.integers(len(model.points), size=_PATHS)
        chosen = np.where(rng.random(_PATHS) < _EXPLORATION, random, greedy)
        if isinstance(model, BetaBernoulli):
            results = np.floor(truth + rng.random(truth.shape))
        else:
            results = rng.normal(truth, model.noises().sqrt().numpy())
        model = _having_seen(model, torch.from_numpy(chosen), torch.from_numpy(results))
        beliefs.append(model)
    return beliefs


def _having_seen(model: Plannable, chosen: Tensor, results: Tensor) -> Plannable:
    """The belief after the `chosen` alternative gives its entry of `batch x k` results."""
    counts = one_of(chosen, len(model.points)).double().expand_as(results)
    return model.condition(Observations(model.points, counts, results, torch.zeros_like(results)))
