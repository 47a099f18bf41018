"""A study's state. Every change is an event: stored first, then applied, and replayed to resume."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial, wraps
from typing import Any, TypeVar

import numpy as np
import torch

from gpovs.errors import SimulatorError
from gpovs.models.belief import Belief
from gpovs.models.finite import FiniteBelief
from gpovs.numerics.threads import tiles_only
from gpovs.policies.lattice.working_set import working_set
from gpovs.policies.policy import Conclusion, Memory, Policy, Situation
from gpovs.policies.records import memory_from_record, memory_to_record
from gpovs.spaces.records import from_json, to_json
from gpovs.spaces.subset import Subset
from gpovs.study.failures import Attempt, Failures
from gpovs.study.job import generator
from gpovs.study.ledger import Ledger
from gpovs.study.outputs import Outputs
from gpovs.study.setup import Setup
from gpovs.study.storage import Event, Storage

T = TypeVar("T")


def _computing(method: Callable[..., T]) -> Callable[..., T]:
    """Run a method of `State` without gradients, and on a lattice, with threads for tiles only."""

    @wraps(method)
    def wrapped(state: State, *arguments: Any) -> T:
        with torch.no_grad(), tiles_only() if state.failures.spatial else nullcontext():
            return method(state, *arguments)

    return wrapped


class State:
    """The ledger, the belief and the policy's memory. The belief is in the sign that is maximized.

    Attributes:
        waiting: The open jobs that have not been handed out.
    """

    def __init__(self, setup: Setup, storage: Storage | None) -> None:
        self.setup, self.storage = setup, storage
        self.ledger = Ledger(setup.space, setup.seed)
        self.failures = Failures(setup.space, self.ledger)
        self.waiting: deque[int] = deque()
        maximizing = setup.direction == "maximize"
        self._start = self._model = setup.prior if maximizing else setup.prior.for_minimizing()
        self._memory: Memory = {}
        self._absorbed = self._decisions = self._left_out = 0
        # The numbers of results at which the belief is still to be updated.
        self._updates: deque[int] = deque()

    @property
    def spent(self) -> int:
        """The replications that count against the budget: those told, and those lost."""
        return len(self.ledger) + self.failures.lost

    def replay(self, events: list[Event], memory: Any) -> None:
        for kind, body in events:
            if kind == "results":
                body = [(job, value, from_json(named)) for job, value, named in body]
            if kind != "setup":
                getattr(self, f"_apply_{kind}")(body)
        self._memory = memory_from_record(memory)
        self.hand_out_again()

    def misfit(self) -> str | None:
        """Why the results so far cannot be this setup's, if they cannot."""
        prior, seen = self.setup.prior, self.ledger.observations()
        try:
            for row, value, named in zip(
                seen.X.tolist(), seen.means.tolist(), seen.outputs, strict=True
            ):
                prior.check_value(value, named)
                if named and prior.read(self.setup.space.decode(row), named).get(
                    "objective"
                ) != named.get("objective"):
                    return "its objective has other values"
        except SimulatorError as error:
            return f"its earlier results do not suit this one ({error})"
        return None

    def hand_out_again(self) -> None:
        self.waiting = deque(sorted(self.ledger.open))

    def take(self, most: float) -> list[int]:
        """Hand out up to `most` of the waiting jobs."""
        taken: list[int] = []
        while self.waiting and len(taken) < most:
            if (job := self.waiting.popleft()) in self.ledger.open:
                taken.append(job)
        return taken

    @_computing
    def decide(self, budget: float) -> bool:
        """Add the policy's next proposal to the waiting jobs, and say whether it held any."""
        if self.setup.policy.waits and self.ledger.open:
            return False
        self._catch_up()
        model, results = self._updated(self._model, self._absorbed), len(self.ledger)
        policy, situation, left_out = self._view(model, budget, cautious=False)
        if situation is None:
            return False
        proposal = policy.propose(situation)
        jobs = self.ledger.expand(proposal)
        if self.failures.lost and not self.failures.spatial:
            jobs = [job for job in jobs if not self.failures.hopeless(self.ledger.number(job[0]))]
        if jobs or results > self._absorbed:
            decision = {"results": results, "left_out": left_out, "jobs": jobs}
            if self.storage:
                self.storage.append("decision", decision, memory_to_record(proposal.memory))
            self._apply_decision(decision)
            self._updates.clear()
            self._model, self._absorbed, self._memory = model, results, proposal.memory
        return bool(jobs)

    def record(self, results: list[tuple[int, float, Outputs]]) -> None:
        if self.storage:
            self.storage.append("results", [(*pair, to_json(named)) for *pair, named in results])
        self._apply_results(results)

    def fail(self, job: int, reason: str, retries: int) -> None:
        """Note a failed call. The job waits for another, on the same stream, or is lost."""
        failure = {"job": job, "reason": reason, "lost": self.failures.tries[job] >= retries}
        if self.storage:
            self.storage.append("failure", failure)
        self._apply_failure(failure)

    def pardon(self) -> None:
        """Open again the jobs that an outage lost."""
        if self.storage:
            self.storage.append("pardon", None)
        self._apply_pardon(None)

    def _apply_decision(self, decision: dict[str, Any]) -> None:
        self._updates.append(decision["results"])
        self.waiting.extend(self.ledger.add(decision["jobs"]))
        self._decisions += bool(decision["jobs"])
        self._left_out = decision["left_out"]

    def _apply_results(self, results: list[tuple[int, float, Outputs]]) -> None:
        for result in results:
            self.ledger.record(*result)
        self.failures.streak.clear()

    def _apply_failure(self, failure: dict[str, Any]) -> None:
        ledger, job = self.ledger, failure["job"]
        self.failures.add(Attempt(**failure))
        if not failure["lost"]:
            self.waiting.appendleft(job)
            return
        del ledger.open[job]
        point = ledger.point_of[job]
        if self.failures.spatial:
            return
        if not self.failures.hopeless(point):
            self.waiting.extend(ledger.add([(ledger.coordinates([point])[0].tolist(), None)]))
            return
        for other in [each for each in ledger.open if ledger.point_of[each] == point]:
            del ledger.open[other]

    def _apply_pardon(self, _: None) -> None:
        jobs = self.failures.pardon()
        # In a list, the jobs that replaced them are open already.
        if self.failures.spatial:
            self.ledger.open.update(dict.fromkeys(jobs))
        self.hand_out_again()

    def _catch_up(self) -> None:
        """After a replay, update the belief in the same steps as the first time."""
        while self._updates:
            stop = self._updates[0]
            self._model, self._absorbed = self._updated(self._model, self._absorbed, stop), stop
            self._updates.popleft()

    def _updated(self, model: Belief, start: int, stop: int | None = None) -> Belief:
        new = self.ledger.observations(start, stop)
        return model.update(self.setup.signed(new)) if len(new) else model

    def _view(
        self, model: Any, budget: float, *, cautious: bool
    ) -> tuple[Policy, Situation | None, int]:
        """The policy and its situation without what always fails, and how much that leaves out."""
        space, policy, pending = self.setup.space, self.setup.policy, self.ledger.pending()
        verdicts = self.failures.verdicts(cautious) if self.failures.lost else None
        left_out = 0
        if verdicts is not None:
            space = Subset(space, verdicts)
        if verdicts is not None and space.listed:
            kept = torch.from_numpy(space.kept)
            if not kept.any():
                return policy, None, len(kept)
            policy = policy.restricted(kept)
            if isinstance(model, FiniteBelief):
                pending, left_out = pending[kept[model.index_of(pending)]], int((~kept).sum())
                model = model.restricted(kept)
        # A memory describes the alternatives that there were when it was made.
        memory = self._memory if left_out == self._left_out else {}
        remaining = torch.from_numpy(np.array(budget - self.spent - len(self.ledger.open), float))
        stream = partial(generator, f"{self.setup.seed} decision {self._decisions}")
        return (
            policy,
            Situation(
                space,
                model,
                pending,
                memory,
                remaining,
                stream,
                self.ledger.planned,
                working_set if policy.searches else None,
                self.ledger.shared,
            ),
            left_out,
        )

    @_computing
    def final_belief(self) -> Belief:
        """The belief fitted to every result. The study's own is left as it is."""
        self._catch_up()
        return self._refitted(self._model, self._absorbed, None)

    @_computing
    def _refitted(self, model: Belief, start: int, stop: int | None) -> Belief:
        return self._updated(model, start, stop).refitted()

    @_computing
    def conclude(self, model: Belief) -> Conclusion | None:
        """The policy's conclusion in the user's sign, if any decision is left to choose."""
        policy, situation, _ = self._view(model, math.inf, cautious=True)
        if situation is None:
            return None
        found = policy.conclude(situation)
        notes = [*found.notes, *self.failures.notes(self.failures.dropped())]
        if found.guarantee and self.failures.lost:
            notes.insert(0, "The guarantee is void: replications that are lost may not be typical.")
            found = replace(found, guarantee=None)
        found = replace(found, notes=tuple(notes))
        if self.setup.direction == "maximize":
            return found
        return replace(found, mean=0.0 - found.mean, low=0.0 - found.high, high=0.0 - found.low)

    def answers_over_time(self, results: int, most: int) -> Iterator[tuple[int, Conclusion]]:
        """What the answer would have been at up to `most` moments of the first `results`."""
        past = State(self.setup, None)
        past.ledger, past.failures = self.ledger, self.failures
        model, absorbed = self._start, 0
        first = min(max(model.pilot_size, 1), results)
        for stop in np.unique(np.linspace(first, results, most).round().astype(int)).tolist():
            model, absorbed = self._refitted(model, absorbed, stop), stop
            if (conclusion := past.conclude(model)) is not None:
                yield stop, conclusion
