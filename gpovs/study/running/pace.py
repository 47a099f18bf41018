"""How far ahead to plan, and how much at a time, so that the simulator does not wait for us.

A job that is planned early, or among many, is chosen with less knowledge. So with a slow simulator
nothing is hurried, and a serial run without a time limit never depends on the clock.
"""

from __future__ import annotations

import math
import time
from collections import deque
from statistics import fmean
from typing import NamedTuple

from gpovs.study.running.dispatch import Dispatcher

# Workers are left to wait for a decision that takes less than this share of a replication's time.
_NEGLIGIBLE = 0.03
# A batch lasts the workers this many times as long as the mean decision takes.
_BATCH = 1.1
# Neither a batch nor the reserve exceeds this many jobs a worker: at first, and later.
_EARLY_ROUNDS, _MOST_ROUNDS = 2, 4
_LEAST_ROUNDS = 6
# Under a time limit, a step's replications take this many times as long as planning it.
_SIMULATING = 5.0
# Steps grow to that size gradually, since the early ones learn the most from each other. Each adds
# to the study this many times the share of the remaining time that its planning takes. Growing a
# hundredfold then takes ln(100)/30, or about a sixth, of the time.
_GROWTH = 30.0
# The time that the first fit of a GP is expected to take.
_FIRST_FIT_SECONDS = 0.45
# A batch is sized by the mean of a few decisions. Only some decisions refit the model, and take far
# longer, so the reserve is sized by the slowest of many more.
_AVERAGED_DECISIONS, _TIMED_DECISIONS = 6, 24


class Demand(NamedTuple):
    """The jobs that are `lacking` among the ready calls, and the `batch` to ask of a decision."""

    lacking: int
    batch: int = 0


class Pace:
    """Compares the time of the latest decisions with that of the latest calls.

    Args:
        dispatcher: It times the calls, and knows the workers and the deadline.
        fits: Whether decisions will fit a GP.
    """

    def __init__(self, dispatcher: Dispatcher, *, fits: bool) -> None:
        self._dispatcher, self._guess = dispatcher, _FIRST_FIT_SECONDS * fits
        self._seconds = deque[float](maxlen=_TIMED_DECISIONS)

    def add_decision(self, seconds: float) -> None:
        self._seconds.append(seconds)

    def demand(self, planned: int, left: float, *, ahead: bool) -> Demand:
        """For a study that has `planned` so many jobs, and has budget `left` for so many more.

        If it may plan `ahead`, there is to be a reserve that outlasts the slowest recent decision.
        """
        dispatcher = self._dispatcher
        slots, lacking = dispatcher.runner.slots, dispatcher.free - dispatcher.jobs_ready
        if slots == 1 and (lacking <= 0 or dispatcher.deadline == math.inf):
            return Demand(lacking)
        seconds = list(self._seconds) or [self._guess]
        if max(seconds) <= _NEGLIGIBLE * dispatcher.seconds_a_job:
            return Demand(lacking)
        rate = slots / max(dispatcher.seconds_a_job, 1e-7)
        usual = fmean(seconds[-_AVERAGED_DECISIONS:])
        step = self._against_the_clock(rate, usual, planned, left)
        if slots == 1:
            return Demand(lacking, round(step))
        most = min(max(planned / 2, _EARLY_ROUNDS * slots), _MOST_ROUNDS * slots)
        # However small the budget, it is spent in several rounds, or the answer would suffer.
        most = max(min(most, (planned + left) / _LEAST_ROUNDS), step, 1)
        lacking += ahead * math.ceil(min(rate * max(seconds), most))
        batch = max(step, lacking, _BATCH * rate * usual)
        return Demand(lacking, math.ceil(min(batch, most)))

    def _against_the_clock(self, rate: float, planning: float, planned: int, left: float) -> float:
        """The step that a time limit calls for: no larger than it takes to spend the budget."""
        seconds = self._dispatcher.deadline - time.monotonic()
        if not 0 < seconds < math.inf:
            return 0.0
        growth = min(1.0, _GROWTH * planning / seconds)
        step = min(growth * planned, rate * min(_SIMULATING * planning, seconds))
        spare = seconds - left / rate
        # Half of the spare time is kept back, since later decisions take longer.
        return min(step, 2 * left * planning / spare) if spare > 0 else step
