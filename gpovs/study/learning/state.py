"""A study's course: the belief that its record implies, and the policy's decisions on it."""

from __future__ import annotations

import contextlib
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpovs.errors import InputError, SimulatorError
from gpovs.goals.outputs import Outputs, as_outputs, read_outputs
from gpovs.goals.reader import Reader
from gpovs.goals.values import is_failure
from gpovs.models.belief import Belief
from gpovs.models.finite import FiniteBelief
from gpovs.models.lattice.structure_notes import corrections
from gpovs.numerics.modes import ordinary_tensors
from gpovs.numerics.threads import tiles_only
from gpovs.observations import Replications
from gpovs.policies.conclusion import Conclusion
from gpovs.policies.memory import BLANK
from gpovs.policies.policy import Policy
from gpovs.policies.situation import Proposal, Situation
from gpovs.spaces.subset import Subset
from gpovs.study.job import generator
from gpovs.study.learning import ratio_results, repeats, scales
from gpovs.study.learning.amended import amendment_notes, concluding_policy, has_stopped
from gpovs.study.learning.baseline import with_baseline
from gpovs.study.learning.learner import Learner
from gpovs.study.learning.learning import Learnt
from gpovs.study.learning.mishaps import mishap_notes
from gpovs.study.learning.penalties import Penalties
from gpovs.study.learning.stale_data import DISAGREES
from gpovs.study.learning.tangents import about_sample_means
from gpovs.study.record.events import Attempt, Decision, Planned
from gpovs.study.record.journal import Journal
from gpovs.study.record.record import Record
from gpovs.study.record.storage import Storage
from gpovs.study.setup.setup import Setup

_log = logging.getLogger("gpovs")


class State:
    """The belief is in the sign that is maximized. `notes` are for every conclusion.

    Attributes:
        stated: The setup as the user gave it.
        draws: Whether the simulator has been seen to draw from its streams; None until it is run.
        edited_at: The number of results, if the latest were simulated for another goal.
    """

    def __init__(
        self,
        setup: Setup,
        record: Record,
        storage: Storage | None,
        notes: Sequence[str] = (),
        checkpoints: Mapping[str, bytes] | None = None,
    ) -> None:
        self.stated, self.journal, self._notes = setup, Journal(record, storage), notes
        self._last_learner = Learner(setup, self.journal, checkpoints or {})
        self.draws: bool | None = None
        self.edited_at: int | None = None

    @property
    def _learner(self) -> Learner:
        if self._last_learner.amendments != self.record.amendments:
            self._last_learner = Learner(self.stated, self.journal, {})
        return self._last_learner

    @property
    def setup(self) -> Setup:
        """The stated setup, with any results from outside its space as earlier runs."""
        return self._learner.setup

    def add_note(self, note: str) -> None:
        """For every later conclusion of this object. It is not stored."""
        self._notes = list(dict.fromkeys([*self._notes, note]))

    @property
    def record(self) -> Record:
        return self.journal.record

    @property
    def reader(self) -> Reader | None:
        """The goal as the first replication settled it, unless it is plain or there is none."""
        return self._learner.reader

    @property
    def label(self) -> str:
        """What the objective is called."""
        return self.setup.goal.label_among(self.record.ledger.first_outputs)

    def history(self) -> pd.DataFrame:
        lists = [name for name, length in self.reader.used.items() if length] if self.reader else []
        table, goal = self.record.ledger.history(self.label, lists), self.setup.goal
        if self.reader and len(table) and goal.formula and goal.ratios.keys() & goal.formula.names:
            # A replication with no denominator has no ratio of its own.
            seen = self.record.ledger.observations()
            columns = self.reader.columns(seen.outputs)
            table[self.label] = self.reader.goal.written[0].values(seen.X.numpy(), columns)
        return table

    def replications(self, count: int | None = None) -> Replications:
        """The first `count` results, or all. Their values average to the `sample_means`."""
        seen = self.record.ledger.observations(0, count)
        return replace(seen, means=about_sample_means(self.reader, seen).means)

    def sample_means(self, X: Sequence[Sequence[float]]) -> NDArray[np.float64]:
        """The objective at the sample means of each of some points."""
        if self.reader and self.setup.goal.ratios:
            return ratio_results.sample_means(self.reader, self.record.ledger.observations(), X)
        return self.record.ledger.tallies(X)[1]

    def read(self, job: int, returned: object) -> tuple[float, Outputs]:
        """The objective in what a job returned, not finite if it failed, and the outputs."""
        goal, ledger = self.setup.goal, self.record.ledger
        point = [] if goal.plain else ledger.coordinates([ledger.point_of[job]])[0].tolist()
        return self.read_at(point, returned)

    def read_at(self, point: list[float], returned: object) -> tuple[float, Outputs]:
        if (goal := self.setup.goal).plain:
            return read_outputs(returned, goal.output)
        if is_failure(returned):
            return math.nan, None
        try:
            reader = self.reader or goal.reader(as_outputs(returned))
        except InputError as error:
            raise SimulatorError(str(error)) from None
        return reader.read(point, returned)

    def check_results(self) -> None:
        """Refuse stored results that cannot be this setup's."""
        for value in self.record.ledger.results()[1].tolist():
            self.setup.check_value(value)

    def decide(self, budget: float, *, asked: bool = False, batch: int = 0) -> bool:
        """Add the policy's next proposal to the waiting jobs, and say whether it held any.

        Repeats of a simulator that has no noise are planned only if jobs were `asked` for. A
        policy that can will propose at least a `batch` of jobs.
        """
        record = self.record
        ledger, failures = record.ledger, record.failures
        if (self.setup.policy.waits and ledger.open) or has_stopped(record, self.setup):
            return False
        with self._computing():
            before, results = self._learner.at_last_decision(), ledger.told
            learnt = self._learner.after(before, results)
            if scales.look_is_due(before.results, results) and not learnt.model.pilot_size:
                scales.check_scales(ledger, self.setup, self.reader)
            policy, situation, left_out = self._situation(learnt, budget, cautious=False)
            if situation is None:
                return False
            situation = replace(situation, batch=batch) if batch else situation
            proposal = self._starts() or self._second_tries(learnt.penalties)
            proposal = proposal or policy.propose(situation)
        jobs = with_baseline(ledger.expand(proposal), ledger, self.setup, situation)
        if failures.lost and not failures.spatial:
            jobs = [job for job in jobs if not failures.hopeless(ledger.number(job[0]))]
        if situation.deterministic and not learnt.penalties.unsure:
            jobs = self._without_repeats(jobs, situation) or jobs * asked
        if jobs or results > before.results:
            self.journal.commit(Decision(results, left_out, jobs, ledger.planned), proposal.memory)
            self._learner.decided_on(learnt)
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

    @contextlib.contextmanager
    def _computing(self) -> Iterator[None]:
        threads = tiles_only() if self.setup.space.spatial else contextlib.nullcontext()
        with ordinary_tensors(), torch.no_grad(), threads:
            yield

    def _starts(self) -> Proposal | None:
        """The user's own plans that have had no job yet."""
        if not self.setup.start:
            return None
        plans = self.setup.space.points_of(np.array(self.setup.start)).tolist()
        points = [point for point in plans if not self.record.ledger.planned_at(tuple(point))]
        if not points:
            return None
        return replace(Proposal.once(torch.from_numpy(np.array(points))), memory=self.record.memory)

    def _second_tries(self, penalties: Penalties) -> Proposal | None:
        """One more replication where what looks like a penalty may have been a rare event."""
        if not penalties.unsure:
            return None
        running = set(map(tuple, self.record.ledger.pending().tolist()))
        points = np.array([point for point in penalties.unsure if point not in running])
        if not len(points) or not len(points := self.setup.space.feasible(points)):
            return None
        return replace(Proposal.once(torch.from_numpy(points)), memory=self.record.memory)

    def _without_repeats(self, jobs: list[Planned], situation: Situation) -> list[Planned]:
        ledger, space = self.record.ledger, self.setup.space
        if space.spatial:
            return repeats.moved_to_new_points(jobs, ledger, space, situation.space, situation.rng)
        return jobs * any(ledger.number(point) not in ledger.firsts for point, _ in jobs)

    def _situation(
        self, learnt: Learnt, budget: float, *, cautious: bool, latest: bool = True
    ) -> tuple[Policy, Situation | None, int]:
        """The policy and its situation without what always fails, and how much that leaves out."""
        model, penalized = learnt.model, learnt.penalties.points
        record, space = self.record, self.setup.space
        policy = concluding_policy(record, self.setup)
        ledger, left_out = record.ledger, 0
        pending, streams = ledger.pending(), ledger.streams_of(ledger.open)
        if (record.failures.lost or penalized) and (
            verdicts := record.failures.verdicts(cautious, penalized, self._worked(model))
        ):
            space = subset = Subset(space, verdicts)
            if subset.listed:
                kept = torch.from_numpy(subset.kept)
                if not kept.any():
                    return policy, None, len(kept)
                if len(pending) and (isinstance(model, FiniteBelief) or not space.spatial):
                    usable = torch.from_numpy(verdicts(pending.numpy())[0])
                    pending, streams = pending[usable], streams[usable]
                left_out = int((~kept).sum()) * isinstance(model, FiniteBelief)
                policy, model = policy.restricted(kept), model.restricted(kept)
        situation = Situation(
            space,
            model,
            pending,
            # A memory describes the alternatives that there were when it was made.
            memory=record.memory if latest and left_out == record.left_out else BLANK,
            remaining=torch.from_numpy(np.array(budget - record.spent - len(ledger.open), float)),
            stream=partial(generator, f"{self.setup.streams} decision {record.decisions}"),
            made=ledger.planned,
            working_set=policy.working_set if policy.searches else None,
            shared=ledger.shared,
            series=self._series if latest else None,
            term_series=self._term_series if latest else None,
            negated=self.setup.sign < 0,
            binary=ledger.binary and ledger.told > 0 and not self.setup.goal.ratios,
            deterministic=repeats.is_deterministic(ledger, self.setup, self.draws),
            may_have_inputs=self.setup.may_have_inputs,
            edited=self.edited_at == ledger.told,
            streams=streams,
            start=pending.new_tensor(self.setup.start) if self.setup.start else None,
            baseline=pending.new_tensor([self.setup.baseline]) if self.setup.baseline else None,
        )
        return policy, situation, left_out

    def _worked(self, model: Belief) -> list[tuple[float, ...]]:
        """On a lattice, the points with a usable result, also from before the study."""
        seen = model.observations
        return [*map(tuple, seen.X[seen.counts > 0].tolist())] if self.setup.space.spatial else []

    def _series(self, X: Tensor) -> list[NDArray[np.float64]]:
        values = self.replications().means.numpy() if self.setup.goal.ratios else None
        return [self.setup.sign * each for each in self.record.ledger.series(X, values)]

    def _term_series(self, X: Tensor) -> list[NDArray[np.float64]]:
        ledger, seen = self.record.ledger, self.record.ledger.observations()
        values = self.reader.measure(seen.X.numpy(), seen.outputs) if self.reader else np.zeros(0)
        return ledger.series(X, values)

    def conclude(self) -> tuple[Belief, Conclusion | None]:
        """In the user's sign, the belief fitted to every result, and the policy's conclusion.

        There is none if no decision is left to choose. The study's own belief is left as it is.
        """
        ledger, failures = self.record.ledger, self.record.failures
        sizes = scales.check_scales(ledger, self.setup, self.reader)
        with self._computing():
            learnt = self._learner.for_an_answer()
            if not ledger.told and learnt.model.pilot_size:
                raise InputError("The study has no results yet. Call run(), or ask() and tell().")
            found = self._conclusion(learnt, latest=True)
        if found:
            notes = [*repeats.notes(ledger), *found.notes, *learnt.notes(self.setup, self.reader)]
            notes += [*sizes, *scales.check_answer(ledger, self.setup, found.X[0].tolist())]
            notes += corrections(learnt.model.gps)
            notes += [*failures.notes(failures.dropped()), *self._notes]
            notes += amendment_notes(self.record, self.stated)
            # These come first, as they put all the rest in doubt.
            stale = learnt.without_data is not None
            notes[:0] = [*mishap_notes(ledger, self.stated, self.reader), *[DISAGREES] * stale]
            if found.guarantee and (objection := failures.objection()):
                found, notes = replace(found, guarantee=None), [objection, *notes]
            found = replace(found, notes=tuple(notes), penalized=learnt.penalties.points)
            found = replace(found, without_data=stale)
            if self.reader and self.setup.goal.ratios:
                found = ratio_results.qualified(found, self.reader, ledger.observations())
        return self.setup.signed(learnt.model), found

    def answers_over_time(self, results: int, most: int) -> Iterator[tuple[int, Conclusion]]:
        """What the answer would have been at up to `most` moments of the first `results`."""
        with self._computing():
            learnt = Learnt.at_first(self.setup, self.reader)
        first = min(max(learnt.model.pilot_size, 1), results)
        for stop in np.unique(np.linspace(first, results, most).round().astype(int)).tolist():
            with self._computing():
                learnt = self._learner.after(learnt, stop).refitted()
                conclusion = self._conclusion(learnt, latest=False)
            if conclusion:
                yield stop, conclusion

    def _conclusion(self, learnt: Learnt, *, latest: bool) -> Conclusion | None:
        policy, situation, _ = self._situation(learnt, math.inf, cautious=True, latest=latest)
        found = policy.conclude(situation) if situation else None
        if found and situation and latest:
            found = replace(
                found, gap=policy.gap(situation, found), rivals=policy.rivals(situation)
            )
        if found is None or self.setup.sign > 0:
            return found
        return replace(found, mean=0.0 - found.mean, low=0.0 - found.high, high=0.0 - found.low)
