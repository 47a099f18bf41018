"""The belief that a study's record implies, kept up to date as results come and go."""

from __future__ import annotations

import time
from collections.abc import Mapping

from gpovs.goals.reader import Reader
from gpovs.study.learning.amended import informed
from gpovs.study.learning.checkpoints import Checkpoints
from gpovs.study.learning.learning import Learnt
from gpovs.study.record.journal import Journal
from gpovs.study.setup.setup import Setup


class Learner:
    """It updates the belief at each decision, so a resumed study takes the same steps.

    It holds only while results are added. Once some are taken out, a study needs a new one.

    Attributes:
        setup: The study's, with any results from outside its space as runs from before the study.
        amendments: How often results had been taken out when it was made.
    """

    def __init__(self, stated: Setup, journal: Journal, checkpoints: Mapping[str, bytes]) -> None:
        self._journal, self._checkpoints = journal, Checkpoints(journal.storage, checkpoints)
        self.setup = informed(stated, journal.record.ledger)
        self.amendments = journal.record.amendments
        self._reader: Reader | None = None
        self._course: Learnt | None = None

    @property
    def reader(self) -> Reader | None:
        """The goal as the first replication settled it, unless it is plain or there is none."""
        if self._reader is None and not (setup := self.setup).goal.plain:
            ledger = self._journal.record.ledger
            first = setup.past.outputs[0] if setup.past else ledger.first_outputs
            self._reader = setup.goal.reader(first) if first else None
        return self._reader

    def after(self, learnt: Learnt, results: int, *, last: bool = False) -> Learnt:
        """What is learnt from there by the time of the first so many `results`."""
        start, ledger = time.perf_counter(), self._journal.record.ledger
        learnt = learnt.after(results, self.setup, ledger, self.reader, last=last)
        self._checkpoints.add_work(time.perf_counter() - start)
        return learnt

    def at_last_decision(self) -> Learnt:
        """From the file's checkpoint or else the prior, with an update for each later decision."""
        record = self._journal.record
        given = self.setup, record.ledger, self.reader
        learnt = self._course or self._checkpoints.take("course", *given)
        learnt = self._course = learnt or Learnt.at_first(self.setup, self.reader)
        for stop in record.updates[learnt.updates :]:
            learnt = self._course = self.after(learnt, stop)._replace(updates=learnt.updates + 1)
        return learnt

    def decided_on(self, learnt: Learnt) -> None:
        """Take note of the belief on which the record's latest decision was made."""
        self._course = learnt._replace(updates=len(self._journal.record.updates))
        if self._checkpoints.is_due:
            self._checkpoints.save("course", self._course, self.setup)

    def for_an_answer(self) -> Learnt:
        """Fitted to every result. Later decisions do not rest on this fit."""
        record = self._journal.record
        stored = self._checkpoints.take("answer", self.setup, record.ledger, self.reader)
        if stored and (stored.updates, stored.results) == (len(record.updates), record.ledger.told):
            return stored
        course = self.at_last_decision()
        learnt = self.after(course, record.ledger.told, last=True).refitted()
        self._checkpoints.save("course", course, self.setup)
        self._checkpoints.save("answer", learnt, self.setup)
        return learnt
