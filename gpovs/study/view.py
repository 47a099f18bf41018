"""What results, reports and commands may read of a study."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from torch import Tensor

from gpovs.goals.outputs import Outputs
from gpovs.goals.reader import Reader
from gpovs.observations import Replications
from gpovs.policies.conclusion import Conclusion
from gpovs.study.job import Job
from gpovs.study.learning.state import State
from gpovs.study.record.events import Attempt


class StudyView:
    """A read-only view of a study's present state.

    Attributes:
        setup: The study's space, direction, seed, goal, baseline, policy and prior.
    """

    def __init__(self, state: State) -> None:
        self._state, self.setup = state, state.setup

    @property
    def planned(self) -> int:
        """How many jobs there have been."""
        return self._state.record.ledger.planned

    @property
    def told(self) -> int:
        """How many jobs have a result."""
        return self._state.record.ledger.told + self._aside

    @property
    def _aside(self) -> int:
        return len(self._state.record.ledger.aside)

    @property
    def results(self) -> Mapping[int, tuple[float, Outputs]]:
        """The objective and the outputs of each job that has a result, by job number."""
        return self._state.record.ledger.rows() | self._state.record.ledger.aside

    @property
    def withdrawn(self) -> Mapping[int, tuple[float, Outputs]]:
        """The objective and the outputs of each withdrawn job, by job number."""
        return self._state.record.withdrawn

    def is_outside(self, job: int) -> bool:
        """Whether the job's decision is outside the present space."""
        ledger = self._state.record.ledger
        return ledger.is_outside(ledger.point_of[job])

    @property
    def lost(self) -> int:
        """How many jobs were given up after failing."""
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
        """The goal's reader, or None if the goal is plain or there is no replication yet."""
        return self._state.reader

    def never_worked(self, point: Sequence[float]) -> bool:
        """Whether replications at these coordinates were lost, and none gave a result."""
        record = self._state.record
        return record.failures.never_worked(record.ledger.number(point))

    def job(self, number: int) -> Job:
        return self._state.record.ledger.job(number)

    def points_of(self, jobs: Iterable[int]) -> Tensor:
        """The distinct points of some jobs in the present space, `n x d`."""
        ledger = self._state.record.ledger
        points = {ledger.point_of[job] for job in jobs if not self.is_outside(job)}
        return ledger.coordinates(sorted(points))

    def replications(self, count: int | None = None) -> Replications:
        """The first `count` results, or all, in the order told, except those set aside."""
        return self._state.replications(count and count - self._aside)

    def answers_over_time(self, results: int, most: int) -> Iterator[tuple[int, Conclusion]]:
        """What the answer would have been at up to `most` moments of the first `results`."""
        answers = self._state.answers_over_time(max(0, results - self._aside), most)
        return ((count + self._aside, answer) for count, answer in answers)
