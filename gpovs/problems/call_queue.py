"""The discrete-event core of the call centre: impatient callers, and agents who come and go."""

import heapq
import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(slots=True)
class Call:
    """One caller: their random arrival, talk time and patience, and then their outcome."""

    arrival: float
    work: float  # Talk time still needed.
    patience: float  # The most they will wait, all spells together.
    waited: float = 0.0
    first_wait: float = math.inf  # Until first answered; infinite if they never are.
    abandoned: bool = False
    hung_up: float = math.inf  # When they hung up; infinite if they did not.


def handle(calls: Sequence[Call], roster: Iterable[tuple[float, int]]) -> None:
    """Serve `calls` first come, first served, and record in each how it went.

    Args:
        calls: The callers, in order of arrival.
        roster: Pairs of a time and the number of agents on duty from then on, in order of time.
            The last crew stays until every call has ended.
    """
    queue = _Queue(calls)
    upcoming = 0
    for change, agents in [*roster, (math.inf, 0)]:
        while upcoming < len(calls) and calls[upcoming].arrival < change:
            queue.admit(upcoming)
            upcoming += 1
        queue.restaff(change, agents)


class _Queue:
    """Who is talking and who is waiting. A caller is known by their place in `calls`."""

    def __init__(self, calls: Sequence[Call]) -> None:
        self._calls = calls
        self._agents = 0
        self._talking: list[tuple[float, int]] = []  # A heap of (end of call, caller).
        self._waiting: deque[tuple[float, int]] = deque()  # (start of wait, caller)

    def admit(self, caller: int) -> None:
        now = self._calls[caller].arrival
        self._end_calls_until(now)
        self._waiting.append((now, caller))
        self._answer(now)

    def restaff(self, now: float, agents: int) -> None:
        self._end_calls_until(now)
        self._agents = agents
        while len(self._talking) > agents:
            self._hold_newest_call(now)
        self._answer(now)

    def _end_calls_until(self, now: float) -> None:
        while self._talking and self._talking[0][0] <= now:
            end, _ = heapq.heappop(self._talking)
            self._answer(end)

    def _hold_newest_call(self, now: float) -> None:
        # Choosing by arrival, never by the time left, keeps exponential calls memoryless.
        end, caller = max(self._talking, key=lambda entry: entry[1])
        self._talking.remove((end, caller))
        heapq.heapify(self._talking)
        self._calls[caller].work = end - now
        self._waiting.appendleft((now, caller))

    def _answer(self, now: float) -> None:
        # Hanging up affects nobody else, so it is noticed only when the caller's turn comes.
        while self._waiting and len(self._talking) < self._agents:
            since, caller = self._waiting.popleft()
            call = self._calls[caller]
            call.waited += now - since
            if call.waited > call.patience:
                call.hung_up = now - (call.waited - call.patience)
                call.waited, call.abandoned = call.patience, True
            else:
                call.first_wait = min(call.first_wait, call.waited)
                heapq.heappush(self._talking, (now + call.work, caller))
