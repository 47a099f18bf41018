"""Studies whose limits are ratios, chances and percentiles, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import poisson

import gpovs
from gpovs import Lattice, Study
from gpovs.models.lattice.responses import _with_misfit
from gpovs.study.results.percentiles import percentile_estimate
from tests.effort import in_audit, sized

STOCKS, AGENTS = Lattice({"stock": (80, 140)}), Lattice({"agents": (1, 12)})


def shop(x, rng):
    demand = rng.poisson(100, 30)
    return {"served": demand.clip(max=x["stock"]).sum(), "demand": demand.sum()}


def fill_rate(stock):
    return poisson.sf(np.arange(stock), 100).sum() / 100


def desk(x, rng):
    """A busy day has three times the callers, and each waits twice as long."""
    busy = rng.random() < 0.5
    waits = rng.exponential((1 + busy) * 60 / x["agents"], rng.poisson(20 + 40 * busy))
    return {"waits": waits, "first": rng.exponential(60 / x["agents"])}


def share_over(seconds, agents):
    return 0.25 * math.exp(-seconds * agents / 60) + 0.75 * math.exp(-seconds * agents / 120)


def near(row, truth):
    """Within the interval's width of the estimate, which is about four standard errors."""
    return abs(row["mean"] - truth) < row.high - row.low


@pytest.mark.parametrize("limit", ["served / demand >= 0.98", "served >= 0.98*demand"])
@pytest.mark.rough
def test_a_fill_rate_is_shown_as_one_however_it_is_written(limit):
    result = gpovs.minimize(
        shop, STOCKS, objective="stock", subject_to=limit, budget=sized(16, 25), seed=0
    )
    row, truth = result.limits.loc["served / demand >= 0.98", ""], fill_rate(result.best["stock"])
    assert 0.98 <= truth < 0.99
    assert near(row, truth)
    assert row.high - row.low < 0.015
    assert (row.bound, row.probability) == (0.98, pytest.approx(result.probability_feasible))
    assert "served / demand >= 0.98: estimated 0.98" in str(result)
    assert ("served - 0.98 * demand" in result.outputs.index) == ("*" in limit)


def test_a_pooled_percentile_is_that_of_all_callers_and_survives_storage(tmp_path):
    goal = {"objective": "agents", "subject_to": {"Long waits": "quantile(pool(waits), 0.9) <= 45"}}
    result = gpovs.minimize(
        desk, AGENTS, **goal, budget=sized(24, 40), seed=0, storage=tmp_path / "run.db"
    )
    row, agents = result.limits.loc["Long waits", ""], result.best["agents"]
    # Five agents meet the mean of the daily percentiles, at 41 s, but not the pooled one.
    assert share_over(45, 5) > 0.1 > share_over(45, 6)
    assert agents in (6, 7)
    assert share_over(row.high, agents) < 0.1 < share_over(row.low, agents)
    assert row.high - row.low < 20
    assert "Long waits: estimated" in str(result)
    assert str(Study.load(tmp_path / "run.db").result()) == str(result)

    result.history.to_csv(tmp_path / "runs.csv")
    again = gpovs.minimize(desk, AGENTS, **goal, data=tmp_path / "runs.csv", budget=2, seed=0)
    assert near(again.limits.loc["Long waits", ""], row["mean"] * agents / again.best["agents"])

    closing = gpovs.confirm(desk, result, tolerance=0.02, finalists=3)
    assert share_over(45, closing.best["agents"]) < 0.12
    assert "0.02 for the share of pool(waits) over its bound" in closing.guarantee


def test_chances_and_percentiles_across_replications_in_a_list():
    limits = {"Slow": "chance(first > 30) <= 0.3", "Median": "quantile(first, 0.5) >= 2"}
    result = gpovs.select_best(
        desk,
        [{"agents": 1}, {"agents": 5}, {"agents": 60}],
        direction="minimize",
        objective="agents",
        subject_to=limits,
        budget=sized(80, 150),
        seed=0,
    )
    assert result.best == {"agents": 5}
    assert near(result.limits.loc["Slow", ""], math.exp(-30 / 12))
    assert near(result.limits.loc["Median", ""], 12 * math.log(2))


@pytest.mark.rough
def test_a_period_with_no_demand_meets_its_limit_and_periods_keep_their_names(tmp_path):
    means = pd.Series({"night": 0, "morning": 30, "evening": 50})

    def simulate(x, rng):
        calls = means.map(rng.poisson)
        return {"lost": dict((calls - 8 * x["agents"]).clip(lower=0)), "calls": calls}

    goal = {"objective": "agents", "subject_to": {"Lost": "lost / calls <= 0.05"}}
    result = gpovs.minimize(
        simulate, AGENTS, **goal, budget=sized(20, 30), seed=0, storage=tmp_path / "a.db"
    )
    table, agents = result.limits.loc["Lost"], result.best["agents"]
    truth = poisson.sf(np.arange(8 * agents, 200), 50).sum() / 50
    # Seven are the fewest that meet it.
    assert result.feasible
    assert 7 <= agents <= 9
    assert table.index.tolist() == ["night", "morning", "evening"]
    assert table.probability["night"] == 1
    assert near(table.loc["evening"], truth)
    assert "Lost: evening is the tightest of 3" in str(result)
    assert str(Study.load(tmp_path / "a.db").result()) == str(result)
    gpovs.report.write_report(result, tmp_path / "report.html")
    assert "lost[evening] / calls[evening]" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("bound", [30, 44, 47, 60])
def test_a_percentile_is_read_from_the_chances_that_it_is_under_some_thresholds(bound):
    # They are those of a normal belief with mean 40 and deviation 3.
    levels, seen = np.array([38, 40, 41, 43.0]), np.linspace(0, 90, 50)
    found = percentile_estimate(levels, (levels - 40) / 3, bound, (bound - 40) / 3, seen)
    assert found == pytest.approx([40, 40 - 1.96 * 3, 40 + 1.96 * 3], abs=1e-3)


@pytest.mark.parametrize("score", [-3, -1, 1, 3])
def test_a_percentiles_interval_follows_its_limits_probability_against_the_other_fits(score):
    levels = np.linspace(30, 60, 7)
    _, low, high = percentile_estimate(levels, (levels - 44) / 4, 45, score, levels)
    assert (low < 45, high > 45) == (score > -1.96, score < 1.96)


def test_a_percentile_of_counts_is_a_count_and_a_floor_is_a_cap_turned_over():
    def simulate(x, rng):
        return {"left": rng.poisson(x["agents"] / 2, 400)}

    limit = "quantile(pool(left), 0.25) >= 3"
    crews = [{"agents": 4}, {"agents": 12}]
    goal = {"direction": "minimize", "objective": "agents", "subject_to": limit}
    row = gpovs.select_best(simulate, crews, **goal, budget=40, seed=0).limits.iloc[0]
    assert row["mean"] == row.low == row.high == poisson.ppf(0.25, 6)


@pytest.mark.rough
def test_a_percentile_of_no_customers_is_met_and_one_of_a_constant_is_that_constant():
    def simulate(x, rng):
        return {"waits": rng.exponential(60 / x["agents"], 20), "night": [], "fee": 5}

    limits = [f"quantile({each}, 0.7) <= 15" for each in ("pool(waits)", "pool(night)", "fee")]
    goal = {"objective": "agents", "subject_to": limits}
    result = gpovs.minimize(simulate, AGENTS, **goal, budget=20, seed=0)
    assert "met, as there is no demand" in str(result)
    assert not result.belief.unattainable.any()
    assert result.limits.iloc[2][["mean", "low", "high"]].tolist() == [5, 5, 5]


@pytest.mark.rough
def test_a_mean_with_its_standard_error_gets_a_word_on_how_it_was_read():
    def simulate(x, rng):
        days = rng.binomial(200, 1 - 0.5 ** x["agents"], 10) / 200
        return {"service": (days.mean(), days.std(ddof=1) / 10**0.5)}

    goal = {"objective": "agents", "subject_to": "service >= 0.95"}
    result = gpovs.minimize(simulate, AGENTS, **goal, budget=20, seed=0)
    assert any("return the mean alone" in note for note in result.notes)


@pytest.mark.parametrize("cost", [np.ones((4, 12)), [[1] * 12] * 4])
def test_a_matrix_is_refused_with_its_shape(cost):
    with pytest.raises(gpovs.SimulatorError, match=r"2 dimensions, with the shape \(4, 12\)"):
        gpovs.minimize(lambda x, rng: {"cost": cost}, AGENTS, objective="mean(cost)", budget=5)


def test_a_check_describes_a_list_item_by_item():
    def simulate(x, rng):
        waits = rng.exponential(size=rng.poisson(20))
        return {"waits": waits, "late": {"day": rng.random() < 0.5, "night": 0}}

    printed = " ".join(str(gpovs.check_simulator(simulate, AGENTS)).split())
    assert "A list of 2. 0 or 1: late[day]. Constant: late[night]." in printed
    assert "quantile(pool(waits), 0.9)" in printed


@pytest.mark.parametrize("limit", ["fast / calls >= 0.8", *in_audit("slow / calls <= 0.2")])
def test_a_ratio_gets_a_link_and_stays_one_of_means_where_demand_follows_the_plan(limit):
    def simulate(x, rng):
        busy = rng.random() < 0.5
        calls = rng.poisson(10 * x["agents"] * (1 + 3 * busy))
        slow = rng.binomial(calls, (1 + 3 * busy) / 4 * 0.75 ** x["agents"])
        return {"slow": slow, "fast": calls - slow, "calls": calls}

    result = gpovs.minimize(
        simulate, AGENTS, objective="agents", subject_to=limit, budget=40, seed=0
    )
    # Busy days have 80% of the calls. By the mean of daily ratios, four agents would do.
    row, share = result.limits.iloc[0], 0.85 * 0.75 ** result.best["agents"]
    assert result.best["agents"] in (6, 7)
    assert near(row, share if "slow" in limit else 1 - share)
    assert result.belief.responses.gps[0].likelihood.link.curved.all()


@pytest.mark.parametrize("misfit", [0, 0.5, 30])
def test_a_misfit_widens_an_interval_but_never_takes_it_across_the_bound(misfit):
    room = torch.tensor([-2, 0.5, 1.001, 3, math.nan]).double()
    reach = _with_misfit(torch.ones_like(room), misfit * room.nan_to_num(1) ** 2, room)
    assert (reach > room).tolist() == [True, True, False, False, False]
    # Towards the bound the misfit is that at the interval's end, and otherwise that at its middle.
    assert reach[2:4] ** 2 == pytest.approx(1 + misfit * (room - reach)[2:4] ** 2)
    assert reach[[0, 4]] ** 2 == pytest.approx([1 + 4 * misfit, 1 + misfit])


@pytest.mark.parametrize("is_error", [True, False])
def test_a_mean_with_its_standard_error_is_noticed_under_a_cap_too(is_error):
    def simulate(x, rng):
        waits = rng.normal(10 - x, 3, 30)
        return {"wait": (waits.mean(), waits.std() / 30**0.5 if is_error else waits[1:].mean() / 2)}

    goal = {"objective": "alternative", "subject_to": "wait <= 6.5"}
    result = gpovs.select_best(simulate, [2, 4, 6], direction="minimize", budget=30, seed=0, **goal)
    assert ("its standard error" in str(result)) == is_error
