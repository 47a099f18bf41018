"""Exact KG at scale, against the sort-and-scan of `kg_speed`. Each case has its own process."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

from benchmarks.common import best_time, in_new_process, peak_gigabytes
from benchmarks.kg_speed import baseline, fitted, square
from gpovs import Lattice, Study
from gpovs.acquisition import LogDiscreteKnowledgeGradient
from gpovs.models import LatticeGP
from gpovs.observations import Observations

_JOBS = 8


def full_scan(model: LatticeGP, points: torch.Tensor) -> torch.Tensor:
    return LogDiscreteKnowledgeGradient(model, points)(points[:, None])


def all_values() -> tuple[float, str]:
    model, points = fitted(square(100), 100, None), square(100).points()
    V, out = torch.randn(10_000, 100).double(), torch.empty(500, 10_000).double()
    product = best_time(lambda: [torch.mm(rows, V.T, out=out) for rows in V.split(500)], 5)
    seconds = best_time(partial(full_scan, model, points), 5)
    return seconds, f"{seconds / product:.1f} times the bare product"


def proved(levels: int, power: float) -> tuple[float, str]:
    model, points = fitted(square(levels), 100, power), square(levels).points()
    LogDiscreteKnowledgeGradient(model, points[:3000]).argmax()
    repeats = 5 if levels <= 100 else 2
    seconds = best_time(lambda: LogDiscreteKnowledgeGradient(model, points).argmax(), repeats)
    if levels > 100:
        return seconds, ""
    return seconds, f"{seconds / best_time(partial(full_scan, model, points)):.2f} of the full scan"


def step_time(space: Lattice, observed: int, power: float) -> float:
    """The mean time for a job between fits. Some only test the leader, or come in a batch."""
    scout = fitted(space, 100, power)
    model = fitted(space, observed, power) if observed <= 100 else _more(scout, space, observed)
    model.refit = None
    study = Study(space, direction="maximize", seed=0, model=model)

    def step() -> None:
        (job,) = study.ask()
        study.tell(job, model.posterior(torch.tensor([space.encode(job.x)])).mean.item())

    step()
    return best_time(lambda: [step() for _ in range(_JOBS)], 1) / _JOBS


def _more(model: LatticeGP, space: Lattice, observed: int) -> LatticeGP:
    rng = np.random.default_rng(1)
    X = torch.from_numpy(space.design(observed - 100, rng, "uniform"))
    y = model.marginals(X)[0] + 0.3 * torch.from_numpy(rng.normal(size=len(X)))
    return model.condition(Observations.of(X, y))


def step(levels: int, axes: int, observed: int, power: float) -> tuple[float, str]:
    return step_time(Lattice({f"x{i}": (1, levels) for i in range(axes)}), observed, power), ""


def step_with_more_data() -> tuple[float, str]:
    few, many = (step_time(square(100), observed, 1.9) for observed in (100, 1000))
    return many, f"{many / few:.1f} times the step with 100"


def share_without_proof() -> tuple[float, str]:
    """With no effort for proofs, which is less than any step on a million points spends."""
    space, shares = square(200), []
    for seed, power in enumerate([1.0, 1.5] * 4):
        kg = LogDiscreteKnowledgeGradient(fitted(space, 100, power, seed), space.points())
        shares.append(math.exp(kg.search(0).log_value - kg.search().log_value))
    return math.nan, f"{np.mean(shares):.2%} of the best KG on average, at least {min(shares):.2%}"


CASES: dict[str, Callable[[], tuple[float, str]]] = {
    "All 10^4 values": all_values,
    "Proved best of 10^4, p = 2": partial(proved, 100, 2.0),
    "Proved best of 10^4, p = 1.5": partial(proved, 100, 1.5),
    "Proved best of 10^4, p = 1": partial(proved, 100, 1.0),
    "Proved best of 10^6, p = 2": partial(proved, 1000, 2.0),
    "A step on 10^6, p = 1": partial(step, 1000, 2, 100, 1.0),
    "A step's choice on 4 x 10^4, p = 1 and 1.5": share_without_proof,
    "A step on 10^4, 1,000 observed": step_with_more_data,
    "A step on 10^6, 1,000 observed": partial(step, 1000, 2, 1000, 1.9),
    "A step on 50^10": partial(step, 50, 10, 100, 1.9),
}


def measured(name: str) -> tuple[Any, ...]:
    with torch.no_grad():
        return *CASES[name](), peak_gigabytes()


if __name__ == "__main__":
    b, _ = in_new_process(baseline)
    print(f"Sort-and-scan, for all 10^4 values: {b:.2f} s")
    for name in (name for name in CASES if sys.argv[1:] == [] or sys.argv[1] in name):
        seconds, remark, memory = in_new_process(measured, name)
        timing = (
            "" if math.isnan(seconds) else f"{seconds:.3f} s, {b / seconds:.1f} times as fast, "
        )
        print(f"{name}: {timing}{memory:.2f} GB. {remark}", flush=True)
