"""A study, as its user sees it."""

from __future__ import annotations

import contextlib
import math
import os
import secrets
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Self

import numpy as np
import pandas as pd

from gpovs.errors import (
    InputError,
    SimulatorError,
    StorageError,
    check_choice,
    check_count,
    check_number,
)
from gpovs.goals.dependence import DependsOn
from gpovs.goals.goal import Goal, Objective
from gpovs.models.belief import Belief
from gpovs.numerics.modes import ordinary_tensors
from gpovs.policies.policy import Policy
from gpovs.spaces.space import Space
from gpovs.study import amending
from gpovs.study.job import Job
from gpovs.study.learning.state import State
from gpovs.study.record.record import Record
from gpovs.study.result import Result
from gpovs.study.results.result_types import result_type
from gpovs.study.running.calls import Failed, Simulator, checked_simulator
from gpovs.study.running.gap_watch import GapWatch
from gpovs.study.running.loop import run_loop, settle
from gpovs.study.running.progress import progress_bar
from gpovs.study.running.runners import DaskClient, make_runner
from gpovs.study.running.signals import signals_as_ctrl_c
from gpovs.study.setup import data_checks
from gpovs.study.setup.defaults import (
    StatedVariance,
    resolve_baseline,
    resolve_goal,
    resolve_space,
    resolve_start,
)
from gpovs.study.setup.opening import loaded, reread, resumed
from gpovs.study.setup.past import Data, past_outputs, past_runs
from gpovs.study.setup.setup import Setup, salt_for
from gpovs.study.view import StudyView
from gpovs.wording import count_of

DIRECTIONS = ("minimize", "maximize")


class Study:
    """A model that holds a belief, a policy that reads it, and the record of what was simulated.

    Args:
        space: A `Lattice`, a list of unrelated alternatives, `Scenarios` or an `Interval`.
        direction: "minimize" or "maximize".
        seed: Fixes every random stream. By default one is drawn, and kept as `seed`.
        output: The name of the objective, if the simulator returns a dict of several outputs.
        variance: A replication's variance, if it is known: one number, or for a list of
            alternatives, one for each.
        model: The prior, in the user's units and sign. By default the policy chooses one.
        policy: A policy or its name. By default, "kg".
        subject_to: Limits on the means of outputs, such as "service >= 0.8". A limit on a list
            holds for each of its items.
        objective: In place of `output`, an expression such as "80*agents + 5*sum(lost)"; or with
            `subject_to`, a function of x that gives the objective exactly.
        depends_on: For an output by name, what each of its items follows: an expression with an
            item for each, such as "cover @ staff", or a list of them.
        baseline: Today's decision. It is simulated early, and the result gives the gain over it.
        start: Decisions to simulate first, such as a plan from a formula.
        data: Past replications to start from, as a DataFrame, a table's path or a study's file,
            or a list of those. They inform the prior, and do not count against a budget.
        storage: A file that keeps the study. If it exists, the study resumes from it.
        retries: How many more times a failed replication is run before it is lost.
    """

    @ordinary_tensors()
    def __init__(
        self,
        space: Space | Sequence[Any],
        *,
        direction: str,
        seed: int | None = None,
        output: str | None = None,
        variance: StatedVariance | None = None,
        model: Belief | None = None,
        policy: Policy | str | None = None,
        subject_to: Mapping[str, str] | Sequence[str] | str | None = None,
        objective: Objective | None = None,
        depends_on: DependsOn | None = None,
        baseline: Any = None,
        start: Sequence[Any] | pd.DataFrame | None = None,
        data: Data | None = None,
        storage: str | os.PathLike[str] | None = None,
        retries: int = 1,
    ) -> None:
        check_choice("direction", direction, DIRECTIONS)
        space = resolve_space(space)
        goal, past = Goal(space, output, objective, subject_to, depends_on), None
        policy, prior = resolve_goal(goal, policy, model, variance)
        if data is not None and goal.plain:
            runs = past_runs(data, space, output, storage)
            prior = policy.check(prior.condition(data_checks.for_model(runs, space, prior)))
        elif data is not None:
            if policy.guarantees:
                raise InputError("A guarantee needs fresh replications. Leave out data=.")
            past = past_outputs(data, goal, storage)
            data_checks.check_size(np.array(past.X), space, prior)
        if prior.batch_shape or policy.fractional:
            raise InputError("A batch of models, or a continuous-time policy, needs evaluate().")
        if direction == "minimize" and not policy.minimizes:
            raise InputError(f"{type(policy).__name__} seeks no minimum. Use direction='maximize'.")
        retries = check_count("retries", retries, least=0)
        drawn = secrets.randbits(32) if seed is None else check_count("seed", seed, least=0)
        starts = resolve_start(start, space, policy)
        given = salt_for(prior, past), resolve_baseline(baseline, space, policy), past
        setup = Setup(space, direction, drawn, goal, policy, prior, *given, starts)
        if storage is None:
            self._begin(State(setup, Record(space, setup.streams), None), retries)
        else:
            self._begin(resumed(setup, storage, seeded=seed is not None), retries)

    def _begin(self, state: State, retries: int) -> None:
        self._state, self._retries = state, retries

    @classmethod
    @ordinary_tensors()
    def load(cls, storage: str | os.PathLike[str]) -> Self:
        """The study in a file, without the script that made it. It can be read while it runs."""
        study = cls.__new__(cls)
        study._begin(loaded(storage), retries=1)
        return study

    def on_results_in(self, storage: str | os.PathLike[str]) -> Self:
        """This study's space, goal and baseline, on a file's results. The file is only read."""
        study = type(self).__new__(type(self))
        study._begin(reread(self._state.stated, storage), self._retries)
        return study

    @property
    def view(self) -> StudyView:
        return StudyView(self._state)

    @property
    def space(self) -> Space:
        return self._state.setup.space

    @property
    def direction(self) -> str:
        return self._state.setup.direction

    @property
    def seed(self) -> int:
        return self._state.setup.seed

    @property
    def history(self) -> pd.DataFrame:
        """A row for each result so far, indexed by job: the decision and the outputs."""
        return self._state.history()

    @property
    def failures(self) -> pd.DataFrame:
        """A row for each failed call: its decision, the `reason`, and if the job was `lost`."""
        return self._state.record.failures.table()

    def ask(self, count: int = 1) -> list[Job]:
        """The next `count` replications to run, chosen with those still running in mind.

        There are fewer if the policy must first see a round's results, and none, with nothing
        outstanding, once it has stopped.
        """
        state, count = self._state, check_count("count", count)
        held = len(state.record.handed_out)
        try:
            taken = state.record.take(count)
            while len(taken) < count and state.decide(math.inf, asked=True):
                taken += state.record.take(count - len(taken))
            return [state.record.ledger.job(job) for job in taken]
        except BaseException:
            state.record.hand_out_again(but=list(state.record.handed_out)[:held])
            raise

    def tell(self, job: Job | int, value: float | Mapping[str, Any] | Exception) -> None:
        """Record what a job, or the job with this `id`, gave: a number or a dict of outputs.

        An exception, NaN or infinity records a failure, and `ask` may hand the job out again.
        """
        state = self._state
        number, record = amending.number_of(state, job), state.record
        if self.view.is_outside(number):
            raise InputError(f"Job {number} is for a decision that the space no longer holds.")
        if number not in record.ledger.open and number not in record.withdrawn:
            raise InputError(
                f"Job {number} already has a result, or was lost. Ask for another; or to correct "
                f"the result, withdraw it first."
            )
        if isinstance(job, Job):
            amending.check_unedited(state, job)
        if number in record.withdrawn:
            amending.tell_again(state, number, value)
        else:
            outcome = Failed.by(value) if isinstance(value, Exception) else [value]
            settle(state, [number], outcome, self._retries)

    def withdraw(self, job: Job | int) -> None:
        """Let the result of a job, or of the job with this `id`, stop counting.

        A file keeps the record of it. To correct the result, `tell` the job again.
        """
        amending.withdraw(self._state, amending.number_of(self._state, job))

    def add(self, x: Any, outputs: float | Mapping[str, Any]) -> int:
        """Record a replication that you made at any decision, and return its job's number.

        It counts against the budget, and is taken to be independent of the others.
        """
        return amending.add(self._state, x, outputs)

    def run(
        self,
        simulate: Simulator,
        *,
        budget: int | None = None,
        time_limit: float | None = None,
        gap_tolerance: float | None = None,
        workers: int | None = None,
        executor: Executor | DaskClient | None = None,
        timeout: float | None = None,
        vectorized: bool = False,
        progress: bool | None = None,
        callback: Callable[[Study], object] | None = None,
    ) -> Result:
        """Simulate until the budget is spent or the policy stops, and return the result.

        Jobs that were asked for and never told are run first. If everything fails, or on Ctrl-C or
        SIGTERM, the exception's `study` attribute is this study, which can be read or run again.

        Args:
            simulate: `simulate(x, rng)` runs one replication.
            budget: The study's total replications, earlier and lost ones included.
            time_limit: The seconds after which this call starts no more replications.
            gap_tolerance: Stop once the result's `gap_bound` is at most this.
            workers: Run this many at once, in local processes or on `executor`.
            executor: A `concurrent.futures` executor or a Dask client.
            timeout: The seconds of its own running after which a call counts as failed.
            vectorized: Call `simulate(x, rng, size)` instead, for `size` replications at once.
            progress: Whether to show a bar. By default, on a terminal.
            callback: Called with the study after each result, or each vectorized call. If it
                returns True, no more replications start.
        """
        state = self._state
        if (
            all(end is None for end in (budget, time_limit, gap_tolerance))
            and not state.setup.policy.stops
        ):
            raise InputError("This policy never stops by itself. Give it budget= or time_limit=.")
        limit = math.inf if budget is None else check_count("budget", budget)
        seconds = (
            math.inf if time_limit is None else check_number("time_limit", time_limit, above=0)
        )
        deadline, close_enough = time.monotonic() + seconds, GapWatch(state, gap_tolerance)
        simulate = checked_simulator(simulate, self.space.arguments, vectorized)
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function of the study, not {callback!r}.")
        with self._running(), contextlib.closing(make_runner(workers, executor, timeout)) as runner:
            with progress_bar(progress, state.record.spent, budget) as show:

                def report(told: bool) -> bool:
                    show(state.record.spent)
                    # Not just any true value, which a callback that writes a file may return.
                    said = callback(self) if told and callback else None
                    return said is True or said is np.True_ or (told and close_enough())

                if not close_enough():
                    run_loop(
                        state, simulate, runner, limit, deadline, vectorized, self._retries, report
                    )
            return self.result()

    def result(self) -> Result:
        """The best decision given everything so far. Asking does not change the study's course."""
        model, conclusion = self._state.conclude()
        if conclusion is None:
            raise SimulatorError("Every decision has failed, so none can be chosen. See failures.")
        return result_type(conclusion).build(self._state, conclusion, model)

    def close(self) -> None:
        """Let other processes write to the study's file. `run` does this when it ends."""
        if self._state.journal.storage:
            self._state.journal.storage.release()

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        try:
            self._state.record.hand_out_again()
            if self._state.journal.storage:
                self._state.journal.storage.hold()
            with signals_as_ctrl_c():
                yield
        except (SimulatorError, StorageError, KeyboardInterrupt) as error:
            vars(error)["study"] = self
            error.add_note(
                f"The study so far ({count_of(self.view.told, 'replication')}) is this "
                f"exception's `study`; after a crash at a prompt, sys.last_value.study."
            )
            raise
        finally:
            self._state.record.hand_out_again()
            self.close()
