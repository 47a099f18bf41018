"""Optuna's samplers, each with its own answer and with those of a GP fitted to its trials."""

from __future__ import annotations

import warnings

import numpy as np
import optuna
import pandas as pd
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.special import ndtr

from benchmarks.planning.hypervolume import efficient, gains, shortfall
from benchmarks.planning.problems import BUDGET, Plans

ASSURANCE = 0.9
SAMPLERS = {
    "GPSampler": optuna.samplers.GPSampler,
    # The default population of 50 would leave two generations.
    "NSGA-II, 10": lambda seed: optuna.samplers.NSGAIISampler(population_size=10, seed=seed),
    "NSGA-II, 25": lambda seed: optuna.samplers.NSGAIISampler(population_size=25, seed=seed),
}


def _trials(problem: Plans, sampler: str, seed: int, *, limited: bool) -> pd.DataFrame:
    """The outputs of each trial, indexed by its point's row."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rng, rows, seen = np.random.default_rng([seed, 1]), [], []
    service, sign, _ = problem.limits[0]

    def objective(trial: optuna.Trial) -> float | tuple[float, float]:
        ends = {axis.name: (axis.levels[0], axis.levels[-1]) for axis in problem.space.axes}
        x = {name: trial.suggest_int(name, *pair) for name, pair in ends.items()}
        outputs = {"cost": problem.price(x)} | problem.simulate(x, rng.spawn(1)[0])
        rows.append(problem.row(x))
        seen.append(outputs)
        for name, side, bound in problem.limits * limited:
            trial.set_constraint(name, side * (bound - outputs[name]))
        return outputs["cost"] if limited else (outputs["cost"], -sign * outputs[service])

    directions = ["minimize"] * (1 if limited else 2)
    with warnings.catch_warnings(action="ignore"):
        study = optuna.create_study(directions=directions, sampler=SAMPLERS[sampler](seed=seed))
        study.optimize(objective, n_trials=BUDGET)
    return pd.DataFrame(seen, index=rows)


def _fitted(problem: Plans, trials: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each output's posterior mean and deviation at every point. A known cost is taken as it is."""
    points = problem.space.points()
    unit = (points - points.amin(dim=0)) / (points.amax(dim=0) - points.amin(dim=0))
    means, deviations = {"cost": problem.truth.cost}, {}
    for name in trials.columns[bool(problem.prices) :]:
        with warnings.catch_warnings(action="ignore"):
            model = SingleTaskGP(unit[trials.index.tolist()], torch.tensor(trials[[name]].values))
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        with torch.no_grad():
            parts = [model.posterior(part) for part in unit.split(500)]
            means[name] = torch.cat([each.mean for each in parts])[:, 0].numpy()
            deviations[name] = torch.cat([each.variance for each in parts])[:, 0].sqrt().numpy()
    return pd.DataFrame(means), pd.DataFrame(deviations)


def cheapest(problem: Plans, seed: int, sampler: str) -> list[dict[str, object]]:
    """The cheapest point that is feasible with `ASSURANCE`: among all, and among those tried."""
    trials = _trials(problem, sampler, seed, limited=True)
    means, deviations = _fitted(problem, trials)
    scores = [sign * (means[y] - bound) / deviations[y] for y, sign, bound in problem.limits]
    chances, answers = pd.Series(np.prod(ndtr(scores), axis=0)), []
    for pick, rows in {"any": means.index, "tried": trials.index.unique()}.items():
        assured = rows[chances[rows] >= ASSURANCE]
        row = means.cost[assured].idxmin() if len(assured) else chances[rows].idxmax()
        answers.append({"pick": pick, "row": row, "stated": chances[row]})
    return answers


def frontier(problem: Plans, seed: int, sampler: str) -> list[dict[str, object]]:
    """The efficient points by sample means, and by posterior means among those tried and all."""
    trials = _trials(problem, sampler, seed, limited=False)
    means = _fitted(problem, trials)[0]
    tables = {
        "own": trials.groupby(level=0).mean(),
        "tried": means.loc[trials.index.unique()],
        "any": means,
    }
    chosen = {pick: each.index[efficient(gains(problem, each))] for pick, each in tables.items()}
    return [
        {"pick": pick, "size": len(rows), "shortfall": shortfall(problem, rows)}
        for pick, rows in chosen.items()
    ]
