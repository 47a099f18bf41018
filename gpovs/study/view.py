"""What results, reports and commands may read of a study."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence

from torch import Tensor

from gpovs.goals.reader import Reader
from gpovs.observations import Replications
from gpovs.policies.conclusion import Conclusion
from gpovs.study.job import Job
from gpovs.study.learning.state import State
from gpovs.study.record.events import Attempt


class StudyView:
    """A study as it stands. Nothing here changes it, or its course.

    Attributes:
        setup: Its space, direction, seed, goal, baseline, policy and prior.
    """

    def __init__(self, state: State) -> None:
        self._state, self.setup = state, state.setup

    @property
    def planned(self) -> int:
        """How many jobs there have been."""
        return self._state.record.ledger.planned

    @property
    def told(self) -> int:
        """How many of them have a result."""
        return self._state.record.ledger.told

    @property
    def lost(self) -> int:
        """How many were given up."""
        return self._state.record.failures.lost

    @property
    def varied(self) -> bool:
        """Whether any decision has had two results that differ."""
        return self._state.record.ledger.varied

    @property
    def open(self) -> Collection[int]:
        """The jobs that still await a result."""
        return self._state.record.ledger.open.keys()

    @property
    def attempts(self) -> Sequence[Attempt]:
        """The failed calls, in order."""
        return self._state.record.failures.attempts

    @property
    def output_name(self) -> str:
        """What the objective is called."""
        return self._state.label

    @property
    def reader(self) -> Reader | None:
        """The goal as the first replication settled it, unless it is plain or there is none."""
        return self._state.reader

    def never_worked(self, point: Sequence[float]) -> bool:
        """Whether replications at these coordinates were lost, and none gave a result."""
        record = self._state.record
        return record.failures.never_worked(record.ledger.number(point))

    def job(self, number: int) -> Job:
        return self._state.record.ledger.job(number)

    def points_of(self, jobs: Iterable[int]) -> Tensor:
        """The distinct points of some jobs, `n x d`."""
        ledger = self._state.record.ledger
        return ledger.coordinates(sorted({ledger.point_of[job] for job in jobs}))

    def replications(self, count: int | None = None) -> Replications:
        """The first `count` results, or all, in the order told and in the user's sign."""
        return self._state.replications(count)

    def answers_over_time(self, results: int, most: int) -> Iterator[tuple[int, Conclusion]]:
        """What the answer would have been at up to `most` moments of the first `results`."""
        return self._state.answers_over_time(results, most)
