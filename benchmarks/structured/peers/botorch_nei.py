"""BoTorch's default GP with qLogNEI, on a store's total cost or a roster's worst limit."""

from __future__ import annotations

import warnings

import numpy as np
import torch
from botorch.acquisition import GenericMCObjective, qLogNoisyExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.special import ndtr

from benchmarks.structured.peers.answer import Answer
from benchmarks.structured.peers.covering import ASSURANCE, replicate
from benchmarks.structured.plan import Plan, Roster, Store

_SEARCH = {"maxiter": 50, "n_burnin": 500, "n_thinning": 8}


def _rounded(plan: Plan, unit: np.ndarray) -> np.ndarray:
    """The nearest lattice point, or a lower one where that would not fit a store's room."""
    for lift in np.linspace(0.5, 0, 11):
        levels = np.floor(unit * plan.tops + lift).astype(int).clip(0, plan.tops)
        if not isinstance(plan, Store) or np.tile(plan.sizes, 2) @ levels <= plan.room:
            break
    return levels


def _design(plan: Plan, count: int, rng: np.random.Generator) -> np.ndarray:
    """Uniform points of the unit cube. A store's are shrunk to its room, which almost none fit."""
    unit = rng.random((count, len(plan.tops)))
    if isinstance(plan, Store):
        unit *= (plan.room / (unit * plan.tops @ np.tile(plan.sizes, 2))).clip(max=1)[:, None]
    return unit


def _observed(plan: Plan, levels: np.ndarray, repeats: int, rng: np.random.Generator) -> float:
    """The log of a roster's worst mean over its cap, or of a store's cost."""
    if isinstance(plan, Roster):
        return np.log(replicate(plan, levels, repeats, rng).mean(axis=0).max() + 0.1) - np.log(1.1)
    return np.log(np.mean([plan.run(levels, rng)["cost"].sum() for _ in range(repeats)]))


def _proposals(plan: Plan, model: SingleTaskGP, count: int) -> np.ndarray:
    goal, room = {"objective": GenericMCObjective(lambda y, X: -y[..., 0])}, None
    if isinstance(plan, Roster):
        # The wages are known. As a saving on the dearest plan they are positive, as BoTorch needs.
        wages = torch.tensor(plan.wages * plan.tops / (plan.wages @ plan.tops))
        saving = GenericMCObjective(lambda y, X: ((1 - X) @ wages).expand(y.shape[:-1]))
        goal = {"objective": saving, "constraints": [lambda y: y[..., 0]]}
    elif isinstance(plan, Store):
        uses = torch.tensor(np.tile(plan.sizes, 2) * plan.tops / plan.room)
        room = [(torch.arange(len(uses)), -uses, -1.0)]
    acquisition = qLogNoisyExpectedImprovement(
        model, model.train_inputs[0], SobolQMCNormalSampler(torch.Size([128])), **goal
    )
    found, _ = optimize_acqf(
        acquisition,
        torch.arange(2.0).double()[:, None].expand(2, len(plan.tops)),
        q=count,
        num_restarts=3,
        raw_samples=256,
        options=_SEARCH,
        inequality_constraints=room,
        sequential=True,
        retry_on_optimization_warning=False,
    )
    return found.numpy()


def botorch_nei(
    plan: Plan, budget: int, rng: np.random.Generator, *, batch: int = 5, repeats: int = 3
) -> Answer:
    """Spend a quarter on a design and the rest in batches, and answer with the best tried plan.

    A roster's worst limit in one replication is far above its worst mean, so each roster is run
    `repeats` times. Tuned: `repeats`, on one seed. The batches and the search are sized for time.
    """
    repeats = repeats if isinstance(plan, Roster) else 1
    count, tried, seen = budget // repeats, [], []
    with torch.random.fork_rng(), warnings.catch_warnings(action="ignore"):
        torch.manual_seed(rng.integers(2**31))
        points = _design(plan, count // 4, rng)
        while True:
            tried += [_rounded(plan, unit) for unit in points]
            seen += [_observed(plan, levels, repeats, rng) for levels in tried[len(seen) :]]
            x = torch.tensor(np.array(tried) / plan.tops)
            model = SingleTaskGP(x, torch.tensor(seen)[:, None])
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            if len(tried) == count:
                break
            points = _proposals(plan, model, min(batch, count - len(tried)))
        with torch.no_grad():
            posterior = model.posterior(x)
            mean, variance = posterior.mean[:, 0].numpy(), posterior.variance[:, 0].numpy()
    proved = ndtr(-mean / np.sqrt(variance)) >= ASSURANCE
    if isinstance(plan, Roster) and proved.any():
        return Answer(min(np.array(tried)[proved], key=plan.wages.dot), True)
    return Answer(tried[mean.argmin()], isinstance(plan, Store))
