import itertools
import random
import threading
import time

import numpy as np
import pytest

import gpovs
from gpovs import Interval, Lattice, Scenarios, SimulatorError


def test_a_sound_simulator_is_described_from_a_few_dozen_calls():
    calls = []

    def simulate(x, rng):
        calls.append(x)
        time.sleep(0.002)
        common, own = rng.normal(), rng.normal(size=20)[x["n"]]
        return {
            "cost": 5 * common + own,
            "own": own,
            "late": rng.random() < 0.4,
            "lost": rng.poisson(2),
            "wait": rng.lognormal(),
            "wages": 80 * x["n"],
            "name": "text",
        }

    found = gpovs.check_simulator(simulate, Lattice({"n": (0, 19)}))
    assert len(calls) <= 48
    assert (found.repeatable, found.streams_differ, found.portable) == (True, True, True)
    # 26 in truth, and 18 pairs estimate it within a factor of 3.
    assert 26 / 3 < found.sharing_gain["cost"] < 26 * 3
    assert found.sharing_gain["own"] < 2
    assert list(found.outputs.values())[1:] == [
        *("roughly normal", "0 or 1", "counts", "skewed", "constant", "not a number")
    ]
    assert found.seconds >= 0.002
    assert "common_random_numbers=True" in str(found)


def test_a_fixed_seed_is_named_with_its_remedy():
    found = gpovs.check_simulator(lambda x, rng: random.Random(1).random() + x, Interval(0, 1))
    assert (found.repeatable, found.streams_differ) == (True, False)
    (finding,) = (each for each in found.findings if "fixed seed" in each.text)
    assert "seed_from" in finding.remedy


def test_a_generator_of_its_own_and_a_lock_are_named():
    own, lock = np.random.default_rng(0), threading.Lock()
    found = gpovs.check_simulator(
        lambda x, s, rng: lock and own.normal(), Scenarios(["a", "b"], [1])
    )
    assert (found.repeatable, found.streams_differ, found.portable) == (False, True, False)
    assert "_thread.lock" in str(found)


def test_a_generator_that_workers_would_replay_is_named():
    counter = itertools.count()
    found = gpovs.check_simulator(lambda x, rng, size: [next(counter)] * size, [1], vectorized=True)
    assert "the same copy" in str(found)


def test_decisions_that_fail_are_passed_over_and_reported():
    found = gpovs.check_simulator(lambda x, rng: rng.normal() + 1 // (x % 2), range(5))
    assert "at 1 and at 3" in str(found) or "at 3 and at 1" in str(found)
    assert "ZeroDivisionError" in str(found)
    with pytest.raises(SimulatorError, match=r"failed in all .* ZeroDivisionError"):
        gpovs.check_simulator(lambda x, rng: 1 / 0, range(5))


def test_a_matrix_is_called_one():
    found = gpovs.check_simulator(lambda x, rng: {"wait": rng.random((3, 4))}, [1, 2])
    assert "the shape (3, 4)" in " ".join(str(found).split())
