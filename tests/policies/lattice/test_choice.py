"""The final choice under limits, and what a baseline is owed."""

import numpy as np
import pandas as pd
import pytest

import gpovs
from gpovs import Lattice, Study
from tests.effort import in_audit, sized

SPACE = Lattice({"a": (1, 12), "b": (1, 12)})


def waiting(x, rng):
    return {"wait": rng.normal(30 / (x["a"] + x["b"]), 0.5), "calls": rng.normal(100, 10)}


def test_a_tie_in_cost_goes_to_the_surer_plan():
    noise = np.random.default_rng(0).normal(size=20)
    noise = (noise - noise.mean()) / noise.std()
    for near, far in (((1, 2), (2, 1)), ((2, 1), (1, 2))):
        waits = {(1, 1): 14.0, near: 9.3, far: 6.0, (2, 2): 4.0}
        data = pd.DataFrame(
            [{"a": a, "b": b, "wait": w + e} for (a, b), w in waits.items() for e in noise]
        )
        goal = {"objective": "0.1*a + 0.2 + 0.1*b", "subject_to": "wait <= 10", "data": data}
        result = Study(Lattice({"a": (1, 2), "b": (1, 2)}), direction="minimize", **goal).result()
        assert result.ranking[["a", "b"]][:2].values.tolist() == [list(far), list(near)]


@pytest.mark.parametrize("axes", [2, *in_audit(8)])
def test_a_baseline_near_its_limit_gets_the_replications_to_settle_it(axes):
    names = [f"x{i}" for i in range(axes)]

    def simulate(x, rng):
        # Only the baseline and what has as many everywhere are feasible, by half a deviation.
        return {"late": rng.normal([4.75 - n for n in x.values()], 0.5)}

    goal = {"objective": " + ".join(names), "subject_to": "late <= 0"}
    today = dict.fromkeys(names, 5)
    space = Lattice(dict.fromkeys(names, (0, 20)))
    result = gpovs.minimize(simulate, space, baseline=today, budget=sized(40, 60), seed=0, **goal)
    assert result.mean <= 5 * axes + 1
    assert min(result.best.values()) >= 5
    assert "fails" not in str(result)


@pytest.mark.rough
def test_a_baseline_that_surely_fails_is_left_alone_and_called_that():
    goal = {"objective": "a + b", "subject_to": "wait <= 2.1", "baseline": {"a": 3, "b": 3}}
    result = gpovs.minimize(waiting, SPACE, budget=24, seed=0, **goal)
    assert len(result.history.query("a == 3 and b == 3")) == 3
    assert "it fails wait <= 2.1" in str(result)


def test_a_limit_that_no_decision_moves_is_reported_and_the_rest_are_solved():
    limits = ["wait <= 2.1", "calls <= 80"]
    result = gpovs.minimize(waiting, SPACE, objective="a + b", subject_to=limits, budget=40, seed=0)
    assert (result.mean in (15, 16, 17), result.feasible) == (True, False)
    assert any("calls <= 80" in note and "ignored" in note for note in result.notes)


@pytest.mark.parametrize("kind", [float, *in_audit(bool)])
def test_a_limit_of_zero_on_an_output_that_is_exactly_zero_is_met(kind):
    def simulate(x, rng):
        return {"v": rng.normal(10 * x["a"], 0.1), "over": float(kind(max(0, x["a"] - 8)))}

    goal = {"output": "v", "subject_to": "over <= 0"}
    result = gpovs.maximize(simulate, Lattice({"a": (1, 12)}), budget=25, seed=0, **goal)
    assert (result.best, result.feasible) == ({"a": 8}, True)


@pytest.mark.audit
def test_few_replications_go_where_a_limit_is_far_from_met():
    def simulate(x, rng):
        return {"wait": rng.gamma(4, 5 * np.exp(0.4 * (24.4 - x["a"] - x["b"])))}

    space, late = Lattice({"a": (1, 15), "b": (1, 15)}), []
    for seed in range(6):
        goal = {"objective": "a + 1.3*b", "subject_to": "wait <= 20"}
        history = gpovs.minimize(simulate, space, budget=50, seed=seed, **goal).history
        late += (history.a + history.b)[20:].tolist()
    assert np.mean(np.array(late) < 20) < 0.1
