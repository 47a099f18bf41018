"""Failures, retries and resumes under a guarantee."""

from collections import Counter

import numpy as np
import pytest

import gpovs
from gpovs import SimulatorError, Study
from gpovs.policies import KN


def select(simulate, **options):
    return gpovs.select_best(simulate, range(3), direction="maximize", delta=0.2, seed=0, **options)


def many(x, rng, size):
    """What each replication draws depends on the size of the call."""
    return rng.normal(0, 30, size) + rng.normal(0, 30, size) + rng.normal(size=(size, 3))[:, x]


def one(x, rng):
    return many(x, rng, 1)[0]


def failing(simulate, calls, *, late=False):
    """It raises at these calls of alternative 1, before or after drawing."""
    made = Counter()

    def flaky(x, *rest):
        made[x] += 1
        fails = x == 1 and made[x] in calls
        value = simulate(x, *rest) if late or not fails else None
        if fails:
            raise OSError("no licence free")
        return value

    return flaky


def by_alternative(result):
    return result.history.sort_index().groupby("alternative").value.apply(list).tolist()


@pytest.mark.parametrize(
    ("simulate", "shared", "late"),
    [(one, False, False), (one, True, True), (many, False, True), (many, True, False)],
)
def test_a_retry_that_the_stream_decides_changes_nothing(simulate, shared, late, tmp_path):
    def scaled(x, *rest):
        return simulate(x, *rest) / (1 if shared else 40)

    options = {"common_random_numbers": shared, "vectorized": simulate is many}
    # The first call after the first stage, which is a single call if it is vectorized.
    call = 2 if simulate is many else 21
    result = select(failing(scaled, [call], late=late), storage=tmp_path / "run.db", **options)
    assert len(result.failures)
    assert by_alternative(result) == by_alternative(select(scaled, **options))
    assert result.guarantee == Study.load(tmp_path / "run.db").result().guarantee is not None


@pytest.mark.parametrize("share", [0, 1])
def test_a_retry_that_draws_anew_voids_the_guarantee(share):
    own = np.random.default_rng(0)

    def simulate(x, rng):
        if (value := own.normal() + (0.1 * rng.normal() if share else 0)) < -2:
            raise OverflowError("the queue exploded")
        return value

    result = select(simulate, retries=6)
    assert not result.failures.lost.any()
    assert result.guarantee is None
    assert "may have hidden" in result.notes[0]


def test_a_failure_that_is_told_by_hand_voids_it():
    study = Study(range(2), direction="maximize", policy=KN(delta=1, confidence=0.9), seed=0)
    study.tell(study.ask()[0], OSError())
    while jobs := study.ask(2):
        for job in jobs:
            study.tell(job, job.rng.normal(job.x))
    assert "may have hidden" in study.result().notes[0]


@pytest.mark.parametrize("budget", [70, 100, 136])
def test_a_vectorized_run_that_is_cut_short_resumes_on_the_same_streams(budget, tmp_path):
    options = {"common_random_numbers": True, "vectorized": True}
    cut = select(many, budget=budget, storage=tmp_path / "run.db", **options)
    assert budget - 75 < cut.replications <= budget
    resumed = select(many, storage=tmp_path / "run.db", **options)
    assert by_alternative(resumed) == by_alternative(select(many, **options))


def test_an_outage_that_is_forgiven_leaves_the_streams_paired(tmp_path):
    calls, options = [], {"common_random_numbers": True, "storage": tmp_path / "run.db"}

    def simulate(x, rng):
        calls.append(x)
        if len(calls) > 31:
            raise OSError("the server is down")
        return one(x, rng)

    with pytest.raises(SimulatorError):
        select(simulate, **options)
    resumed = select(one, **options)
    assert by_alternative(resumed) == by_alternative(select(one, common_random_numbers=True))
    assert resumed.guarantee
