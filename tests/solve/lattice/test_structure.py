"""Studies of arrays whose structure is stated, against exact means."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.optimize import milp
from scipy.stats import poisson

import gpovs
from gpovs import Array, Lattice, Study
from gpovs.policies.lattice.programme import Programme
from tests.effort import in_audit, sized

CALLS, COVER = np.array([20, 45, 70, 80, 60, 75, 50, 30]), np.eye(8) + np.eye(8, k=-1)
ROSTERS = Lattice({"staff": Array(8, (0, 30))}, constants={"cover": COVER})
STRUCTURE = {"depends_on": {"backlog": "cover @ staff"}}
GOAL = {"objective": "sum(staff)", "subject_to": "backlog <= 3", **STRUCTURE}
GENEROUS, ERLANG = ({"staff": np.array([7, 7, 12, 10, 8, 13, 3, 7]) + more} for more in (1, 0))


def desk(x, rng):
    return {"backlog": (rng.poisson(CALLS) - 4 * COVER @ x["staff"]).clip(min=0)}


def backlog_with(duty):
    counts = np.arange(200)[:, None]
    return ((counts - 4 * duty).clip(min=0) * poisson.pmf(counts, CALLS)).sum(axis=0)


def backlog(x):
    return backlog_with(COVER @ x["staff"])


NEEDED = sum(backlog_with(duty) > 3 for duty in range(40))
FEWEST = milp(np.ones(8), constraints=(COVER, NEEDED, np.inf), integrality=1).fun

WANTED = np.array([3, 7, 5, 9, 2, 6])
STORE = Lattice({"s": Array(list("abcdef"), (0, 12))})


def store(x, rng):
    return {"cost": rng.normal(5 + (x["s"] - WANTED) ** 2), "use": rng.normal(x["s"])}


def excess(x):
    return ((x["s"] - WANTED) ** 2).sum()


@pytest.fixture(scope="module")
def roster():
    options = {"baseline": GENEROUS, "start": [ERLANG]}
    return gpovs.minimize(desk, ROSTERS, **GOAL, **options, budget=80, seed=0)


def test_a_roster_is_feasible_near_the_least_cost_and_was_itself_simulated(roster):
    assert roster.feasible
    assert backlog(roster.best).max() <= 3
    assert FEWEST <= roster.mean <= FEWEST + 4
    assert roster.mean - FEWEST <= roster.gap_bound < 10
    assert (roster.history.iloc[:, :8] == roster.best["staff"]).all(axis=1).sum() >= 2


def test_plans_to_start_from_are_simulated_first(roster):
    assert roster.history.iloc[:2, :8].to_numpy().tolist() == [
        GENEROUS["staff"].tolist(),
        ERLANG["staff"].tolist(),
    ]


@torch.no_grad()
def test_the_programme_finds_the_cheapest_plan_that_the_model_passes(roster):
    model = roster.view.setup.signed(roster.belief)
    centre = np.array(GENEROUS["staff"], float)
    programme = Programme(ROSTERS, model, centre, np.random.default_rng(0))
    found = torch.tensor(programme.with_safety(model.promise, [0.0]))
    found = found[(model.scores(found) > -0.5).all(dim=0)]
    # The fewest on duty in each hour that the model's own mean passes, found one hour at a time.
    plans = torch.tensor(np.linalg.solve(COVER, np.ones((8, 1)) * np.arange(40)).T)
    needed = 40 - (model.scores(plans) > 0).flip(1).cumprod(dim=1).sum(dim=1)
    least = milp(np.ones(8), constraints=(COVER, needed.numpy(), np.inf), integrality=1).fun
    assert least - 1 <= found.sum(dim=1).min() <= least


@pytest.mark.parametrize("stated", [True, *in_audit(False)])
def test_more_staff_are_not_shown_as_worse(roster, stated):
    if stated:
        result, more = roster, {"staff": roster.best["staff"] + 6}
    else:
        space = Lattice({f"s{i}": (0, 30) for i in range(8)})
        goal = {"objective": " + ".join(space.names), "subject_to": "backlog <= 3"}
        result = gpovs.minimize(
            lambda x, rng: desk({"staff": list(x.values())}, rng), space, **goal, budget=100, seed=0
        )
        more = {name: min(count + 6, 30) for name, count in result.best.items()}
    before, after = (result.estimate(x).drop("objective") for x in (result.best, more))
    # Where the bound is the answer's own, the two differ only by rounding.
    assert (after <= before + 1e-9).all(axis=None)
    assert after.high.max() < 3


def test_confirm_tries_cheaper_and_included_plans_and_judges_only_those_it_ran(roster):
    closing = gpovs.confirm(desk, roster, include=[GENEROUS], tolerance=1.0)
    table = closing.ranking
    costs = table.iloc[:, :8].sum(axis=1)
    assert closing.guarantee
    assert backlog(closing.best).max() <= 3 + 1
    assert costs.min() < roster.mean
    (unrun,) = table[costs == GENEROUS["staff"].sum()].itertuples()
    assert unrun.sample_count == 0
    assert unrun.feasible is pd.NA
    assert np.isnan(unrun.probability_feasible)


def test_a_check_that_is_cut_short_on_a_close_call_still_has_an_answer():
    means = {"cheap": 3.0, "dear": 0.0}
    result = gpovs.select_best(
        lambda x, rng: {"wait": rng.normal(means[x])},
        list(means),
        direction="minimize",
        objective=lambda x: len(means) - means[x],
        subject_to="wait <= 3",
        tolerance=0.05,
        budget=400,
        seed=0,
    )
    assert (result.best, result.feasible, result.guarantee) == ("dear", True, None)


def test_an_output_as_long_as_an_array_is_modelled_item_to_item(tmp_path):
    result = gpovs.minimize(store, STORE, objective="sum(cost)", budget=30, seed=0)
    assert excess(result.best) <= 1
    assert abs(result.mean - 30 - excess(result.best)) < np.ptp(result.interval)
    gpovs.save_model(result.model, tmp_path / "model.json")
    X = (12 * torch.rand(3, 2, 6).double()).requires_grad_()
    means = result.model.posterior(X).mean
    torch.testing.assert_close(gpovs.load_model(tmp_path / "model.json").posterior(X).mean, means)
    (slopes,), step = torch.autograd.grad(means.sum(), X), 1e-5 * torch.eye(6).double()[2]
    ends = [result.model.posterior(X + sign * step).mean[..., 0] for sign in (1, -1)]
    torch.testing.assert_close(slopes[..., 2], (ends[0] - ends[1]) / 2e-5, rtol=1e-3, atol=1e-3)


def test_a_limit_on_a_sum_is_shared_out_among_the_items():
    goal = {"objective": "-sum(cost)", "subject_to": "sum(use) <= 26.5"}
    result = gpovs.maximize(store, STORE, **goal, budget=sized(24, 40), seed=0)
    # The best gives up one of each of the six, or two of one if it must be surer.
    assert result.feasible
    assert result.best["s"].sum() <= 26
    assert excess(result.best) <= 12


def test_plans_retreat_from_a_penalty_beside_the_best():
    def simulate(x, rng):
        return {"cost": np.where(x["s"] < 2, 1e6, store(x, rng)["cost"])}

    result = gpovs.minimize(simulate, STORE, objective="sum(cost)", budget=sized(28, 60), seed=0)
    assert excess(result.best) <= 4


@pytest.mark.audit
def test_a_programmes_first_good_plans_do_not_make_the_design_look_like_penalties():
    wanted = np.arange(20, 50)

    def simulate(x, rng):
        return {"cost": rng.normal(100 + (x["s"] - wanted) ** 2, 0.1)}

    space = Lattice({"s": Array(30, (0, 60))})
    result = gpovs.minimize(simulate, space, objective="sum(cost)", budget=28, seed=0)
    assert not any("left out" in note for note in result.notes)


@pytest.mark.audit
def test_items_may_follow_labels():
    space = Lattice({"s": Array(6, (0, 12)), "rule": Array(6, ["fifo", "lifo", "edd"])})
    rules = np.array(["fifo", "lifo", "edd"] * 2)

    def simulate(x, rng):
        return {"cost": store(x, rng)["cost"] + 3 * (x["rule"] != rules)}

    result = gpovs.minimize(simulate, space, objective="sum(cost)", budget=40, seed=0)
    assert excess(result.best) + 3 * (result.best["rule"] != rules).sum() <= 2


def test_a_trade_off_of_items_is_near_the_true_frontier_with_honest_intervals():
    aims = ["sum(staff)", "sum(backlog)"]
    table = gpovs.tradeoff(
        desk, ROSTERS, minimize=aims, **STRUCTURE, budget=sized(24, 60), seed=0
    ).frontier
    true = np.array([backlog({"staff": row}).sum() for row in table.iloc[:, :8].to_numpy()])
    low, high = table["sum(backlog)_low"], table["sum(backlog)_high"]
    assert ((low <= true + 1e-6) & (true <= high)).mean() >= 0.8
    assert low.min() >= 0
    # The fewest that hold each hour to 3 leave about 15 in all.
    assert true[table["sum(staff)"] <= FEWEST + 6].min() < 15


@pytest.mark.parametrize("driver", ["data", *in_audit("ask and tell", "failures", "0/1")])
@pytest.mark.rough
def test_structure_works_with(driver):
    goal, rng = dict(GOAL), np.random.default_rng(0)

    def simulate(x, rng):
        if driver == "failures" and x["staff"][0] < 3:
            raise RuntimeError("No one opened up.")
        return {"backlog": desk(x, rng)["backlog"] > 0} if driver == "0/1" else desk(x, rng)

    if driver == "data":
        plans = [{"staff": each} for each in rng.integers(4, 16, (30, 8))]
        goal["data"] = pd.DataFrame([x | desk(x, rng) for x in plans])
    if driver == "0/1":
        goal["subject_to"] = "backlog <= 0.4"
    study = Study(ROSTERS, direction="minimize", **goal, seed=0)
    if driver == "ask and tell":
        for job in (job for _ in range(15) for job in study.ask(4)):
            study.tell(job, simulate(job.x, job.rng))
    result = study.run(simulate, budget=sized(8, 20) if driver == "data" else 50)
    assert result.feasible
    assert result.mean <= FEWEST + 12
    if driver == "0/1":
        assert poisson.sf(4 * COVER @ result.best["staff"], CALLS).max() <= 0.4
    else:
        # Near the limit, an hour's estimate has a standard error of about 0.75.
        assert backlog(result.best).max() <= 3 + 2 * 0.75


def test_a_report_begins_with_the_plan_against_todays_and_checks_the_limits_model(roster, tmp_path):
    gpovs.report.write_report(roster, tmp_path / "report.html")
    first, rest = (tmp_path / "report.html").read_text("utf-8").split("For the analyst")
    for item, levels in enumerate(zip(roster.best["staff"], GENEROUS["staff"], strict=True)):
        assert "<td>{}</td><td>{}</td><td>{}</td>".format(item, *levels) in first
    assert f"That saves {GENEROUS['staff'].sum() - roster.best['staff'].sum()}, or " in first
    assert 'alt="cover @ staff by period or item"' in first
    # An hour whose mean backlog is near the limit varies by 2 to 5 from day to day.
    assert 1.5 < float(first.split("± ")[1].split("<")[0]) < 6
    assert 'alt="backlog results against their predictions"' in rest
