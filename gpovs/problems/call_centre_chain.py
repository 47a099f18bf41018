"""The call centre's mean cost, from the birth-death chain of the number of callers present."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.stats import poisson

from gpovs.errors import InputError
from gpovs.problems.call_centre import HOUR, CallCentre, Exponential
from gpovs.problems.markov import advance

_NEGLIGIBLE = 1e-15


def mean_cost(centre: CallCentre, x: Mapping[str, int]) -> float:
    """The mean of the cost that `centre.simulate` gives at `x`."""
    abandoned = float(mean_hang_ups(centre, x).sum())
    return centre.wages(x) + centre.penalty(abandoned * centre.mean_patience, abandoned)


def mean_hang_ups(centre: CallCentre, x: Mapping[str, int]) -> NDArray[np.float64]:
    """How many callers hang up in each hour. The last includes the time after closing.

    Callers wait W = ∫ queue length dt in all. Each hangs up at rate 1 / mean patience while
    waiting, so on average E[W] / mean patience do.
    """
    if not isinstance(centre.service_times, Exponential):
        raise InputError(
            "The call centre is a Markov chain only with Exponential service times. "
            "Estimate the mean under other distributions by simulating."
        )
    mean_service = centre.service_times.mean
    # Everyone present leaves at least as fast as in an infinite-server queue at the peak load,
    # whose Poisson tail therefore bounds the chance of the states that are cut off.
    peak_load = max(centre.calls_per_hour) / HOUR * max(mean_service, centre.mean_patience)
    capacity = int(poisson.isf(_NEGLIGIBLE, peak_load))
    crews = [_Crew(n, mean_service, centre.mean_patience, capacity) for n in centre.on_duty(x)]

    chance, waited = np.eye(capacity + 1)[0], []
    for crew, calls in zip(crews, centre.calls_per_hour, strict=True):
        transition, waiting = _one_hour(crew, calls)
        waited.append(chance @ waiting)
        chance = chance @ transition
    waited[-1] += chance @ _waiting_after_closing(crews[-1])
    return np.array(waited) / centre.mean_patience


@dataclass(frozen=True)
class _Crew:
    """A fixed number of agents facing 0, 1, ..., `capacity` callers."""

    agents: int
    mean_service: float
    mean_patience: float
    capacity: int

    @property
    def queue_lengths(self) -> NDArray[np.float64]:
        return np.maximum(np.arange(self.capacity + 1.0) - self.agents, 0.0)

    @property
    def departure_rates(self) -> NDArray[np.float64]:
        talking = np.arange(self.capacity + 1.0) - self.queue_lengths
        return talking / self.mean_service + self.queue_lengths / self.mean_patience


@lru_cache(maxsize=1024)  # Thousands of staffing plans share a few hundred distinct hours.
def _one_hour(crew: _Crew, calls: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    jumps = calls / HOUR * np.eye(crew.capacity + 1, k=1) + np.diag(crew.departure_rates[1:], -1)
    return advance(jumps - np.diag(jumps.sum(axis=1)), crew.queue_lengths, HOUR)


def _waiting_after_closing(crew: _Crew) -> NDArray[np.float64]:
    """The mean total wait after closing, by callers present. Each lower state is passed once."""
    return np.append(0.0, np.cumsum(crew.queue_lengths[1:] / crew.departure_rates[1:]))
