"""One day of a call centre with overlapping shifts. Times are minutes since opening."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.problems.call_queue import Call, handle
from gpovs.spaces import Lattice

HOUR = 60.0


class Shift(NamedTuple):
    """A decision's name, and the hours since opening that its agents work."""

    name: str
    hours: range


@dataclass(frozen=True)
class Exponential:
    """A sampler of exponential times."""

    mean: float

    def __call__(self, rng: np.random.Generator, size: int) -> NDArray[np.float64]:
        """Draw `size` times."""
        return rng.exponential(self.mean, size)


@dataclass(frozen=True, kw_only=True)
class CallCentre:
    """Poisson calls at a rate that changes by the hour, from callers with exponential patience.

    When a shift's end leaves more calls in progress than agents, the newest calls return to the
    head of the queue and later resume; patience runs down only while a caller waits. At closing
    no more calls arrive, and the last crew clears the queue at no extra wage.
    """

    calls_per_hour: tuple[float, ...] = (50, 75, 95, 140, 115, 90, 110, 135, 105, 70, 55, 40)
    shifts: tuple[Shift, ...] = (
        Shift("early", range(6)),
        Shift("middle", range(3, 9)),
        Shift("late", range(6, 12)),
    )
    service_times: Callable[[np.random.Generator, int], NDArray[np.float64]] = Exponential(6.0)
    mean_patience: float = 4.0
    prompt_answer: float = 20 / 60
    hourly_wage: float = 20.0
    cost_per_minute_waited: float = 1.0
    cost_per_abandonment: float = 8.0

    def simulate(self, x: Mapping[str, int], rng: np.random.Generator) -> dict[str, float]:
        """One day with `x[name]` agents on each shift.

        Returns:
            `cost`, the wages plus the penalties for waiting and abandonment; `wages`;
            `service_level`, the share of all calls answered promptly; and `abandoned`, the
            number of callers who hung up.
        """
        return self._totals(x, self._day(x, rng))

    def simulate_by_hour(
        self, x: Mapping[str, int], rng: np.random.Generator
    ) -> dict[str, float | list[float]]:
        """As `simulate`, with two lists that have a number for each hour.

        `lost` is each hour's hang-ups as a share of its expected calls. `penalty` is the cost of
        those hang-ups and of the waits of that hour's callers. The last hour includes the time
        after closing.
        """
        calls, hours = self._day(x, rng), len(self.calls_per_hour)
        when = [min(int(call.hung_up // HOUR), hours - 1) for call in calls if call.abandoned]
        lost = np.bincount(np.array(when, dtype=int), minlength=hours)
        arrived = [int(call.arrival // HOUR) for call in calls]
        waited = np.bincount(arrived, [call.waited for call in calls], minlength=hours)
        return self._totals(x, calls) | {
            "lost": (lost / self.calls_per_hour).tolist(),
            "penalty": [
                self.penalty(*pair) for pair in zip(waited.tolist(), lost.tolist(), strict=True)
            ],
        }

    def _day(self, x: Mapping[str, int], rng: np.random.Generator) -> list[Call]:
        calls = self.draw_calls(rng)
        handle(calls, [(hour * HOUR, agents) for hour, agents in enumerate(self.on_duty(x))])
        return calls

    def _totals(self, x: Mapping[str, int], calls: list[Call]) -> dict[str, float]:
        waited = sum(call.waited for call in calls)
        abandoned = sum(call.abandoned for call in calls)
        prompt = sum(call.first_wait <= self.prompt_answer for call in calls)
        return {
            "cost": self.wages(x) + self.penalty(waited, abandoned),
            "wages": self.wages(x),
            "service_level": prompt / len(calls) if calls else 1.0,
            "abandoned": float(abandoned),
        }

    def draw_calls(self, rng: np.random.Generator) -> list[Call]:
        """All of a day's randomness, so that every staffing plan can face the same callers."""
        hours = np.repeat(np.arange(len(self.calls_per_hour)), rng.poisson(self.calls_per_hour))
        arrivals = np.sort(hours + rng.random(len(hours))) * HOUR
        patience = rng.exponential(self.mean_patience, len(hours))
        # Last, so that another sampler leaves the arrivals and the patience as they were.
        work = self.service_times(rng, len(hours))
        return list(map(Call, arrivals.tolist(), work.tolist(), patience.tolist()))

    def on_duty(self, x: Mapping[str, int]) -> list[int]:
        """The number of agents in each hour."""
        agents = [
            sum(x[shift.name] for shift in self.shifts if hour in shift.hours)
            for hour in range(len(self.calls_per_hour))
        ]
        if agents[-1] < 1:
            raise InputError(f"{x} leaves nobody to clear the queue. Staff the last hour.")
        return agents

    def rosters(self, most: int) -> Lattice:
        """Up to `most` agents on each shift. The last shift has someone to clear the queue."""
        return Lattice({s.name: (int(s is self.shifts[-1]), most) for s in self.shifts})

    @property
    def wage_bill(self) -> str:
        """`wages`, as an expression."""
        return " + ".join(f"{self.hourly_wage * len(s.hours):g}*{s.name}" for s in self.shifts)

    def wages(self, x: Mapping[str, int]) -> float:
        """The day's wages."""
        return self.hourly_wage * sum(self.on_duty(x))

    def penalty(self, minutes_waited: float, abandoned: float) -> float:
        """What poor service costs."""
        return self.cost_per_minute_waited * minutes_waited + self.cost_per_abandonment * abandoned


def shifts_between(*hours: tuple[int, int]) -> tuple[Shift, ...]:
    """Shifts from (first hour, end hour) pairs. A shift from 6 to 14 is called "h06_14"."""
    return tuple(Shift(f"h{first:02}_{end:02}", range(first, end)) for first, end in hours)


ROUND_THE_CLOCK = CallCentre(
    calls_per_hour=(
        *(60, 50, 45, 45, 50, 70, 110, 160, 220, 260, 270, 250),
        *(220, 230, 250, 240, 210, 190, 170, 160, 140, 120, 95, 75),
    ),
    shifts=shifts_between(
        *((0, 8), (5, 11), (6, 14), (7, 12), (8, 16), (9, 17)),
        *((11, 19), (12, 18), (14, 22), (15, 21), (17, 23), (16, 24)),
    ),
)
