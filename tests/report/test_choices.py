"""What limits cost and which decisions matter, on past runs of problems that are solved by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import expon

import gpovs
from gpovs.report.choices import price_sections, step_sections
from gpovs.study.results.prices import priced_limits
from tests.report.test_page import Page

LOADS = {"Mon": 24, "Tue": 49, "Wed": 60, "Thu": 73, "Fri": 100, "Sat": 37, "Sun": 85, "Hol": 45}
WAGES = np.arange(10, 18)


def studied(simulate, space, budget, **goal):
    return gpovs.minimize(simulate, space, budget=budget, seed=0, **goal)


def from_runs(simulate, levels, repeats, **goal):
    rng = np.random.default_rng(0)
    rows = [{"n": n} | simulate(n, rng) for n in levels for _ in range(repeats)]
    space, data = gpovs.Lattice({"n": levels}), pd.DataFrame(rows)
    return gpovs.Study(space, direction="minimize", objective="10*n", data=data, **goal).result()


def rows_of(sections):
    (section,) = sections
    return section.table.rows


def test_each_limit_is_priced_in_its_own_units():
    def simulate(n, rng):
        calls = rng.poisson(500)
        noise = rng.normal(0, 0.01, 2)
        return {
            "wait": 120 / n + noise[0],
            "calls": calls,
            "fast": calls * (1 - 5.9 / n) + noise[1],
        }

    limits = {"Wait": "wait <= 4.5", "Fast": "fast / calls >= 0.8"}
    result = from_runs(simulate, range(15, 46), 4, subject_to=limits)
    # The waits need 27, 23 if eased and 34 if tightened. The share needs 30, 25 and 37.
    assert rows_of(price_sections(result)) == [
        ("Wait", "at most 5.4", "nothing", "at most 3.6", "about 40"),
        ("Fast", "at least 0.76", "about 30", "at least 0.84", "about 70"),
    ]


def test_a_percentile_is_priced_by_the_share_beyond_it():
    def simulate(x, rng):
        return {"waits": expon.ppf((np.arange(2000) + rng.random()) / 2000) * 500 / x["n"]}

    goal = {"objective": "10*n", "subject_to": {"Waits": "quantile(pool(waits), 0.9) <= 45"}}
    result = studied(simulate, gpovs.Lattice({"n": (20, 34)}), 14, **goal)
    # A share exp(−0.09·n) is over 45, so 10% needs 26, 12% needs 24, and 8% needs 29.
    assert rows_of(price_sections(result)) == [
        ("Waits", "12% over 45", "about 20", "8% over 45", "about 30")
    ]


def test_a_list_is_priced_by_its_best_alternative():
    def simulate(x, rng):
        return {"profit": 100 - 7 * x + rng.normal(0, 0.01), "late": 12.5 - x + rng.normal(0, 0.01)}

    goal = {"objective": "profit", "subject_to": "late <= 10"}
    result = gpovs.maximize(simulate, [1, 2, 3, 4], budget=24, seed=0, **goal)
    (section,) = price_sections(result)
    assert list(section.table.columns)[2::2] == ["Gains", "Loses"]
    assert section.table.rows[0][2::2] == ("about 14", "no plan found")


@pytest.fixture(scope="module")
def week():
    loads = np.array([*LOADS.values()])

    def simulate(x, rng):
        return {"wait": dict(zip(LOADS, loads / x["staff"] * rng.normal(1, 0.01, 8), strict=True))}

    space = gpovs.Lattice({"staff": gpovs.Array(list(LOADS), (2, 30))}, constants={"wage": WAGES})
    goal = {"objective": "wage @ staff", "subject_to": {"Wait": "wait <= 5.5"}}
    return studied(simulate, space, 44, depends_on={"wait": "staff"}, **goal)


def test_a_limit_on_many_periods_is_priced_as_a_whole_and_by_period(week):
    now, eased, tightened = (
        WAGES * np.ceil(np.array([*LOADS.values()]) / x) for x in (5.5, 6.6, 4.4)
    )
    (limit,) = priced_limits(week)
    # A period that lies on its bound may go either way, which is one wage.
    assert limit.price.gain == pytest.approx((now - eased).sum(), abs=17)
    # Those plans were not tried, so to be sure of one takes up to one more in each period.
    assert 0 <= limit.price.loss - (tightened - now).sum() <= WAGES.sum()
    assert sorted(limit.price.binding) == np.flatnonzero(now - eased).tolist()
    assert len(limit.gains) == 3
    # One period alone is only tried with one fewer.
    assert all(WAGES[row] <= gain <= (now - eased)[row] for row, gain in limit.gains.items())


def test_a_page_with_limits_has_its_pictures(week, tmp_path):
    gpovs.report.write_report(week, tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert "What each limit costs" in page.texts["h2"]
    assert {"limit", "the plan", *LOADS} <= set(page.pictured)


def test_the_steps_that_break_a_target_come_first(week):
    (section,) = step_sections(week)
    assert section.text.startswith("For 8 of the 8 decisions")
    changes = dict(row[:2] for row in section.table.rows[:8])
    for day, staff, wage in zip(LOADS, week.best["staff"].tolist(), WAGES, strict=True):
        assert changes[f"staff[{day}] from {staff} to {staff - 1}"] == f"-{wage}"


def test_without_limits_the_steepest_decision_comes_first():
    def simulate(x, rng):
        return (x["a"] - 3) ** 2 + 9 * (x["b"] - 3) ** 2 + rng.normal(0, 0.1)

    space = gpovs.Lattice({"a": (0, 6), "b": (0, 6)})
    result = studied(simulate, space, 16, baseline={"a": 1, "b": 1})
    assert [row[0][0] for row in rows_of(step_sections(result))] == list("bbaa")
