"""Check a simulator with a few dozen calls, before hours are spent on a study."""

from __future__ import annotations

import contextlib
import itertools
import math
import pickle
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpovs.errors import SimulatorError, check_count
from gpovs.solve.checkup import Checkup, Sample, checkup_of
from gpovs.spaces.space import Space
from gpovs.study.job import Job, generator
from gpovs.study.running.calls import Call, Failed, Returned, Simulator, checked_simulator, make
from gpovs.study.running.shipping import Shipped
from gpovs.study.running.workers import LocalWorkers
from gpovs.study.setup.defaults import resolve_space

_STREAMS, _REPEATS, _CANDIDATES = 18, 4, 6
# The replications that a vectorized simulator is asked for, of which the first is used.
_SIZE = 2


def check_simulator(
    simulate: Simulator, space: Space | Sequence[Any], *, seed: int = 0, vectorized: bool = False
) -> Checkup:
    """Find out how a simulator uses its streams, what it returns, and if a worker can run it.

    It makes about 45 calls, at two nearby decisions. Print the result to read each finding with its
    remedy.

    Args:
        simulate: `simulate(x, rng)` runs one replication.
        space: A `Lattice`, a list of alternatives, `Scenarios` or an `Interval`.
        seed: Fixes the decisions and the streams.
        vectorized: Call `simulate(x, rng, size)` instead.
    """
    space = resolve_space(space)
    simulate = checked_simulator(simulate, space.arguments, vectorized)
    trial = _Trial(simulate, space, f"{check_count('seed', seed, least=0)} check", vectorized)
    here, there = trial.two_that_work()
    ours = [trial.run(here, stream) for stream in range(_STREAMS)]
    theirs = [trial.run(there, stream) for stream in range(_STREAMS)] if there != here else []
    # In another order, and after other calls, so that state left behind by one would show.
    again = [trial.run(here, stream) for stream in reversed(range(_REPEATS))][::-1]
    stream = next((stream for stream, outputs in enumerate(ours) if outputs), 0)
    away = trial.in_a_worker(here, stream)
    sample = Sample(ours, theirs, again, stream, away, trial.seconds, trial.failures, trial.drew)
    return checkup_of(sample, [space.describe(space.decode(row)) for row in (here, there)])


class _Trial:
    """Calls the simulator, and records the calls' times and failures."""

    def __init__(self, simulate: Simulator, space: Space, name: str, vectorized: bool) -> None:
        self._simulate, self._space, self._name = simulate, space, name
        self._size, self._numbers = _SIZE if vectorized else None, itertools.count()
        self.seconds, self.failures, self.drew = list[float](), list[str](), False

    def two_that_work(self) -> tuple[list[float], list[float]]:
        """A decision near the middle of the space and a neighbour, at both of which calls work."""
        space, rng = self._space, generator(self._name)
        X = space.design(_CANDIDATES, rng)
        X = X[_distances(space, X, X.mean(axis=0, keepdims=True)).argsort(kind="stable")]
        here = next((x for x in X.tolist() if self.run(x, -1)), None)
        if here is None:
            raise SimulatorError(f"The simulator failed in all {len(X)} calls. {self.failures[-1]}")
        near = np.vstack([space.around(np.array([here]), 20, rng), X])
        near = near[_distances(space, near, np.array([here])).argsort(kind="stable")].tolist()
        others = [x for i, x in enumerate(near) if x != here and x not in near[:i]][:_CANDIDATES]
        return here, next((x for x in others if self.run(x, -1)), here)

    def run(self, point: list[float], stream: int) -> dict[str, Any]:
        """One replication's outputs by name, or an empty dict if it failed."""
        start = time.perf_counter()
        outcome = make(self._simulate, self._call(point, stream))
        self.seconds.append(time.perf_counter() - start)
        if isinstance(outcome, Failed):
            where = self._space.describe(self._space.decode(point))
            self.failures.append(f"At {where}: {outcome.reason.splitlines()[0][:200]}")
            return {}
        self.drew |= bool(outcome.drew)
        return _named(outcome)

    def in_a_worker(self, point: list[float], stream: int) -> list[dict[str, Any]] | str:
        """A worker's outputs on this stream and the next, or the reason that it cannot run."""
        try:
            pickle.dumps(Shipped(self._simulate, "", ""))
        except Exception as error:
            return Failed.by(error).reason
        found: list[dict[str, Any]] = []
        with contextlib.closing(LocalWorkers(1, math.inf)) as worker:
            for each in (stream, stream + 1):
                worker.start([0], self._simulate, self._call(point, each))
                while not (finished := worker.collect()):
                    pass
                if isinstance(outcome := finished[0][1], Failed):
                    return found or outcome.reason.splitlines()[0][:200]
                found.append(_named(outcome))
        return found

    def _call(self, point: list[float], stream: int) -> Call:
        job = Job(next(self._numbers), self._space.decode(point), f"{self._name} {stream}")
        return Call(job, self._size, watched=True)


def _distances(space: Space, X: np.ndarray, point: np.ndarray) -> np.ndarray:
    return np.square(space.shares(X) - space.shares(point)).sum(axis=1)


def _named(outcome: Returned) -> dict[str, Any]:
    row = outcome.rows[0]
    return (
        {str(k): y for k, y in row.items()} if isinstance(row, Mapping) and row else {"value": row}
    )
