"""Results that are not what they seem are named, and their clean twins are not."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

import gpovs
from gpovs import Lattice, Study

PICKERS = Lattice({"pickers": (1, 15)})


def cost(x, rng):
    return 500 + 2 * (x["pickers"] - 5) ** 2 + rng.normal(0, 3)


def said(result, words):
    return [note for note in result.notes if words in note]


@pytest.mark.parametrize("space", [PICKERS, list(PICKERS)[2:8]], ids=["lattice", "list"])
def test_a_crashed_runs_zero_is_named_until_it_is_withdrawn(space):
    calls, study = itertools.count(), Study(space, direction="minimize", seed=0)
    result = study.run(lambda x, rng: cost(x, rng) * (next(calls) != 6), budget=25)
    (note,) = said(result, "Far better")
    assert "job 6 gave 0 at" in note
    study.withdraw(6)
    result = study.run(cost, budget=30)
    assert not said(result, "Far better")
    assert result.mean == pytest.approx(501, abs=5)


@pytest.mark.parametrize("emptied", [True, False])
def test_a_list_that_is_never_emptied_shows_as_a_drift(emptied):
    waits = []

    def simulate(x, rng):
        if emptied:
            waits.clear()
        waits.extend(rng.gamma(2, 30 / x["nurses"] ** 2, 50))
        return 2 * x["nurses"] + np.mean(waits)

    result = gpovs.minimize(simulate, Lattice({"nurses": (1, 12)}), budget=30, seed=0)
    assert bool(said(result, "drift")) != emptied


def shop(x, rng, rate):
    demand = rng.poisson(rate, 30)
    return {"served": demand.clip(max=x["stock"]).sum(), "demand": demand.sum()}


@pytest.mark.parametrize("rate", [100, 106])
def test_data_from_another_forecast_supports_no_claim(rate):
    rng, stocks = np.random.default_rng(0), np.repeat(np.arange(92, 122, 2), 4)
    old = pd.DataFrame([{"stock": s, **shop({"stock": s}, rng, 100)} for s in stocks])
    goal = {"objective": "stock", "subject_to": "served >= 0.98*demand", "data": old}
    space = Lattice({"stock": (80, 140)})
    result = gpovs.minimize(partial(shop, rate=rate), space, budget=20, seed=1, **goal)
    assert bool(said(result, "disagree")) == (rate != 100)
    assert result.feasible
    assert poisson.sf(np.arange(result.best["stock"]), rate).sum() / rate >= 0.98


@pytest.mark.parametrize("space", [PICKERS, [4, 5, 6]], ids=["lattice", "list"])
def test_stale_data_is_left_out_of_a_plain_estimate(space):
    def simulate(x, rng):
        return cost(x if space is PICKERS else {"pickers": x}, rng)

    name, rng = "pickers" if space is PICKERS else "alternative", np.random.default_rng(0)
    levels = np.tile([2, 4, 5, 6, 9] if space is PICKERS else space, 8)
    old = pd.DataFrame({name: levels, "value": [cost({"pickers": n}, rng) - 20 for n in levels]})
    result = gpovs.minimize(simulate, space, data=old, budget=24, seed=0)
    assert said(result, "disagree")
    assert result.mean == pytest.approx(501, abs=5)


@pytest.mark.parametrize(("level", "named"), [(700, True), (25, False)])
def test_a_row_far_outside_the_space_is_named(level, named):
    old = pd.DataFrame({"pickers": [*range(1, 13), level], "value": np.arange(13.0) % 5})
    result = Study(PICKERS, direction="minimize", data=old).result()
    assert bool(said(result, f"1 row, such as {level}")) == named


@pytest.mark.parametrize(
    ("odd", "named"), [((400,), 1), ((400, 390), 0), ((400, 400), 2), ((0, 40), 1), ((400, 50), 2)]
)
def test_jumps_that_recur_are_taken_as_the_simulators_own(odd, named):
    study, rng = Study(list(range(4)), direction="minimize", seed=0), np.random.default_rng(0)
    for call in range(48):
        study.add(call % 4, odd[call] if call < len(odd) else rng.normal(500, 3))
    assert " ".join(said(study.result(), "Far better")).count("gave") == named
