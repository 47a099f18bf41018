"""The discrete-event core of the ward: patients circulating among beds, nurses and doctors."""

import heapq
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Station:
    """Servers with exponential service times, and the patients with them or waiting for them."""

    servers: int
    mean_time: float
    patients: int

    @property
    def waiting(self) -> int:
        """The length of the queue."""
        return max(self.patients - self.servers, 0)


@dataclass(order=True, slots=True)
class _Completion:
    time: float
    station: Station = field(compare=False)


def work_shift(
    *,
    beds: Station,
    nurses: Station,
    doctors: Station,
    referral_chance: float,
    hours: float,
    rng: np.random.Generator,
) -> tuple[float, int]:
    """Move patients from bed to nurse, by chance to a doctor, and back to bed, for `hours`.

    Return the hours that all patients waited, and the calls for a nurse that they made.
    """
    events: list[_Completion] = []
    now, waited, calls = 0.0, 0.0, 0

    def begin_service(station: Station) -> None:
        heapq.heappush(events, _Completion(now + rng.exponential(station.mean_time), station))

    for station in (beds, nurses, doctors):
        for _ in range(station.patients - station.waiting):
            begin_service(station)

    while True:
        event = heapq.heappop(events)
        waited += (min(event.time, hours) - now) * (nurses.waiting + doctors.waiting)
        if event.time >= hours:
            return waited, calls
        now, origin = event.time, event.station

        if origin is beds:
            destination = nurses
            calls += 1
        elif origin is nurses and rng.random() < referral_chance:
            destination = doctors
        else:
            destination = beds

        if origin.waiting:
            begin_service(origin)
        origin.patients -= 1
        destination.patients += 1
        if not destination.waiting:
            begin_service(destination)
