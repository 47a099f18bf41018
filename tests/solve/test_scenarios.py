"""Goals under scenarios, on problems whose means have closed forms."""

import numpy as np
import pytest
import torch
from scipy.special import ndtr

import gpovs
from gpovs import Array, GpovsError, Lattice, Scenarios, Study
from gpovs.policies import Robust
from tests.effort import in_audit, sized

# Each hour's worst forecast is another, and the last is never the worst.
LOADS = {"early": [9.3, 5.0, 3.0], "late": [4.0, 7.4, 6.3], "quiet": [1.0, 1.0, 1.0]}
HOURS = ["08:00", "09:00", "10:00"]
DESK = Lattice({"staff": Array(HOURS, (0, 15))})
GOAL = {"objective": "sum(staff)", "subject_to": {"Spare": "spare >= 0"}}


def desk(x, forecast, rng):
    return {"spare": dict(zip(HOURS, rng.normal(x["staff"] - LOADS[forecast], 0.3), strict=True))}


def select(simulate, space, scenarios, budget, **options):
    given = {"direction": "minimize", "budget": budget, "seed": 0} | options
    return gpovs.select_robust(simulate, space, scenarios, **given)


@pytest.fixture(scope="module")
def roster(tmp_path_factory):
    path = tmp_path_factory.mktemp("roster") / "study.db"
    plans = {"baseline": {"staff": [12, 12, 6]}, "start": [{"staff": [11, 9, 8]}]}
    given = GOAL | plans | {"depends_on": {"spare": "staff"}, "storage": path}
    return select(desk, DESK, list(LOADS), 70, **given), path


def test_the_limits_hold_under_every_scenario_and_say_which_binds(roster):
    result, _ = roster
    assert result.best["staff"].tolist() == [10, 8, 7]
    assert result.feasible
    assert result.limits.scenario.tolist() == ["early", "late", "late"]
    # Each is a mean of ten or more replications, whose deviation is 0.3.
    assert result.limits["mean"].tolist() == pytest.approx([0.7, 0.6, 0.7], abs=0.3)
    assert "'late' is the worst for 2 of 3" in str(result)


def test_the_probability_is_the_product_over_scenarios_and_items(roster):
    result, _ = roster
    plan = np.array([[10.0, 7.0, 7.0]])
    pairs = torch.from_numpy(result.of_pairs.space.points_of(plan))
    with torch.no_grad():
        each, together = result.model.scores(pairs), result.belief.chances(torch.from_numpy(plan))
    assert together.item() == pytest.approx(ndtr(each.numpy()).prod(), rel=1e-4)
    assert together < 0.2


def test_a_scenario_that_never_binds_is_left_alone(roster):
    later = roster[0].history.scenario[25:]
    assert (later == "quiet").mean() < 0.1 < (later == "early").mean()


def test_the_users_plans_run_under_each_scenario_and_the_baseline_is_judged(roster):
    result, _ = roster
    for plan in ([12, 12, 6], [11, 9, 8]):
        rows = (result.history.filter(like="staff") == plan).all(axis=1)
        assert set(result.history.scenario[rows]) == set(LOADS)
    assert result.improvement.mean == 5
    today = result.limit_table(torch.tensor([[12.0, 12.0, 6.0]]).double())
    assert (today.chance > 0.5).tolist() == [True, True, False]


def test_outputs_are_estimated_under_each_scenario(roster):
    found = roster[0].outputs["mean"]
    assert found["late", "spare[0]"] == pytest.approx(6, abs=0.5)
    assert found["early", "spare[0]"] == pytest.approx(0.7, abs=0.3)


def test_it_is_stored_and_reported(roster, tmp_path):
    result, path = roster
    assert str(Study.load(path).result()) == str(result)
    gpovs.report.write_report(result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    for words in ("Binding scenario", "What each limit costs", "saves 5, or 17%, of today"):
        assert words in page


def bowls(x, centre, rng):
    return {"cost": rng.normal((x["level"] - centre) ** 2, 1.0)}


@pytest.mark.parametrize("weights", [None, *in_audit([3, 1])])
def test_a_sum_of_items_is_worth_its_worst_case_or_its_average(weights):
    space, centres = Lattice({"level": Array(6, (0, 20))}), [6, 14]
    result = select(
        bowls,
        space,
        centres,
        sized(36, 60),
        objective="sum(cost)",
        policy=Robust(weights=weights),
        baseline={"level": [3] * 6},
    )

    def worth(levels):
        costs = [np.square(levels - centre).sum() for centre in centres]
        return max(costs) if weights is None else np.average(costs, weights=weights)

    # The other question's answer, all 10 or all 8, is 25% or more above this one's least.
    assert worth(result.best["level"]) <= 1.15 * worth(np.full(6, 8 if weights else 10))
    assert result.interval[0] <= worth(result.best["level"]) <= result.interval[1]
    gain = worth(np.full(6, 3)) - worth(result.best["level"])
    assert result.improvement.mean == pytest.approx(gain, rel=0.1)


def test_a_list_takes_a_ratio_and_a_simulated_objective():
    def shop(stock, rate, rng):
        demand = rng.poisson(rate)
        return {"sold": min(demand, stock), "demand": demand, "left": max(stock - demand, 0)}

    # Under the rate 110, a stock of 100 sells 90% of the demand, and one of 115 sells 98%.
    goal = {"objective": "left", "subject_to": "sold / demand >= 0.95"}
    result = select(shop, [85, 100, 115, 130], [90, 110], 120, **goal)
    assert (result.best, result.worst_scenario) == (115, 90)
    assert result.interval[0] <= 25 <= result.interval[1]
    ((mean, scenario),) = result.limits[["mean", "scenario"]].to_numpy()
    assert (mean, scenario) == (pytest.approx(0.98, abs=0.02), 110)


@pytest.mark.rough
def test_a_decision_that_fails_under_one_scenario_is_not_chosen():
    def fragile(x, load, rng):
        if load == 2 and x["n"] < 6:
            raise OverflowError("the queue is full")
        return {"spare": rng.normal(x["n"] - load - 0.5, 0.1)}

    goal = {"objective": lambda x: x["n"], "subject_to": "spare >= 0", "retries": 0}
    assert select(fragile, Lattice({"n": (0, 12)}), [1, 2], 40, **goal).best["n"] in (6, 7)


@pytest.mark.rough
def test_pending_jobs_spread_over_the_scenarios():
    study = Study(Scenarios(DESK, list(LOADS)), direction="minimize", seed=0, **GOAL)
    for _ in range(3):
        jobs = study.ask(8)
        for job in jobs:
            study.tell(job, desk(*job.x, job.rng))
    assert {"early", "late"} <= {job.x[1] for job in jobs}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"policy": "mkg"}, "cannot handle limits"),
        ({"policy": Robust(weights=[1, 1])}, "2 weights for 3 scenarios"),
        ({"baseline": {"staff": [1, 2]}}, "baseline cannot be simulated"),
    ],
)
def test_bad_input_is_refused_at_once(options, words):
    with pytest.raises(GpovsError, match=words):
        select(None, DESK, list(LOADS), 10, **GOAL | options)


def test_a_list_under_scenarios_refuses_a_gap_tolerance_that_could_never_stop_it():
    with pytest.raises(GpovsError, match="gap_tolerance= would never"):
        select(lambda x, s, rng: rng.normal(x * s), [1, 2, 3], [1, 2], 40, gap_tolerance=50)


def test_a_ratio_objective_is_one_of_means_under_each_scenario():
    def desk(plan, season, rng):
        busy = rng.random() < 0.5
        calls = rng.poisson(900 if busy else 100)
        return {"lost": rng.binomial(calls, shares[plan][season][busy]), "calls": calls}

    # The shares lost on quiet and on busy days. By the mean of daily ratios, "fixed" would win.
    shares = {
        "fixed": {"summer": (0.0, 0.1), "winter": (0.0, 0.3)},
        "flexible": {"summer": (0.3, 0.1), "winter": (0.4, 0.15)},
    }
    result = select(desk, list(shares), ["summer", "winter"], 120, objective="lost / calls")
    assert (result.best, result.worst_scenario) == ("flexible", "winter")
    assert result.interval[0] <= 0.1 * 0.4 + 0.9 * 0.15 <= result.interval[1] < 0.24
