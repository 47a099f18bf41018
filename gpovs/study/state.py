"""A study's course: the belief that its record implies, and the policy's decisions on it."""

from __future__ import annotations

import contextlib
import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from gpovs.errors import SimulatorError
from gpovs.models.belief import Belief
from gpovs.models.finite import FiniteBelief
from gpovs.numerics.threads import tiles_only
from gpovs.policies.lattice.working_set import working_set
from gpovs.policies.memory import BLANK
from gpovs.policies.policy import Conclusion, Policy, Situation
from gpovs.spaces.subset import Subset
from gpovs.study.events import Attempt, Decision
from gpovs.study.job import generator
from gpovs.study.journal import Journal
from gpovs.study.record import Record
from gpovs.study.setup import Setup
from gpovs.study.storage import Storage

_log = logging.getLogger("gpovs")


class _Learnt(NamedTuple):
    """The belief as it was after so many of the record's `updates`, and so many `results`."""

    model: Belief
    updates: int
    results: int


class State:
    """The belief is in the sign that is maximized. `notes` are for every conclusion."""

    def __init__(
        self, setup: Setup, record: Record, storage: Storage | None, notes: Sequence[str] = ()
    ) -> None:
        self.setup, self.journal, self._notes = setup, Journal(record, storage), notes
        maximizing = setup.direction == "maximize"
        self._start = setup.prior if maximizing else setup.prior.for_minimizing()
        self._learnt = _Learnt(self._start, 0, 0)

    @property
    def record(self) -> Record:
        return self.journal.record

    def misfit(self) -> str | None:
        """Why the results so far cannot be this setup's, if they cannot."""
        prior, seen = self.setup.prior, self.record.ledger.observations()
        rows = zip(seen.X.tolist(), seen.means.tolist(), seen.outputs, strict=True)
        try:
            for row, value, named in rows:
                prior.check_value(value, named)
                read = named and prior.read(self.setup.space.decode(row), named)
                if named and read and read.get("objective") != named.get("objective"):
                    return "its objective has other values"
        except SimulatorError as error:
            return f"its earlier results do not suit this one ({error})"
        return None

    def decide(self, budget: float) -> bool:
        """Add the policy's next proposal to the waiting jobs, and say whether it held any."""
        record = self.record
        ledger, failures = record.ledger, record.failures
        if self.setup.policy.waits and ledger.open:
            return False
        with torch.no_grad(), self._threads():
            model, _, absorbed = self._caught_up()
            model, results = self._updated(model, absorbed), ledger.told
            policy, situation, left_out = self._situation(model, budget, cautious=False)
            if situation is None:
                return False
            proposal = policy.propose(situation)
        jobs = ledger.expand(proposal)
        if failures.lost and not failures.spatial:
            jobs = [job for job in jobs if not failures.hopeless(ledger.number(job[0]))]
        if jobs or results > absorbed:
            self.journal.commit(Decision(results, left_out, jobs, ledger.planned), proposal.memory)
            self._learnt = _Learnt(model, len(record.updates), results)
        if _log.isEnabledFor(logging.INFO):
            first = f", the first at {self.at(ledger.planned - len(jobs))}" if jobs else ""
            _log.info("After %d results, %d more are planned%s.", results, len(jobs), first)
        return bool(jobs)

    def fail(self, job: int, reason: str, retries: int) -> None:
        """Note a failed call. The job waits for another, on the same stream, or is lost."""
        lost = self.record.failures.tries[job] >= retries
        self.record.handed_out.pop(job, None)
        self.journal.commit(Attempt(job, reason, lost))
        fate = "is lost" if lost else "will be run again"
        _log.warning("Job %d at %s failed, and %s: %s", job, self.at(job), fate, reason)

    def at(self, job: int) -> str:
        """A job's decision in words."""
        return self.setup.space.describe(self.record.ledger.job(job).x)

    def _threads(self) -> contextlib.AbstractContextManager[None]:
        return tiles_only() if self.setup.space.spatial else contextlib.nullcontext()

    def _caught_up(self) -> _Learnt:
        """The belief at the last decision. After a replay it is updated in the original steps."""
        for stop in self.record.updates[self._learnt.updates :]:
            model, updates, results = self._learnt
            self._learnt = _Learnt(self._updated(model, results, stop), updates + 1, stop)
        return self._learnt

    def _updated(self, model: Belief, start: int, stop: int | None = None) -> Belief:
        new = self.record.ledger.observations(start, stop)
        return model.update(self.setup.signed(new)) if len(new) else model

    def _situation(
        self, model: Belief, budget: float, *, cautious: bool, remembers: bool = True
    ) -> tuple[Policy, Situation | None, int]:
        """The policy and its situation without what always fails, and how much that leaves out."""
        record, space, policy = self.record, self.setup.space, self.setup.policy
        ledger, pending, left_out = record.ledger, record.ledger.pending(), 0
        if record.failures.lost and (verdicts := record.failures.verdicts(cautious)):
            space = subset = Subset(space, verdicts)
            if subset.listed:
                kept = torch.from_numpy(subset.kept)
                if not kept.any():
                    return policy, None, len(kept)
                if isinstance(model, FiniteBelief):
                    pending, left_out = pending[kept[model.index_of(pending)]], int((~kept).sum())
                policy, model = policy.restricted(kept), model.restricted(kept)
        situation = Situation(
            space,
            model,
            pending,
            # A memory describes the alternatives that there were when it was made.
            memory=record.memory if remembers and left_out == record.left_out else BLANK,
            remaining=torch.from_numpy(np.array(budget - record.spent - len(ledger.open), float)),
            stream=partial(generator, f"{self.setup.seed} decision {record.decisions}"),
            made=ledger.planned,
            working_set=working_set if policy.searches else None,
            shared=ledger.shared,
        )
        return policy, situation, left_out

    def final_belief(self) -> Belief:
        """The belief fitted to every result. The study's own is left as it is."""
        with torch.no_grad(), self._threads():
            model, _, absorbed = self._caught_up()
            return self._updated(model, absorbed).refitted()

    def conclude(self, model: Belief, *, remembers: bool = True) -> Conclusion | None:
        """The policy's conclusion in the user's sign, if any decision is left to choose."""
        with torch.no_grad(), self._threads():
            policy, situation, _ = self._situation(
                model, math.inf, cautious=True, remembers=remembers
            )
            if situation is None:
                return None
            found, failures = policy.conclude(situation), self.record.failures
        notes = [*found.notes, *failures.notes(failures.dropped()), *self._notes]
        if found.guarantee and failures.lost:
            notes.insert(0, "The guarantee is void: replications that are lost may not be typical.")
            found = replace(found, guarantee=None)
        found = replace(found, notes=tuple(notes))
        if self.setup.direction == "maximize":
            return found
        return replace(found, mean=0.0 - found.mean, low=0.0 - found.high, high=0.0 - found.low)

    def answers_over_time(self, results: int, most: int) -> Iterator[tuple[int, Conclusion]]:
        """What the answer would have been at up to `most` moments of the first `results`."""
        model, absorbed = self._start, 0
        first = min(max(model.pilot_size, 1), results)
        for stop in np.unique(np.linspace(first, results, most).round().astype(int)).tolist():
            with torch.no_grad(), self._threads():
                model, absorbed = self._updated(model, absorbed, stop).refitted(), stop
            if (conclusion := self.conclude(model, remembers=False)) is not None:
                yield stop, conclusion
