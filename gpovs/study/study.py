"""The one study loop."""

from __future__ import annotations

import inspect
import math
import secrets
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from gpovs.errors import InputError, SimulatorError, check_choice, check_count
from gpovs.models.belief import Belief
from gpovs.policies.policy import Conclusion, Policy, Situation
from gpovs.spaces import Lattice
from gpovs.study.defaults import resolve_model, resolve_policy
from gpovs.study.job import Job, decision_stream, generator
from gpovs.study.ledger import Ledger
from gpovs.study.outputs import read_outputs
from gpovs.study.progress import progress_bar
from gpovs.study.result import Result, count_of

Simulator = Callable[[Any, np.random.Generator], Any]

SIGNS = {"minimize": -1.0, "maximize": 1.0}


class Study:
    """A model that holds a belief, a policy that reads it, and the record of what was simulated.

    Args:
        space: What can be chosen.
        direction: "minimize" or "maximize".
        seed: Fixes every random stream. By default one is drawn, and kept as `seed`.
        output: The name of the objective, if the simulator returns a dict of several outputs.
        model: The prior, in the user's units and sign. By default, `LatticeGP(space=space)`.
        policy: A policy or its name. By default, "kg".
    """

    def __init__(
        self,
        space: Lattice,
        *,
        direction: str,
        seed: int | None = None,
        output: str | None = None,
        model: Belief | None = None,
        policy: Policy | str | None = None,
    ) -> None:
        if not isinstance(space, Lattice):
            raise InputError(
                f"space is a {type(space).__name__}. Wrap the axes: gpovs.Lattice({{...}})."
            )
        check_choice("direction", direction, SIGNS)
        self.space, self.direction = space, direction
        self.seed = secrets.randbits(32) if seed is None else check_count("seed", seed, least=0)
        self._output = output
        self._policy = resolve_policy(policy)
        self._prior = self._model = self._signed(resolve_model(model, space))
        self._absorbed = self._decisions = 0
        self._ledger = Ledger(space, self.seed)
        self._waiting: deque[int] = deque()

    @property
    def history(self) -> pd.DataFrame:
        """A row for each result so far: the decision and the outputs."""
        return self._ledger.history(self._output)

    def ask(self, count: int = 1) -> list[Job]:
        """The next `count` replications to run, chosen with those still running in mind."""
        count = check_count("count", count)
        while len(self._waiting) < count:
            self._decide()
        return [self._ledger.job(self._waiting.popleft()) for _ in range(count)]

    def tell(self, job: Job, value: Any) -> None:
        """Record what `job` gave: a number, or a dict of named outputs."""
        if not isinstance(job, Job) or not self._issued(job):
            raise InputError(f"{job!r} is not a job of this study. Pass one that ask() returned.")
        if job.id not in self._ledger.open:
            raise InputError(f"Job {job.id} already has a result. Ask for another replication.")
        self._record(job, value)

    def run(self, simulate: Simulator, *, budget: int, progress: bool | None = None) -> Result:
        """Simulate until the study has `budget` replications in all, and return the result.

        Jobs that were asked for and never told are run first. If the simulator fails, or on
        Ctrl-C, the exception's `study` attribute is this study, which can be read or run again.

        Args:
            simulate: `simulate(x, rng)` runs one replication.
            budget: The study's total, earlier replications included.
            progress: Whether to show a bar. By default, on a terminal.
        """
        budget = check_count("budget", budget)
        _check_simulator(simulate)
        self._waiting = deque(self._ledger.open)
        try:
            with progress_bar(progress, len(self._ledger), budget) as advance:
                while len(self._ledger) < budget:
                    (job,) = self.ask()
                    self._record(job, self._simulate(simulate, job))
                    advance()
            return self.result()
        except (SimulatorError, KeyboardInterrupt) as error:
            self._waiting = deque(self._ledger.open)
            vars(error)["study"] = self
            error.add_note(
                f"The study so far ({count_of(len(self._ledger), 'replication')}) is this "
                f"exception's `study`; after a crash at a prompt, sys.last_value.study."
            )
            raise

    def result(self) -> Result:
        """The best decision given everything so far. Asking does not change the study's course."""
        model = self._conditioned(self._model, self._absorbed).refitted()
        if not len(self._ledger) and model.pilot_size:
            raise InputError("The study has no results yet. Call run(), or ask() and tell().")
        conclusion = self._conclude(model)
        seen = self._ledger.observations()
        there = seen.means[(seen.X.new_tensor(self.space.encode(conclusion.best)) == seen.X).all(1)]
        return Result(
            best=conclusion.best,
            mean=conclusion.mean,
            interval=conclusion.interval,
            sample_mean=there.mean().item() if len(there) else math.nan,
            sample_count=len(there),
            replications=len(self._ledger),
            history=self.history,
            notes=conclusion.notes,
            model=self._signed(model),
            _label=self.space.describe(conclusion.best),
            _output=self._ledger.objective_name(self._output),
        )

    def _answers_over_time(self, most: int) -> Iterator[tuple[int, Conclusion]]:
        """What the answer would have been at up to `most` moments of the study."""
        total, model, absorbed = len(self._ledger), self._prior, 0
        first = min(max(model.pilot_size, 1), total)
        for stop in np.unique(np.linspace(first, total, most).round().astype(int)).tolist():
            model = self._conditioned(model, absorbed, stop).refitted()
            absorbed = stop
            yield stop, self._conclude(model)

    def _signed(self, thing: Any) -> Any:
        """A belief or observations, between the user's sign and the one that is maximized."""
        return thing if self.direction == "maximize" else thing.negated()

    def _conditioned(self, model: Belief, start: int, stop: int | None = None) -> Belief:
        new = self._ledger.observations(start, stop)
        return model.update(self._signed(new)) if len(new) else model

    def _situation(self, model: Belief) -> Situation:
        rng = generator(decision_stream(self.seed, self._decisions))
        return Situation(self.space, model, self._ledger.pending(), rng)

    @torch.no_grad()
    def _decide(self) -> None:
        model = self._conditioned(self._model, self._absorbed)
        self._model, self._absorbed = model, len(self._ledger)
        self._waiting.extend(self._ledger.plan(self._policy.propose(self._situation(model))))
        self._decisions += 1

    @torch.no_grad()
    def _conclude(self, model: Belief) -> Conclusion:
        conclusion, sign = self._policy.conclude(self._situation(model)), SIGNS[self.direction]
        low, high = sorted(sign * end + 0.0 for end in conclusion.interval)
        return replace(conclusion, mean=sign * conclusion.mean + 0.0, interval=(low, high))

    def _issued(self, job: Job) -> bool:
        return (
            0 <= job.id < self._ledger.planned and job._stream == self._ledger.job(job.id)._stream
        )

    def _simulate(self, simulate: Simulator, job: Job) -> Any:
        try:
            return simulate(job.x, job.rng)
        except Exception as error:
            raise SimulatorError(f"The simulator raised {error!r} at {self._at(job)}.") from error

    def _record(self, job: Job, returned: Any) -> None:
        try:
            value, named = read_outputs(returned, self._output)
        except SimulatorError as error:
            raise SimulatorError(f"At {self._at(job)}: {error}") from None
        self._ledger.record(job.id, value, named)

    def _at(self, job: Job) -> str:
        return self.space.describe(self._ledger.job(job.id).x)


def _check_simulator(simulate: Any) -> None:
    remedy = "Define it as simulate(x, rng), where rng is a numpy Generator."
    if not callable(simulate):
        raise InputError(f"The simulator must be a function, not {simulate!r}. {remedy}")
    try:
        inspect.signature(simulate).bind(None, None)
    except TypeError:
        raise InputError(f"The simulator does not take two arguments. {remedy}") from None
    except ValueError:
        pass  # A compiled function need not have a signature.
