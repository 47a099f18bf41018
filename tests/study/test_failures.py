import math

import pandas as pd
import pytest

import gpovs
from gpovs import Lattice, SimulatorError, Study
from tests.study.kinds import KINDS, unchanged, undisturbed

SPACE = Lattice({"a": (0, 14), "b": (0, 14)})


def bowl(x, rng):
    return (x["a"] - 9) ** 2 + (x["b"] - 5) ** 2 + rng.normal()


def failing(when, how=lambda: 1 / 0):
    """Wrap a simulator so that it fails if `when(call number, x)`."""

    def wrap(simulate):
        calls = iter(range(10**6))
        return lambda x, *rest: how() if when(next(calls), x) else simulate(x, *rest)

    return wrap


@pytest.mark.rough
@pytest.mark.parametrize("kind", KINDS)
def test_a_passing_failure_is_retried_on_the_same_stream_and_changes_nothing(kind):
    clean, flaky = undisturbed(kind), KINDS[kind](failing(lambda n, x: n % 5 == 0), seed=0)
    pd.testing.assert_frame_equal(flaky.history, clean.history)
    assert flaky.guarantee == clean.guarantee
    assert not flaky.failures.lost.any()
    assert "ZeroDivisionError: division by zero" in str(flaky)


@pytest.mark.rough
@pytest.mark.parametrize("kind", KINDS)
def test_lost_replications_are_kept_out_and_void_a_guarantee(kind, tmp_path):
    wrap = failing(lambda n, x: n % 7 == 2, lambda: math.nan)
    result = KINDS[kind](wrap, seed=0, retries=0, storage=tmp_path / "run.db")
    assert result.failures.lost.all()
    assert not set(result.failures.index) & set(result.history.index)
    assert math.isfinite(result.mean)
    assert result.guarantee is None
    assert ("void" in str(result)) == bool(undisturbed(kind).guarantee)
    assert str(Study.load(tmp_path / "run.db").result()) == str(result)


@pytest.mark.parametrize(
    "kind", [name for name in KINDS if "lattice" not in name and name != "root"]
)
def test_an_alternative_that_always_fails_is_dropped(kind):
    favourite = 0 if kind == "dynamic program" else 2
    result = KINDS[kind](failing(lambda n, x: x == favourite), seed=0)
    assert favourite not in result.ranking.alternative.tolist()
    assert "left out" in str(result)
    assert result.failures.lost.sum() <= 8
    assert result.replications >= 12


def test_a_region_that_always_fails_is_avoided_and_never_recommended():
    simulate = failing(lambda n, x: x["a"] >= 8)(bowl)
    result = gpovs.minimize(simulate, SPACE, budget=60, seed=0)
    assert result.best["a"] < 8
    assert (result.best["a"] - 7) ** 2 + (result.best["b"] - 5) ** 2 <= 2
    assert result.replications + result.failures.lost.sum() == 60
    # The optimum lies inside, so the edge is probed. The third of the space behind it is left.
    lost = result.failures[result.failures.lost]
    assert ((lost.index >= 20) & (lost.a >= 10)).sum() <= 2


@pytest.mark.audit
def test_failures_by_chance_do_not_hide_the_optimum():
    result = gpovs.minimize(
        lambda x, rng: math.inf if rng.random() < 0.15 else bowl(x, rng),
        SPACE,
        budget=60,
        seed=0,
    )
    assert (result.best["a"] - 9) ** 2 + (result.best["b"] - 5) ** 2 <= 1


def test_a_root_search_that_meets_a_failing_point_stops_and_says_so():
    result = KINDS["root"](failing(lambda n, x: 0.1 < x < 0.9), seed=0)
    assert "Always failed" in str(result)


@pytest.mark.parametrize("solve", KINDS.values(), ids=KINDS)
def test_if_everything_fails_it_stops_early_with_the_simulators_own_error(solve):
    with pytest.raises(SimulatorError, match="ZeroDivisionError") as caught:
        solve(failing(lambda n, x: True), seed=0)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert len(caught.value.study.failures) <= 20
    assert not caught.value.study.failures.lost.any()


@pytest.mark.parametrize("kind", ["lattice", "KN"])
@pytest.mark.rough
def test_an_outage_stops_the_study_and_blames_no_decision(kind, tmp_path):
    def solve(wrap):
        if kind == "KN":
            return KINDS[kind](wrap, seed=0, storage=tmp_path / "run.db")
        return gpovs.minimize(wrap(bowl), SPACE, budget=40, seed=0, storage=tmp_path / "run.db")

    with pytest.raises(SimulatorError, match="all failed") as caught:
        solve(failing(lambda n, x: n >= 12))
    assert caught.value.study.result().replications == 12
    result = solve(unchanged)
    assert not result.failures.lost.any()
    assert result.guarantee if kind == "KN" else result.replications == 40


def test_a_told_failure_is_handed_out_again_until_it_is_lost():
    study = Study(SPACE, direction="minimize", seed=0, retries=1)
    for outcome in (RuntimeError("no licence"), math.nan):
        (job,) = study.ask()
        assert job.id == 0
        study.tell(job, outcome)
    assert study.ask()[0].id == 1
    assert study.failures.reason.tolist() == [
        "RuntimeError: no licence",
        "The simulator returned nan",
    ]
    assert study.failures.lost.tolist() == [False, True]
