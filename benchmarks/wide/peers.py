"""The peers. Each spends a task's budget on its totals, and returns its answers by name.

They search the box. A plan that overspends is scaled back for free, and the limits of a roster
become a penalty.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from itertools import count, permutations

import numpy as np
import optuna
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood

from benchmarks.wide.rosters import shares_lost
from benchmarks.wide.task import Task

Answers = dict[str, np.ndarray]


class Trials:
    """A task as a function to minimize over its box, with a record."""

    def __init__(self, task: Task, seed: int) -> None:
        self.task, self.seed, self.rng = task, seed, np.random.default_rng(seed)
        self.low, self.high = np.array([[a.levels[0], a.levels[-1]] for a in task.space.axes]).T
        self.points: list[np.ndarray] = []
        self.values: list[float] = []

    @property
    def left(self) -> int:
        return self.task.budget - len(self.values)

    def snapped(self, wanted: np.ndarray) -> np.ndarray:
        """Scaled to the funds, with what rounding leaves going to the largest remainders."""
        task, wanted = self.task, np.clip(wanted, self.low, self.high)
        within = not len(task.prices) or np.rint(wanted) @ task.prices <= task.funds
        if within and not task.spend_all:
            return np.rint(wanted).astype(int)
        wanted = (wanted + 1e-9) * task.funds / ((wanted + 1e-9) @ task.prices)
        point = np.floor(wanted).astype(int)
        for axis in np.argsort(point - wanted):
            point[axis] += point @ task.prices + task.prices[axis] <= task.funds
        return point.clip(self.low, self.high)

    def __call__(self, wanted: np.ndarray, stream: int | None = None) -> float:
        assert self.left > 0
        task, point = self.task, self.snapped(wanted)
        rng = np.random.default_rng([self.seed, len(self.values) if stream is None else stream, 1])
        outputs = task.simulate(task.space.decode(point), rng)
        value = outputs["cost"]
        if task.limit:
            # Steep enough that an hour which is over its limit by a quarter costs a shift.
            over = (np.array(outputs["lost"]) / task.limit - 1).clip(min=0).sum()
            value = outputs["wages"] + 600 * over
        self.points.append(point)
        self.values.append(value)
        return value

    def answers(self) -> Answers:
        """The luckiest point, and the one with the best mean under a SingleTaskGP."""
        unit = torch.tensor((np.array(self.points) - self.low) / (self.high - self.low))
        model = SingleTaskGP(unit, torch.tensor(self.values).double()[:, None])
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        fitted = int(model.posterior(unit).mean.argmin())
        return {"luckiest": self.points[np.argmin(self.values)], "fitted": self.points[fitted]}


def cma_es(trials: Trials, *, step: float) -> Answers:
    """From the middle, with a stream for each generation. Its answer is its mean."""
    from cmaes import CMA

    spans = trials.high - trials.low
    start = (trials.snapped(trials.low + spans / 2) - trials.low) / spans
    search = CMA(start, step, bounds=np.tile([0.0, 1.0], (len(spans), 1)), seed=trials.seed)
    while trials.left >= search.population_size:
        asked = [search.ask() for _ in range(search.population_size)]
        search.tell([(u, trials(trials.low + u * spans, search.generation)) for u in asked])
    return {"own": trials.snapped(trials.low + search.mean * spans)}


def compass(trials: Trials, *, repeats: int) -> Answers:
    """Each sweep has new streams, and the steps halve after one that gains in few directions."""
    spans = trials.high - trials.low
    here, share, d = trials.snapped(trials.low + spans / 2), 0.25, len(spans)

    def value(point: np.ndarray, sweep: int) -> float:
        if trials.left < repeats:
            return np.inf
        return sum(trials(point, sweep * repeats + i) for i in range(repeats))

    moves = np.eye(d)
    if trials.task.spend_all:
        moves = np.array([moves[i] - moves[j] for i, j in permutations(range(d), 2) if i < j])
    for sweep in count():
        best, gains = value(here, sweep), 0
        for move in trials.rng.permutation(moves) * np.maximum(1, np.rint(share * spans)):
            for there in (trials.snapped(here + side * move) for side in (-1, 1)):
                if (there != here).any() and (found := value(there, sweep)) < best:
                    here, best, gains = there, found, gains + 1
                    break
        share /= 1 + (gains < len(moves) / 2)
        if trials.left < repeats:
            break
    return {"own": here}


def with_optuna(sampler: Callable[..., object], trials: Trials, *, common: bool) -> Answers:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    ends = list(enumerate(zip(trials.low.tolist(), trials.high.tolist(), strict=True)))

    def objective(trial: optuna.Trial) -> float:
        wanted = np.array([trial.suggest_int(f"x{i}", *pair) for i, pair in ends])
        return trials(wanted, 0 if common else None)

    optuna.create_study(sampler=sampler(seed=trials.seed)).optimize(objective, trials.left)
    return trials.answers()


def erlang_c(trials: Trials) -> Answers:
    """pyworkforce's roster for each of 18 service levels. It is then told the best of them."""
    from pyworkforce.queuing import ErlangC
    from pyworkforce.scheduling import MinRequiredResources

    task, centre, found = trials.task, trials.task.centre, []
    hours = range(len(centre.calls_per_hour))
    queues = [
        ErlangC(calls, centre.service_times.mean, 20 / 60, 60) for calls in centre.calls_per_hour
    ]
    for level in np.arange(0.05, 0.95, 0.05).tolist():
        solver = MinRequiredResources(
            num_days=1,
            periods=len(hours),
            shifts_coverage={s.name: [int(h in s.hours) for h in hours] for s in centre.shifts},
            required_resources=[[each.required_positions(level)["positions"] for each in queues]],
            max_period_concurrency=200,
            max_shift_concurrency=int(trials.high.max()),
            cost_dict={s.name: len(s.hours) for s in centre.shifts},
            num_search_workers=1,
        )
        x = {row["shift"]: row["resources"] for row in solver.solve()["resources_shifts"]}
        if set(x) == set(task.space.names) and (
            not task.limit or shares_lost(centre, x).max() <= task.limit
        ):
            found.append({name: x[name] for name in task.space.names})
    return {"own": np.array(list(min(found, key=task.true_mean).values()))}


_TPE = partial(optuna.samplers.TPESampler, multivariate=True)
PEERS: dict[str, Callable[[Trials], Answers]] = {
    "CMA-ES, 0.1": partial(cma_es, step=0.1),
    "CMA-ES, 0.25": partial(cma_es, step=0.25),
    "Compass": partial(compass, repeats=1),
    "Compass, 2 streams": partial(compass, repeats=2),
    "TPE": partial(with_optuna, _TPE, common=False),
    "TPE, one stream": partial(with_optuna, _TPE, common=True),
    "GPSampler": partial(with_optuna, optuna.samplers.GPSampler, common=False),
    "Erlang C": erlang_c,
}


def run_peer(name: str, task: Task, seed: int) -> list[dict[str, object]]:
    if name == "Erlang C" and task.centre is None:
        return []
    torch.manual_seed(seed)
    with warnings.catch_warnings(action="ignore"):
        answers = PEERS[name](Trials(task, seed))
    return [{"pick": pick, "x": task.space.decode(point)} for pick, point in answers.items()]
