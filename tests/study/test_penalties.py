import numpy as np
import pandas as pd
import pytest

import gpovs
from gpovs import Lattice, Study
from gpovs.study.learning.penalties import SignedResults, find_penalties
from tests.effort import in_audit, sized

SPACE = Lattice({"servers": (1, 30), "buffer": (0, 30)})


def cost(x):
    return (x["servers"] - 14) ** 2 + 0.5 * (x["buffer"] - 9) ** 2


@pytest.mark.parametrize(("sign", "penalty", "least"), [(-1, -99999, 13), *in_audit((1, 1e10, 8))])
def test_a_penalty_acts_as_a_failure(sign, penalty, least, tmp_path):
    def simulate(x, rng):
        return penalty if x["servers"] < least else sign * cost(x) + rng.normal()

    solve = gpovs.minimize if sign > 0 else gpovs.maximize
    solve(simulate, SPACE, budget=25, seed=0, storage=tmp_path / "run.db")
    result = solve(simulate, SPACE, budget=45, seed=0, storage=tmp_path / "run.db")
    assert cost(result.best) <= 1
    assert result.interval[1] - result.interval[0] < 6
    assert (result.history.value == penalty).sum() < 15
    assert any("far worse than the rest" in note for note in result.notes)
    assert result.history.equals(solve(simulate, SPACE, budget=45, seed=0).history)
    assert str(Study.load(tmp_path / "run.db").result()) == str(result)


@pytest.mark.audit
def test_costs_that_explode_near_saturation_do_not_hide_the_optimum():
    def mean(x):
        load = 20 / (x["servers"] * (1 + x["speed"] / 20))
        queue = load / (1 - load) if load < 0.999 else 1e3 * load**3
        return x["servers"] * (1 + x["speed"] / 12) + queue

    space = Lattice({"servers": (5, 60), "speed": (1, 20)})
    result = gpovs.minimize(
        lambda x, rng: mean(x) * rng.gamma(400, 1 / 400), space, budget=60, seed=7
    )
    assert mean(result.best) - min(map(mean, space)) < 1


def found(values, points=None, bounds=()):
    values = np.atleast_2d(values)
    points = np.arange(values.shape[1]) if points is None else points
    return find_penalties(SignedResults().extended(points[:, None], values), np.array(bounds), 10)


def test_a_penalty_is_left_out_at_once_and_counts_again_if_it_does_not_come_twice():
    values = np.array([0, -3, -5, -9, -1e6, -14, -2, -20, -1e6, -11])
    assert found(values)[:2] == ({(4,), (8,)}, ((4,), (8,)))
    again = np.append(np.arange(10), [4, 8])
    assert found(np.append(values, [-1e6, -1e6]), again)[:2] == ({(4,), (8,)}, ())
    assert found(np.append(values, [-4, -7]), again)[:2] == (set(), ())


def test_ordinary_designs_seldom_have_such_a_gap():
    rng = np.random.default_rng(0)
    designs = [-np.square(rng.uniform(-1, 1, (10, 3))).sum(axis=1) for _ in range(1000)]
    assert sum(bool(found(y).points) for y in designs) <= 10


def test_leaders_that_nearly_tie_leave_no_gap():
    for apart in (1e-14, 1e-6):
        assert not found(-np.r_[np.linspace(50, 90, 10), 40.3 + apart * np.arange(5)]).points


def test_a_wait_that_explodes_is_no_penalty_but_a_sentinel_is():
    waits = np.array([0.01, 0.02, 0.5, 0.7, 1.5, 3, 400, 900, 2, 0.3])
    assert not found([0 * waits, -waits], bounds=[-1]).points
    assert found([0 * waits, -np.where(waits > 99, 1e10, waits)], bounds=[-1]).points == {
        (6,),
        (7,),
    }


@pytest.mark.parametrize("known", [False, *in_audit(True)])
def test_a_fixed_cost_that_the_limit_needs_is_no_penalty(known):
    def simulate(x, rng):
        wait = rng.gamma(20, 1 / 20) * (8 / (1 + x["staff"]) + 5 * (1 - x["site"]))
        overtime = rng.gamma(20, 1 / 20) * 30 / (1 + x["staff"])
        return {"wait": wait, "overtime": overtime, "rent": 2000 * x["site"]}

    objective = f"{'2000*site' if known else 'rent'} + 10*staff + 5*overtime"
    space = Lattice({"site": [0, 1], "staff": (1, 12)})
    result = gpovs.minimize(
        simulate, space, objective=objective, subject_to="wait <= 2", budget=sized(22, 36), seed=0
    )
    assert (result.best["site"], result.feasible) == (1, True)
    assert result.best["staff"] in (4, 5)


def test_a_penalty_in_a_limited_output_does_no_harm():
    def simulate(x, rng):
        staff = x["a"] + x["b"]
        return {"w": 1e10 if staff < 6 else rng.gamma(20, 1 / 20) * 10 / staff}

    space, goal = Lattice({"a": (0, 9), "b": (0, 9)}), {"objective": "2*a + b"}
    result = gpovs.minimize(simulate, space, **goal, subject_to="w <= 1.05", budget=40, seed=0)
    # The least is 11.
    assert (result.mean <= 13, result.feasible) == (True, True)
    assert any("with w above" in note for note in result.notes)


@pytest.mark.rough
@pytest.mark.parametrize("call", [29, *in_audit(22)])
def test_a_penalty_that_first_comes_late_on_six_axes_does_no_harm(call):
    calls, bad = iter(range(99)), []

    def simulate(x, rng):
        bad.extend([x] * (next(calls) >= call and not bad))
        return 1e10 if x in bad else sum((n - 3.4) ** 2 for n in x.values()) + rng.normal()

    result = gpovs.minimize(simulate, Lattice(dict.fromkeys("abcdef", (0, 9))), budget=30, seed=0)
    assert (result.history.value == 1e10).any()
    assert sum((n - 3.4) ** 2 for n in result.best.values()) < 10


def test_penalties_in_past_runs_are_left_out_too():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(SPACE.design(40, rng), columns=SPACE.names)
    data["value"] = np.where(data.servers < 6, 1e10, cost(data) + rng.normal(size=40))
    result = Study(SPACE, direction="minimize", data=data).result()
    # The answer was seen to work, and the model is good where nothing was tried.
    assert cost(result.best) == cost(data).min()
    assert abs(result.estimate({"servers": 14, "buffer": 9})["mean"].item()) < 3


@pytest.mark.rough
def test_a_failure_does_not_bar_the_points_that_worked_in_past_runs():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(SPACE.design(60, rng), columns=SPACE.names)
    data["value"] = cost(data) + rng.normal(size=60)
    study = Study(
        SPACE, direction="minimize", data=data, baseline={"servers": 1, "buffer": 30}, seed=0
    )
    for _ in range(12):
        (job,) = study.ask()
        study.tell(job, np.nan if job.x["servers"] < 3 else cost(job.x) + rng.normal())
    assert len(study.result().failures)
    assert cost(study.result().best) < 3


@pytest.mark.rough
@pytest.mark.parametrize("bad", [np.nan, 1e10])
def test_no_gain_is_stated_over_a_baseline_that_never_worked(bad):
    result = gpovs.minimize(
        lambda x, rng: bad if x["servers"] < 4 else cost(x) + rng.normal(),
        SPACE,
        baseline={"servers": 2, "buffer": 5},
        budget=20,
        seed=1,
    )
    assert np.isnan(result.improvement.mean)
    assert "never gave a usable result" in str(result)


@pytest.mark.rough
def test_poor_service_is_no_penalty_though_generous_plans_have_none():
    def simulate(x, rng):
        # Nearly nothing is lost from 12 agents up, and then ever more.
        return {"lost": rng.gamma(4, 1e-4) + 30 * max(0, 12 - x["a"] - x["b"]) ** 1.5}

    space = gpovs.Lattice({"a": (0, 30), "b": (0, 30)})
    result = gpovs.minimize(simulate, space, objective="100*(a + b) + lost", budget=40, seed=0)
    assert not any("left out" in note for note in result.notes)
    # 100·n + 30·(12 − n)^1.5 is least at n = 7.
    assert 5 <= sum(result.best.values()) <= 9
