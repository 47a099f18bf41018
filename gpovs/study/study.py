"""The one study loop."""

from __future__ import annotations

import math
import secrets
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch

from gpovs.errors import InputError, SimulatorError, check_choice, check_count
from gpovs.models.belief import Belief
from gpovs.policies.policy import Conclusion, Memory, Policy, Situation
from gpovs.spaces import Lattice
from gpovs.study.calls import Simulator, call, checked_simulator
from gpovs.study.defaults import resolve_model, resolve_policy, resolve_space
from gpovs.study.job import Job, generator
from gpovs.study.ledger import Ledger
from gpovs.study.outputs import read_outputs
from gpovs.study.progress import progress_bar
from gpovs.study.result import Result, count_of
from gpovs.study.result_types import result_type

DIRECTIONS = ("minimize", "maximize")


class Study:
    """A model that holds a belief, a policy that reads it, and the record of what was simulated.

    Args:
        space: A `Lattice`, or a list of unrelated alternatives.
        direction: "minimize" or "maximize".
        seed: Fixes every random stream. By default one is drawn, and kept as `seed`.
        output: The name of the objective, if the simulator returns a dict of several outputs.
        variance: A replication's variance, if it is known: one number, or for a list of
            alternatives, one for each.
        model: The prior, in the user's units and sign. By default the policy chooses one.
        policy: A policy or its name. By default, "kg".
    """

    def __init__(
        self,
        space: Lattice | Sequence[Any] | Any,
        *,
        direction: str,
        seed: int | None = None,
        output: str | None = None,
        variance: Any = None,
        model: Belief | None = None,
        policy: Policy | str | None = None,
    ) -> None:
        check_choice("direction", direction, DIRECTIONS)
        self.space: Any = resolve_space(space)
        self.direction = direction
        self.seed = secrets.randbits(32) if seed is None else check_count("seed", seed, least=0)
        self._output = output
        self._policy = resolve_policy(policy, self.space)
        self._prior = resolve_model(model, self.space, self._policy, variance)
        if self._prior.batch_shape or self._policy.fractional:
            raise InputError("A batch of models, or a continuous-time policy, needs evaluate().")
        self._start = self._prior if direction == "maximize" else self._prior.for_minimizing()
        self._model = self._start
        self._memory: Memory = {}
        self._absorbed = self._decisions = 0
        self._ledger = Ledger(self.space, self.seed)
        self._waiting: deque[int] = deque()

    @property
    def history(self) -> pd.DataFrame:
        """A row for each result so far: the decision and the outputs."""
        return self._ledger.history(self._output)

    def ask(self, count: int = 1) -> list[Job]:
        """The next `count` replications to run, chosen with those still running in mind.

        There are fewer if the policy must first see a round's results, and none, with nothing
        outstanding, once it has stopped.
        """
        count = check_count("count", count)
        while len(self._waiting) < count and self._decide(math.inf):
            pass
        return [self._ledger.job(job_id) for job_id in self._take(count)]

    def tell(self, job: Job, value: Any) -> None:
        """Record what `job` gave: a number, or a dict of named outputs."""
        if not isinstance(job, Job) or not self._issued(job):
            raise InputError(f"{job!r} is not a job of this study. Pass one that ask() returned.")
        if job.id not in self._ledger.open:
            raise InputError(f"Job {job.id} already has a result. Ask for another replication.")
        self._record(job.id, value)

    def run(
        self,
        simulate: Simulator,
        *,
        budget: int | None = None,
        vectorized: bool = False,
        progress: bool | None = None,
    ) -> Result:
        """Simulate until the budget is spent or the policy stops, and return the result.

        Jobs that were asked for and never told are run first. If the simulator fails, or on
        Ctrl-C, the exception's `study` attribute is this study, which can be read or run again.

        Args:
            simulate: `simulate(x, rng)` runs one replication.
            budget: The study's total replications, earlier ones included.
            vectorized: Call `simulate(x, rng, size)` instead, for `size` replications at once.
            progress: Whether to show a bar. By default, on a terminal.
        """
        if budget is None and not self._policy.stops:
            raise InputError("This policy never stops by itself. Give it a budget=.")
        limit = math.inf if budget is None else check_count("budget", budget)
        simulate = checked_simulator(simulate, self.space.arguments, vectorized)
        self._waiting = deque(self._ledger.open)
        try:
            with progress_bar(progress, len(self._ledger), budget) as advance:
                while len(self._ledger) < limit and (self._waiting or self._decide(limit)):
                    for jobs in self._calls(limit - len(self._ledger), vectorized):
                        self._simulate(simulate, jobs, vectorized)
                        advance(len(jobs))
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
        model = self._updated(self._model, self._absorbed).refitted()
        if not len(self._ledger) and model.pilot_size:
            raise InputError("The study has no results yet. Call run(), or ask() and tell().")
        conclusion = self._conclude(model, self._memory)
        return result_type(conclusion).build(self, conclusion, self._signed(model))

    def _answers_over_time(self, most: int) -> Iterator[tuple[int, Conclusion]]:
        """What the answer would have been at up to `most` moments of the study."""
        total, model, absorbed = len(self._ledger), self._start, 0
        first = min(max(model.pilot_size, 1), total)
        for stop in np.unique(np.linspace(first, total, most).round().astype(int)).tolist():
            model = self._updated(model, absorbed, stop).refitted()
            absorbed = stop
            yield stop, self._conclude(model, {})

    def _signed(self, thing: Any) -> Any:
        """A belief or observations, between the user's sign and the one that is maximized."""
        return thing if self.direction == "maximize" else thing.negated()

    def _updated(self, model: Belief, start: int, stop: int | None = None) -> Belief:
        new = self._ledger.observations(start, stop)
        return model.update(self._signed(new)) if len(new) else model

    def _situation(self, model: Belief, memory: Memory, budget: float) -> Situation:
        remaining = torch.from_numpy(np.array(budget - self._ledger.planned, dtype=np.float64))
        stream = partial(generator, f"{self.seed} decision {self._decisions}")
        return Situation(self.space, model, self._ledger.pending(), memory, remaining, stream)

    @torch.no_grad()
    def _decide(self, budget: float) -> bool:
        """Add the policy's next proposal to the waiting jobs, and say whether it held any."""
        if self._policy.waits and self._ledger.open:
            return False
        model = self._updated(self._model, self._absorbed)
        self._model, self._absorbed = model, len(self._ledger)
        proposal = self._policy.propose(self._situation(model, self._memory, budget))
        jobs = self._ledger.plan(proposal)
        self._memory = proposal.memory
        self._waiting.extend(jobs)
        self._decisions += bool(jobs)
        return bool(jobs)

    @torch.no_grad()
    def _conclude(self, model: Belief, memory: Memory) -> Conclusion:
        found = self._policy.conclude(self._situation(model, memory, math.inf))
        if self.direction == "maximize":
            return found
        return replace(found, mean=0.0 - found.mean, low=0.0 - found.high, high=0.0 - found.low)

    def _take(self, most: float) -> list[int]:
        return [self._waiting.popleft() for _ in range(int(min(most, len(self._waiting))))]

    def _calls(self, most: float, vectorized: bool) -> list[list[int]]:
        """Up to `most` waiting jobs, grouped by the call of the simulator that will run them."""
        calls: dict[int, list[int]] = {}
        for job_id in self._take(most):
            calls.setdefault(self._ledger.point_of[job_id] if vectorized else job_id, []).append(
                job_id
            )
        return list(calls.values())

    def _issued(self, job: Job) -> bool:
        return (
            0 <= job.id < self._ledger.planned and job._stream == self._ledger.job(job.id)._stream
        )

    def _simulate(self, simulate: Simulator, jobs: list[int], vectorized: bool) -> None:
        try:
            values = call(simulate, self._ledger.job(jobs[0]), len(jobs) if vectorized else None)
        except SimulatorError as error:
            raise SimulatorError(f"At {self._at(jobs[0])}: {error}") from error.__cause__
        for job_id, value in zip(jobs, values, strict=True):
            self._record(job_id, value)

    def _record(self, job_id: int, returned: Any) -> None:
        try:
            value, named = read_outputs(returned, self._output)
            self._prior.check_value(value)
        except SimulatorError as error:
            raise SimulatorError(f"At {self._at(job_id)}: {error}") from None
        self._ledger.record(job_id, value, named)

    def _at(self, job_id: int) -> str:
        return self.space.describe(self._ledger.job(job_id).x)
