"""How limits on ratios, chances and percentiles read replications."""

import math

import numpy as np
import pandas as pd
import pytest

from gpovs import Lattice, SimulatorError
from gpovs.goals.goal import Goal
from gpovs.goals.outputs import MAX_POOLED, as_outputs

SPACE = Lattice({"a": (0, 9)}, constants={"hours": [8, 9]})
DAYS = [
    {"fast": [8, 1], "calls": [10, 4], "wait": 3.0, "waits": [50, 10, 46], "hour": [8, 8, 9]},
    {"fast": [2, 0], "calls": [2, 0], "wait": 7.0, "waits": [], "hour": []},
    {"fast": [5, 5], "calls": [9, 6], "wait": 5.0, "waits": [1, math.inf], "hour": [9, 9]},
]


def read(limit, days=DAYS):
    reader = Goal(SPACE, objective="a", subject_to=limit).reader(as_outputs(days[0]))
    return reader, [reader.read([1.0], day) for day in days]


@pytest.mark.parametrize(
    ("limit", "margins"),
    [
        ("fast / calls >= 0.8", [[0, 0.4, -2.2], [-2.2, 0, 0.2]]),
        ("0.8 <= fast / calls", [[0, 0.4, -2.2], [-2.2, 0, 0.2]]),
        ("100 - 100*(fast / calls) <= [20, 50]", [[0, 40, -220], [-100, 0, 200]]),
        ("sum(fast) / sum(calls) >= 0.5", [[2, 1, 2.5]]),
        ("chance(sum(calls - fast) > 4 and wait < 4) <= 0.1", [[-0.9, 0.1, 0.1]]),
        ("chance(fast < calls) <= 0.5", [[-0.5, 0.5, -0.5], [-0.5, 0.5, -0.5]]),
        ("quantile(wait, 0.9) <= 5", [[0.1, -0.9, 0.1]]),
        ("quantile(wait, 0.25) >= 5", [[-0.75, 0.25, 0.25]]),
        ("quantile(pool(waits), 0.9) <= 45", [[0.3 - 2, 0, 0.2 - 1]]),
        ("chance(pool(waits) > 45) <= 0.1", [[0.3 - 2, 0, 0.2 - 1]]),
        ("mean(min(pool(waits), 60)) <= 40", [[120 - 106, 0, 80 - 61]]),
        (
            "sum((pool(waits) > 45)*(pool(hour) == hours)) / sum(pool(hour) == hours) <= 0.5",
            [[0, 0, 0], [-0.5, 0, 0]],
        ),
    ],
)
def test_a_limit_is_met_when_the_mean_of_these_margins_is_not_negative(limit, margins):
    reader, results = read(limit)
    values = reader.measure(np.ones((3, 1)), [outputs for _, outputs in results])
    found = [term.sign * (row - term.bound) for term, row in zip(reader.terms, values, strict=True)]
    assert np.array(found) == pytest.approx(np.array(margins))
    assert [objective for objective, _ in results] == [1, 1, 1]


@pytest.mark.parametrize(
    ("limit", "fails"),
    [
        ("late[1:] <= 1", False),
        ("late[2] <= 1", False),
        ("late <= 1", True),
        ("chance(late[0] > 1) <= 0.5", True),
    ],
)
def test_nan_is_a_failure_only_in_an_item_that_is_read(limit, fails):
    ((objective, _),) = read(limit, [{"late": [math.nan, 0.5, 2]}])[1]
    assert math.isnan(objective) == fails


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_named_items_are_matched_by_name_in_any_order(kind):
    days = [{"short": kind({"nuts": 1, "bolts": 2})}, {"short": kind({"bolts": 4, "nuts": 3})}]
    reader, results = read(["short <= 1", "short['bolts'] <= 3"], days)
    values = reader.measure(np.ones((2, 1)), [outputs for _, outputs in results])
    assert [term.name for term in reader.terms] == ["short[nuts]", "short[bolts]", "short['bolts']"]
    assert values.tolist() == [[1, 3], [2, 4], [2, 4]]
    with pytest.raises(SimulatorError, match="without the item 'bolts'"):
        reader.read([1.0], {"short": kind({"nuts": 1, "screws": 2})})


@pytest.mark.parametrize(
    ("limit", "day", "message"),
    [
        ("wait / profit <= 1", {"wait": 1, "profit": -2}, "denominator .* is negative"),
        ("mean(pool(waits)) <= 1", {"waits": 3.0}, "pool.. takes a list"),
        ("mean(pool(waits)) <= 1", {"waits": [0.0] * (MAX_POOLED + 1)}, "up to 100,000"),
        ("mean(pool(a1) - pool(a2)) <= 1", {"a1": [1, 2], "a2": [1, 2, 3]}, "lists of 2 and 3"),
    ],
)
def test_an_output_that_does_not_suit_its_limit_is_refused(limit, day, message):
    with pytest.raises(SimulatorError, match=message):
        read(limit, [day])


def test_an_unusual_name_of_an_axis_is_never_read_as_arithmetic():
    axes = {"6-14": (0, 10), "14-22": (0, 10)}
    space = Lattice(axes, constraints="6-14 + 14-22 <= 12")
    assert len(space) == sum(a + b <= 12 for a in range(11) for b in range(11))
    goal = Goal(space, objective="80*(6-14 + `14-22`) + 16-14", subject_to="wait <= 1")
    assert goal.exact(np.array([[3.0, 4.0]])) == 80 * 7 + 2
