from collections import Counter

import numpy as np
import pytest

from gpovs.problems import ambulance
from gpovs.problems.ambulance_day import Call, response_times


def test_calls_get_the_nearest_free_ambulance_or_wait_their_turn():
    calls = [Call(0, (1, 1), 10), Call(1, (2, 0), 5), Call(2, (0, 3), 1), Call(3, (10, 1), 1)]
    # The western ambulance is home at 18 and again at 31, and the eastern one at 38.
    assert response_times(calls, [(10, 0), (0, 0)], speed=0.5) == [4, 16, 16 + 6, 28 + 22]


def test_without_travel_the_wait_is_that_of_an_erlang_queue():
    rng, size = np.random.default_rng(0), 40_000
    times, cares = rng.exponential(30, size).cumsum(), rng.exponential(30, size)
    calls = [Call(time, (0, 0), care) for time, care in zip(times, cares, strict=True)]
    batches = np.reshape(response_times(calls, [(0, 0)] * 2, 1), (40, -1)).mean(axis=1)
    # M/M/2 at a load of 1: a third of calls wait, for 30 minutes on average.
    assert batches.mean() == pytest.approx(10, abs=4 * batches.std() / 40**0.5)


def test_eleven_bases_share_a_fleet_in_proportion_to_demand():
    assert len(ambulance.BASES) == 11
    assert Counter(ambulance.allocation(100)) == ambulance.BASES


def test_the_standard_runs_through_the_lattice():
    def share(ambulances, rate):
        rng, x = np.random.default_rng(0), {"ambulances": ambulances, "calls_per_hour": rate}
        assert x in ambulance.space()
        return np.mean([ambulance.simulate(x, rng) for _ in range(10)])

    assert share(14, 11) < ambulance.REQUIRED_SHARE < min(share(14, 3), share(27, 11))
