"""The state that results from applying a study's events in order."""

from __future__ import annotations

from array import array
from collections import deque
from collections.abc import Collection, Iterable

import numpy as np

from gpovs.goals.outputs import Outputs
from gpovs.policies.memory import BLANK, Memory
from gpovs.spaces.space import Space
from gpovs.study.record.earlier_spaces import Former
from gpovs.study.record.events import (
    Addition,
    Attempt,
    Decision,
    Event,
    HarmlessFailures,
    ObsoleteFailures,
    Outage,
    Results,
    SkippedJobs,
    Withdrawal,
)
from gpovs.study.record.failures import Failures
from gpovs.study.record.ledger import Ledger


class Record:
    """A study's jobs, results and failures.

    Only `apply` changes it, except for the policy's memory and which jobs are handed out.

    Attributes:
        updates: For each decision, how many results it had seen.
        decisions: How many decisions have planned a job.
        left_out: How many alternatives the last decision had to leave out, for always failing.
        memory: What the policy kept from that decision.
        waiting: The open jobs that have not been handed out, in their turn.
        handed_out: The open jobs that have been handed out, as an ordered set.
        withdrawn: By job, the results that were withdrawn and not corrected.
        amendments: How often results have been taken out.
        steered: Whether the user's changes have affected the study's course: a decision used a
            result that was later withdrawn, or was made while one was withdrawn, or the user has
            added a result.
    """

    def __init__(self, space: Space, seed: str, former: Former | None = None) -> None:
        self.ledger = Ledger(space, seed, former)
        self.withdrawn: dict[int, tuple[float, Outputs]] = {}
        self.amendments, self.steered = 0, False
        self.failures = Failures(space, self.ledger)
        self.updates, self.decisions, self.left_out = array("q"), 0, 0
        self.memory: Memory = BLANK
        self.waiting: deque[int] = deque()
        self.handed_out: dict[int, None] = {}

    @property
    def spent(self) -> int:
        """The replications that count against the budget: those with a result, and those lost."""
        return self.ledger.told + len(self.ledger.aside) + self.failures.lost

    def apply(self, event: Event) -> None:
        ledger = self.ledger
        match event:
            case Results():
                for job, value, named in event.rows:
                    if self.withdrawn.pop(job, None):
                        ledger.open[job] = None
                    ledger.record(job, value, named)
                    self.handed_out.pop(job, None)
                self.failures.streak.clear()
            case Decision(_, left_out, jobs, first):
                if first not in (None, ledger.planned):
                    raise LookupError(f"job {first} comes after {ledger.planned} jobs")
                self.updates.append(ledger.told)
                self.steered |= bool(self.withdrawn)
                self.waiting.extend(ledger.add(jobs))
                self.decisions, self.left_out = self.decisions + bool(jobs), left_out
            case Attempt():
                self._fail(event)
            case Outage(reopens):
                self._reopen_after_outage(reopens)
            case HarmlessFailures(jobs):
                self.failures.harmless |= dict.fromkeys(jobs)
            case Withdrawal(jobs):
                held = ledger.rows() | ledger.aside
                self.withdrawn |= {job: held[job] for job in jobs}
                self.steered |= any(map(self.has_used, jobs))
                self.take_out(jobs, keeping=False)
            case Addition(point, value, named):
                (job,) = ledger.add([(point, None)])
                ledger.record(job, value, named)
                self.steered = True
            case ObsoleteFailures(jobs):
                self.failures.forgive(jobs)
            case SkippedJobs(jobs):
                for job in ledger.add(jobs):
                    del ledger.open[job]

    def has_used(self, job: int) -> bool:
        """Whether a decision has seen this job's result."""
        return bool(self.updates) and job in self.ledger.told_jobs[: self.updates[-1]]

    def take_out(self, jobs: Collection[int], *, keeping: bool) -> None:
        """As `Ledger.remove`. Each decision has then seen only the results that are left."""
        left = np.r_[0, np.cumsum(~np.isin(self.ledger.told_jobs, list(jobs)))]
        self.updates = array("q", left[list(self.updates)].tolist())
        self.ledger.remove(jobs, keeping=keeping)
        self.amendments += 1

    def leave_earlier_spaces(self) -> None:
        """Set aside the results outside the present space, and close the jobs there."""
        ledger = self.ledger
        if not ledger.former.outside:
            return
        outside = {job for job, point in enumerate(ledger.point_of) if ledger.is_outside(point)}
        self.take_out([job for job in ledger.told_jobs if job in outside], keeping=True)
        ledger.open = {job: None for job in ledger.open if job not in outside}

    @property
    def is_amended(self) -> bool:
        """Whether a procedure's results are no longer just those that it asked for and acted on."""
        return self.steered or bool(self.withdrawn)

    def _fail(self, attempt: Attempt) -> None:
        ledger, point = self.ledger, self.ledger.point_of[attempt.job]
        self.failures.add(attempt)
        if not attempt.lost:
            self.waiting.appendleft(attempt.job)
            return
        del ledger.open[attempt.job]
        if self.failures.spatial:
            return
        if not self.failures.hopeless(point):
            (fresh,) = ledger.add([(ledger.coordinates([point])[0].tolist(), None)])
            self.failures.replacements[attempt.job] = fresh
            self.waiting.append(fresh)
            return
        for other in [each for each in ledger.open if ledger.point_of[each] == point]:
            del ledger.open[other]

    def _reopen_after_outage(self, reopens: bool) -> None:
        ledger, replacements = self.ledger, self.failures.replacements
        for job in self.failures.blame_outage():
            last = job
            if reopens and ledger.shared_stream(job) is not None:
                while last in replacements:
                    last = replacements.pop(last)
            if self.failures.spatial or last in ledger.open:
                ledger.open.pop(last, None)
                ledger.open[job] = None
        self.hand_out_again()

    def take(self, most: float) -> list[int]:
        """Hand out up to `most` of the waiting jobs."""
        taken: list[int] = []
        while self.waiting and len(taken) < most:
            if (job := self.waiting.popleft()) in self.ledger.open:
                self.handed_out[job] = None
                taken.append(job)
        return taken

    def hand_out_again(self, but: Iterable[int] = ()) -> None:
        """Put every open job back in the queue, except those in `but`, which stay handed out."""
        self.handed_out = dict.fromkeys(but)
        self.waiting = deque(sorted(self.ledger.open.keys() - self.handed_out))
