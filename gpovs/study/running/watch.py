"""Watching how the simulator uses its streams, while a study runs."""

from __future__ import annotations

from gpovs.errors import SimulatorError
from gpovs.study.learning import repeats
from gpovs.study.learning.state import State
from gpovs.study.record.events import HarmlessFailures
from gpovs.study.running import turns
from gpovs.study.running.calls import Call, Failed, Returned

# Equal repeats after which a worker is asked whether its copy of the simulator moves on.
_SUSPICIOUS = 3


class Watch:
    """It learns whether the simulator draws at all, and whether a failure hid anything.

    A failed call hid nothing if it ended before its first draw and the retry drew, or if the retry
    gives the same twice, so that the stream alone decides the outcome.
    """

    def __init__(self, state: State, *, copies: bool) -> None:
        self._state, self._unprobed = state, copies
        # The jobs whose calls have all failed before drawing.
        self._unstarted: set[int] = set()
        state.draws = None

    def before(self, jobs: list[int], call: Call) -> Call:
        """The call, with whatever is to be looked at."""
        state = self._state
        retried = self._retried(jobs)
        if state.draws and not retried:
            return call
        ledger = state.record.ledger
        probe = self._unprobed and state.draws is False and repeats.repeats(ledger) >= _SUSPICIOUS
        if probe := probe and not repeats.is_coarse(ledger):
            self._unprobed = False
        twice = bool(state.draws is not False and set(retried) - self._unstarted)
        return call._replace(watched=True, twice=probe or twice)

    def after(self, jobs: list[int], outcome: Returned | Failed) -> None:
        """Take note of how a call went, before its results are recorded."""
        state = self._state
        if isinstance(outcome, Failed):
            first = {job for job in jobs if job not in state.record.failures.tries}
            self._unstarted = self._unstarted - {*jobs} if outcome.drew else self._unstarted | first
            return
        if outcome.took_turns:
            state.add_note(turns.NOTE)
        if outcome.drew is None:
            return
        retried = self._retried(jobs)
        if outcome.repeated is False and not outcome.drew and not retried:
            raise SimulatorError(
                f"The simulator keeps a random generator of its own, and every call in a worker "
                f"starts from a copy of it, so the replications are all the same. {repeats.REMEDY} "
                f"Then start a new study."
            )
        state.draws = state.draws or outcome.drew
        harmless = [job for job in retried if outcome.repeated or job in self._unstarted]
        if harmless and outcome.drew:
            state.journal.commit(HarmlessFailures(harmless))

    def _retried(self, jobs: list[int]) -> list[int]:
        """Those of the jobs whose earlier failure would void a guarantee."""
        tries = self._state.record.failures.tries
        return (
            [j for j in jobs if j in tries] if tries and self._state.setup.policy.guarantees else []
        )
