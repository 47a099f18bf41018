"""Objectives and aims that hold a ratio of means."""

import numpy as np
import pandas as pd
import pytest

import gpovs
from gpovs.goals.goal import Goal
from gpovs.models.records import model_from_record, model_to_record
from gpovs.observations import Replications
from gpovs.study.learning.tangents import Tangents

PLANS = [{"w": w} for w in (2, 8, 14, 20)]
LINE = gpovs.Lattice({"w": (0, 20)})


def share(w, busy):
    return 0.95 - 0.6 * (w / 20 - (0.8 if busy else 0.2)) ** 2


def day(x, rng):
    """Most days are quiet and some are closed, but most calls come on the busy ones."""
    usual = rng.choice([0, 20, 200], p=[0.1, 0.6, 0.3])
    calls = rng.poisson(usual)
    return {"calls": calls, "fast": rng.binomial(calls, share(x["w"], usual == 200))}


def service(x):
    """It is best at w = 14. The mean of daily ratios is best at 8."""
    return (60 * share(x["w"], True) + 12 * share(x["w"], False)) / 72


def best_service(**options):
    given = {"direction": "maximize", "objective": "fast/calls", "seed": 0} | options
    return gpovs.select_best(day, PLANS, **given)


def test_a_list_gives_the_ratio_of_totals_with_the_delta_methods_error():
    result = best_service(budget=300, policy="equal", baseline=PLANS[0])
    assert result.best == {"w": 14}
    assert result.failures.empty
    history = result.history
    assert history.objective.isna().equals(history.calls == 0)
    assert history.objective.isna().any()
    own = history[history.iloc[:, 0].astype(str).str.contains("14")]
    ratio = own.fast.sum() / own.calls.sum()
    error = (own.fast - ratio * own.calls).sem() / own.calls.mean()
    assert result.sample_mean == pytest.approx(ratio, rel=1e-12)
    assert result.mean == pytest.approx(ratio, abs=error)
    assert 3.5 * error < np.ptp(result.interval) < 8 * error
    gain = service(result.best) - service(PLANS[0])
    assert abs(result.improvement.mean - gain) < np.ptp(result.improvement.interval)


def test_a_lattice_with_one_replication_a_point_still_estimates_the_ratio_of_means():
    space, rng = gpovs.Lattice({"w": np.linspace(0, 20, 201).tolist()}), np.random.default_rng(0)
    rows = [{"w": w, **day({"w": w}, rng)} for w in space.axes[0].levels]
    data = pd.DataFrame(rows)
    study = gpovs.Study(space, direction="maximize", objective="fast/calls", data=data, seed=0)
    result = study.result()
    assert result.best["w"] > 11
    # Here the mean of daily ratios is 0.80, even without the closed days.
    mean, low, high = result.estimate({"w": 18.0}).loc["objective"]
    assert abs(mean - service({"w": 18})) < high - low < 0.08


@pytest.mark.rough
def test_a_stored_study_resumes_on_the_same_course(tmp_path):
    def steps(study, count):
        for _ in range(count):
            for job in study.ask(5):
                study.tell(job, day(job.x, job.rng))
        study.close()
        return study

    given = {"direction": "minimize", "objective": "w/100 + 5*(calls - fast)/calls", "seed": 0}
    path = tmp_path / "study.db"
    steps(gpovs.Study(LINE, storage=path, **given), 2)
    resumed, whole = steps(gpovs.Study.load(path), 1), steps(gpovs.Study(LINE, **given), 3)
    assert resumed.history.equals(whole.history)


def test_a_trade_off_shows_a_ratio_in_its_own_units():
    result = gpovs.tradeoff(day, PLANS, maximize="100*fast/calls", minimize="w", budget=100, seed=0)
    table = result.frontier
    assert list(table.w) == [2, 8, 14]
    widths = table["100*fast/calls_high"] - table["100*fast/calls_low"]
    assert (abs(table["100*fast/calls"] - 100 * service(table)) < widths).all()
    assert widths.max() < 25


def test_a_guarantee_says_that_it_is_approximate():
    result = gpovs.confirm(day, best_service(budget=40), delta=0.03)
    assert result.best == {"w": 14}
    assert "ratio of means, so this is approximate" in result.guarantee
    assert "outcome_range" not in str(result)
    with pytest.raises(gpovs.GpovsError, match="neither outcome_range="):
        best_service(delta=0.03, outcome_range=(0, 1))


def test_a_decision_with_no_denominator_is_not_taken_for_a_ratio_of_zero():
    def shop(x, rng):
        return {"cost": 30 + 5 * x["w"], "served": min(x["w"], rng.poisson(10))}

    given = {"objective": "cost/served", "budget": 40, "seed": 0}
    plans = [{"w": 0}, *PLANS]
    result = gpovs.select_best(shop, plans, direction="minimize", **given)
    assert result.best["w"] in (8, 14)
    assert result.ranking.sample_mean.isna().sum() == 1
    result = gpovs.select_best(shop, plans, direction="maximize", **given)
    assert "The denominator of cost / served was 0 in every replication" in str(result)
    with pytest.raises(gpovs.GpovsError, match="denominator of cost / served is negative"):
        gpovs.select_best(shop, [{"w": -1}, *PLANS], direction="minimize", **given)


ROSTER = gpovs.Lattice({"staff": gpovs.Array(3, (0, 9))})


@pytest.mark.parametrize(
    ("text", "stated", "parts", "value"),
    [
        ("sum(fast)/sum(calls)", [], 1, 9 / 20),
        ("100*sum(fast)/sum(calls)", ["fast"], 3, 45),
        ("sum(fast)/sum(calls)", ["fast", "calls"], 1, 9 / 20),
        ("sum(fast/calls) - 2*fast[0]/calls[2]", ["fast"], 4, 1 / 4 + 8 / 16 - 2 / 16),
    ],
)
def test_ratios_keep_their_items_where_those_have_inputs(text, stated, parts, value):
    outputs = {"fast": [1, 0, 8], "calls": [4, 0, 16]}
    goal = Goal(ROSTER, objective=text, depends_on=dict.fromkeys(stated, "2*staff"))
    reader = goal.reader(outputs)
    assert reader.read([1, 2, 3], outputs)[0] == pytest.approx(value)
    assert reader.part_count == parts
    inputs = reader.dependence.of_outputs([*goal.ratios][:1], reader.layout)
    assert (inputs.formulas[0].text if inputs else None) == ("2*staff" if parts > 1 else None)


@pytest.mark.rough
def test_a_model_of_a_ratios_items_can_be_stored():
    def hours(x, rng):
        calls = rng.poisson([10, 0, 30])
        return {"calls": calls, "fast": np.minimum(calls, 4 * x["staff"])}

    goal = {"objective": "sum(fast)/sum(calls)", "depends_on": {"fast": "staff"}}
    study = gpovs.Study(ROSTER, direction="maximize", seed=0, **goal)
    for job in study.ask(12):
        study.tell(job, hours(job.x, job.rng))
    model, X = study.result().model, ROSTER.points()[::97]
    assert model.has_items
    again = model_from_record(model_to_record(model), ROSTER)
    np.testing.assert_allclose(again.promise(X).detach(), model.promise(X).detach(), rtol=1e-6)


def test_a_ratio_is_linearized_about_the_demand_at_its_own_point():
    rng, X = np.random.default_rng(0), LINE.points().repeat(3, 1)
    demand = 20 + 20 * X[:, 0].numpy()
    outputs = [{"calls": calls, "fast": rng.binomial(calls, 0.7)} for calls in rng.poisson(demand)]
    reader, ones = Goal(LINE, objective="fast/calls").reader(outputs[0]), 1 + 0 * X[:, 0]
    seen = Replications(X, ones, 0 * ones, 0 * ones, -ones, outputs)
    values = Tangents().renewed(reader, seen).applied(seen).means.numpy()
    # With the mean demand of all points, the errors would be a tenth to twice their true size.
    errors = np.array([each["fast"] - 0.7 * each["calls"] for each in outputs]) / demand
    assert np.std(values - 0.7 - errors) < 0.25 * errors.std()
