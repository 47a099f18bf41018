"""Lattices of six axes and more, whose means are known."""

import numpy as np
import pandas as pd
import pytest

import gpovs
from gpovs import Lattice, Study
from gpovs.models import LatticeGP
from gpovs.report import write_report
from tests.effort import in_audit, sized

AXES = {f"x{i}": (0, 15) for i in range(7)}
SPACE, BEST = Lattice(AXES), np.array([3, 12, 5, 9, 2, 13, 6])


def levels(x):
    return np.array([x[name] for name in AXES])


def means(x):
    return 5 + (levels(x) - BEST) ** 2 / 4


def simulate(x, rng):
    parts = rng.normal(means(x), 0.2)
    wait = BEST / (levels(x) + 0.5) * rng.gamma(400, 1 / 400, 7)
    return {"cost": parts.sum(), "parts": parts, "wait": wait[:3]}


def gap(x):
    return means(x).sum() - 35


@pytest.fixture(scope="module")
def totals():
    return gpovs.minimize(simulate, SPACE, output="cost", budget=80, seed=0)


def test_totals_lead_near_the_best_with_a_tried_answer_and_an_honest_interval(totals):
    # The best of the obvious plans is 28 off.
    assert gap(totals.best) < 3
    assert totals.sample_count >= 1
    low, high = totals.interval
    assert abs(totals.mean - 35 - gap(totals.best)) < high - low < 6
    assert totals.history[list(AXES)].iloc[:2].values.tolist() == [[8] * 7, [15] * 7]


def test_the_results_model_is_a_lattice_gp_in_the_users_sign(totals):
    assert isinstance(totals.model, LatticeGP)
    mean = totals.model.posterior(totals.conclusion.X[:1]).mean.item()
    assert mean == pytest.approx(35 + gap(totals.best), abs=2)


def test_parts_find_the_best_under_a_fixed_total_and_beat_the_baseline():
    space = Lattice(AXES, constraints=" + ".join(AXES) + " == 57")
    today = dict(zip(AXES, [9, 8, 8, 8, 8, 8, 8], strict=True))
    options = {"objective": "-sum(parts)", "baseline": today, "budget": sized(28, 40), "seed": 0}
    result = gpovs.maximize(simulate, space, **options)
    # Each level is one above its own best.
    assert gap(result.best) <= 7 / 4 + 1
    assert result.improvement.mean == pytest.approx(gap(today) - gap(result.best), abs=1.5)
    assert (result.history[list(AXES)].sum(axis=1) == 57).all()
    assert "each part" in str(result)
    alone = result.model.total.interval(result.conclusion.X[:1], 0.95)
    assert result.interval[0] <= alone[0] < alone[1] <= result.interval[1]


def test_limits_work_on_a_lattice_that_cannot_be_listed(tmp_path):
    options = {"objective": " + ".join(AXES), "subject_to": "wait <= 1.2", "budget": 45, "seed": 0}
    result = gpovs.minimize(simulate, SPACE, **options)
    assert result.feasible
    assert (BEST / (levels(result.best) + 0.5))[:3].max() <= 1.2 + 1e-9
    assert result.mean <= (2 + 10 + 4) + 3
    write_report(result, tmp_path / "plan.html")
    assert "the rest as in the answer" in (tmp_path / "plan.html").read_text("utf-8")


@pytest.mark.audit
def test_a_trade_off_works_there_too():
    total = " + ".join(AXES)
    table = gpovs.tradeoff(simulate, SPACE, minimize=[total, "cost"], budget=45, seed=0).frontier
    true = np.array([gap(x) for x in table.to_dict("records")])
    # With 25 in all, the least gap is about 23; the obvious plan near there has 52.
    assert true[table[total] <= 25].min() < 40
    assert true.min() < 10


@pytest.mark.rough
def test_a_study_that_is_resumed_equals_one_that_ran_through(tmp_path):
    def run(**options):
        study = Study(SPACE, direction="minimize", output="cost", seed=3, storage=tmp_path / "a.db")
        return study.run(simulate, budget=20, **options)

    run(callback=lambda study: study.view.told >= 16)
    whole = gpovs.minimize(simulate, SPACE, output="cost", budget=20, seed=3)
    pd.testing.assert_frame_equal(run().history, whole.history)
    assert Study.load(tmp_path / "a.db").result().interval == whole.interval


def test_past_runs_take_the_place_of_the_starting_design(totals):
    past = totals.history[[*AXES, "cost"]]
    result = gpovs.minimize(simulate, SPACE, output="cost", data=past, budget=6, seed=0)
    assert gap(result.best) < 3


@pytest.mark.rough
@pytest.mark.parametrize(
    "outcome",
    [
        lambda x, rng: 1.0,
        lambda x, rng: 1e-9 * gap(x),
        lambda x, rng: float(rng.random() < 1 / (1 + gap(x))),
        lambda x, rng: np.nan if x["x0"] > 11 else 1e9 + gap(x) + rng.normal(),
    ],
)
def test_awkward_outcomes_give_a_finite_answer(outcome):
    result = gpovs.minimize(outcome, SPACE, budget=18, seed=0)
    assert result.best in SPACE
    assert result.interval[0] <= result.mean <= result.interval[1]


def test_labels_workers_and_a_cost_of_replications():
    space = Lattice({**dict.fromkeys("abcde", (0, 1)), "kind": ["red", "green", "blue"]})

    def priced(x, rng):
        return (
            x["a"] - x["b"] + x["c"] - x["d"] + x["e"] - (x["kind"] == "green") + rng.normal(0, 0.1)
        )

    study = Study(
        space, direction="minimize", policy=gpovs.policies.KnowledgeGradient(cost=0.01), seed=0
    )
    for job in study.ask(20):
        study.tell(job, priced(job.x, job.rng))
    result = study.run(priced, budget=200)
    assert result.best == {"a": 0, "b": 1, "c": 0, "d": 1, "e": 0, "kind": "green"}
    assert result.replications < 100


@pytest.mark.rough
def test_a_long_study_pools_its_later_replications(monkeypatch):
    monkeypatch.setattr("gpovs.constants.MOST_SHARED_ROWS", 24)
    result = gpovs.minimize(simulate, SPACE, output="cost", budget=sized(70, 200), seed=0)
    # A row is a point on a shared stream, or all of a point's replications on its own streams.
    errors, history = result.model.likelihood, result.history
    shared = int((errors.streams >= 0).sum())
    assert 24 <= shared < 24 + 8
    assert (
        len(errors.rows)
        == shared + len(history[shared:].drop_duplicates(list(AXES)))
        < len(history)
    )
    assert gap(result.best) < sized(6, 3)


@pytest.mark.audit
def test_a_simulated_objective_goes_with_limits_and_can_be_confirmed():
    options = {
        "objective": "sum(parts)",
        "subject_to": "wait[0] <= 0.6",
        "budget": 40,
        "seed": 0,
    }
    result = gpovs.minimize(simulate, SPACE, **options)
    assert result.best["x0"] >= 5
    assert gap(result.best) < 6
    assert gpovs.confirm(simulate, result, delta=1, tolerance=0.05, finalists=2).feasible


def test_its_report_and_its_model_serve_as_on_few_axes(totals, tmp_path):
    write_report(totals, tmp_path / "plan.html")
    assert "Hyperparameter" in (tmp_path / "plan.html").read_text("utf-8")
    gpovs.save_model(totals.model, tmp_path / "model.json")
    again = gpovs.minimize(simulate, SPACE, output="cost", model=totals.model, budget=2, seed=1)
    assert again.model.observations.counts.sum() == 82


@pytest.mark.rough
def test_ask_and_tell_searches_as_widely_as_a_budget_does():
    study = Study(SPACE, direction="minimize", output="cost", seed=1)
    for _ in range(6):
        for job in study.ask(10):
            study.tell(job, simulate(job.x, job.rng))
    assert len(study.history.drop_duplicates(list(AXES))) > 45
    assert gap(study.result().best) < 5


def test_a_cost_that_nothing_is_worth_ends_the_run_after_its_design_and_a_test_of_the_leader():
    assert gpovs.minimize(simulate, SPACE, output="cost", cost=1e6, seed=0).replications == 14 + 2


def test_a_rate_gets_an_interval_between_zero_and_one():
    result = gpovs.maximize(lambda x, rng: float(rng.random() < 0.97), SPACE, budget=40, seed=0)
    assert 0 <= result.interval[0] < 0.97 < result.interval[1] <= 1


@pytest.mark.rough
@pytest.mark.parametrize("sign", [1, -1])
def test_no_more_can_be_gained_than_the_outcomes_range_leaves(sign):
    def rate(x, rng):
        return float(rng.random() < 0.1 + x["x0"] / 50)

    def cost(x, rng):
        return rng.lognormal(x["x0"] / 10, 1.5)

    solve, simulate, end = (gpovs.maximize, rate, 1) if sign > 0 else (gpovs.minimize, cost, 0)
    result = solve(simulate, SPACE, budget=24, seed=0)
    worse, better = result.interval[::sign]
    assert 0 < result.gap_bound <= sign * (end - worse)
    assert sign * (end - better) >= 0


@pytest.mark.rough
@pytest.mark.parametrize(
    ("levels", "axes"),
    [([True, False], 6), (list("abc"), 6), (list("abc"), 2), *in_audit(([True, False], 2))],
)
def test_labels_alone_work_under_a_limit(levels, axes):
    def labelled(x, rng):
        ranks = [levels.index(each) for each in x.values()]
        return {"c": rng.normal(sum(ranks), 0.1), "w": rng.normal(ranks[0] == 0, 0.1)}

    space = Lattice(dict.fromkeys("abcdef"[:axes], levels))
    result = gpovs.minimize(
        labelled,
        space,
        output="c",
        subject_to=np.array(["w <= 0.5", "c <= 99"]),
        budget=34,
        seed=0,
    )
    assert list(result.best.values()) == [levels[1], *[levels[0]] * (axes - 1)]


@pytest.mark.rough
def test_a_study_that_is_loaded_without_its_function_gives_a_tried_answer(tmp_path):
    goal = {"objective": lambda x: sum(x.values()), "subject_to": "wait <= 1.2"}
    ran = gpovs.minimize(simulate, SPACE, budget=18, seed=0, storage=tmp_path / "a.db", **goal)
    assert Study.load(tmp_path / "a.db").result().best == ran.best


def test_over_64_axes_that_are_mostly_fixed():
    space = Lattice({**{f"k{i}": [3] for i in range(70)}, "a": (0, 9), "b": (0, 9)})
    assert len(np.unique(space.design(12, np.random.default_rng(0)), axis=0)) == 12
