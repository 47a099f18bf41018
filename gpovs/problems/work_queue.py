"""A desk whose unfinished work waits for the next hour, and the exact means of that backlog."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import poisson

from gpovs.spaces import Array, Lattice

Floats = NDArray[np.float64]

_NEGLIGIBLE = 1e-13


@dataclass(frozen=True, kw_only=True, eq=False)
class WorkQueue:
    """Poisson requests. The backlog after hour h is Bₕ = max(0, Bₕ₋₁ + requests − rate·on duty).

    Attributes:
        requests: The mean number of requests in each hour.
        shifts: Each shift's first hour and length, by name. A shift that runs past the last hour
            wraps round to the first.
        wages: The cost of one agent on each shift.
        rate: The requests that one agent finishes in an hour.
        most: The most agents on a shift.
    """

    requests: Floats
    shifts: Mapping[str, tuple[int, int]]
    wages: Floats
    rate: int
    most: int

    @property
    def cover(self) -> NDArray[np.int64]:
        """Whether each shift works each hour, `hours x shifts`."""
        (first, length), hours = np.transpose([*self.shifts.values()]), len(self.requests)
        return 1 * ((np.arange(hours)[:, None] - first) % hours < length)

    def rosters(self) -> Lattice:
        """The lattice of rosters: the array `staff`, with the constants `cover` and `wage`."""
        constants = {"cover": self.cover, "wage": self.wages}
        return Lattice({"staff": Array(list(self.shifts), (0, self.most))}, constants=constants)

    def simulate(self, x: Mapping[str, Any], rng: np.random.Generator) -> dict[str, Floats]:
        """The `backlog` at the end of each hour, from none at the start."""
        excess = np.cumsum(rng.poisson(self.requests) - self.rate * (self.cover @ x["staff"]))
        return {"backlog": excess - np.minimum.accumulate(excess.clip(max=0))}

    def mean_backlog(self, x: Mapping[str, Any]) -> Floats:
        """The mean of `simulate`, from the backlog's distribution hour by hour."""
        chances, means = np.ones(1), []
        for mean, agents in zip(self.requests, self.cover @ x["staff"], strict=True):
            arrivals = poisson.pmf(np.arange(poisson.isf(_NEGLIGIBLE, mean) + 1), mean)
            work, finished = np.convolve(chances, arrivals), self.rate * agents + 1
            chances = np.r_[work[:finished].sum(), work[finished:]]
            chances = chances[: np.flatnonzero(chances > _NEGLIGIBLE**2)[-1] + 1]
            means.append(chances @ np.arange(len(chances)))
        return np.array(means)


def _week() -> WorkQueue:
    day = [14, 11, 9, 9, 11, 18, 34, 58, 86, 104, 110, 102]
    day += [90, 95, 104, 99, 86, 74, 66, 58, 47, 36, 26, 19]
    busy = {"Mon": 1.2, "Tue": 1.05, "Wed": 1, "Thu": 1, "Fri": 1.1, "Sat": 0.7, "Sun": 0.55}
    starts = {8: (0, 4, 6, 7, 8, 9, 10, 12, 14, 16, 22), 6: (7, 11, 15, 18), 4: (8, 13, 17)}
    shifts = {
        f"{name} {first:02}-{(first + length) % 24:02}": (24 * place + first, length)
        for place, name in enumerate(busy)
        for first, length in sorted((first, n) for n in starts for first in starts[n])
    }
    # A shift costs 30, plus 20 for each hour, or 25 for each hour at a weekend.
    wages = [30 + length * (25 if first >= 120 else 20) for first, length in shifts.values()]
    requests = np.outer([*busy.values()], day).astype(float).ravel()
    return WorkQueue(requests=requests, shifts=shifts, wages=np.array(wages), rate=4, most=20)


WEEK = _week()
