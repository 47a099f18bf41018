"""The discrete-event core of the ambulance service: calls, dispatches and returns to base."""

import heapq
import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

# Kilometres east and north.
Place = tuple[float, float]


class Call(NamedTuple):
    """When and where a call arises, and the minutes of care that it needs."""

    time: float
    place: Place
    care: float


def distance(a: Place, b: Place) -> float:
    """Kilometres along a grid of streets."""
    return abs(a[0] - b[0]) + abs(a[1] - b[1])


def response_times(calls: Sequence[Call], homes: Sequence[Place], speed: float) -> list[float]:
    """The minutes from each call, given in order of time, until an ambulance reaches it.

    A call gets the nearest ambulance that is at its base, or else waits its turn. The ambulance
    drives out, gives care and drives home, and only then is free again.

    Args:
        calls: The calls.
        homes: Each ambulance's base.
        speed: Kilometres a minute.
    """
    free = list(homes)
    returns: list[tuple[float, Place]] = []
    arriving, waiting = deque(calls), deque[Call]()
    responses = []
    while arriving or waiting:
        if returns and returns[0][0] <= (arriving[0].time if arriving else math.inf):
            now, home = heapq.heappop(returns)
            free.append(home)
        else:
            now = arriving[0].time
            waiting.append(arriving.popleft())
        if free and waiting:
            call = waiting.popleft()
            length, home = min((distance(base, call.place), base) for base in free)
            free.remove(home)
            responses.append(now - call.time + length / speed)
            heapq.heappush(returns, (now + 2 * length / speed + call.care, home))
    return responses
