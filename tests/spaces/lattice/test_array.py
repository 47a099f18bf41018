import itertools
import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

from gpovs import Array, Lattice
from gpovs.errors import InputError
from gpovs.spaces.lattice.linear import Polytope
from gpovs.spaces.records import same_space, space_from_record

SHIFTS = ["early", "mid", "night"]
HOURS = ["08:00", "12:00", "16:00", "20:00"]
COVER = np.array([[1, 0, 0], [1, 1, 0], [0, 1, 1], [0, 0, 1]])
NEED = np.array([1, 4, 5, 2])


def roster(constraints=None, **constants):
    return Lattice({"staff": Array(SHIFTS, (0, 4))}, constraints=constraints, constants=constants)


@pytest.mark.parametrize(
    ("items", "levels", "expected"),
    [
        (2, (1, 2), [[1, 2], [1, 2]]),
        (["a", "b"], (0, [1, 2]), [[0, 1], [0, 1, 2]]),
        (["a", "b"], (np.array([1.0, 2.0]), 2), [[1, 2], [2]]),
        (["a", "b"], (0, pd.Series({"b": 1, "a": 2})), [[0, 1, 2], [0, 1]]),
        (pd.Index([7, 9]), (0, {9: 1, 7: 2}), [[0, 1, 2], [0, 1]]),
        (2, (0, [10, 1], [5, 0.5]), [[0, 5, 10], [0, 0.5, 1]]),
        (["a", "b"], {"b": [8, 2], "a": (0, 1)}, [[0, 1], [2, 8]]),
        (2, [(0, 1), (5, 6)], [[0, 1], [5, 6]]),
        (3, ((0, 1), (5, 6), (2, 2)), [[0, 1], [5, 6], [2]]),
        (2, ["lifo", "fifo"], [["lifo", "fifo"]] * 2),
    ],
)
def test_an_array_holds_every_combination_of_its_items_levels(items, levels, expected):
    space = Lattice({"x": Array(items, levels)})
    assert [tuple(x["x"]) for x in space] == list(itertools.product(*expected))


@pytest.mark.parametrize(
    ("levels", "dtype"),
    [((0, [1.0, 2.0]), "int64"), ((0, 1, 0.5), "float64"), ([False, True], "bool"), (["a"], "O")],
)
def test_the_simulator_gets_a_numpy_array_of_the_levels_own_type(levels, dtype):
    assert next(iter(Lattice({"x": Array(2, levels)})))["x"].dtype == dtype


def test_a_decision_may_give_an_array_in_order_or_by_label():
    space, by_label = roster(), {"night": 3, "early": 1, "mid": 2}
    for staff in ([1, 2, 3], np.array([1.0, 2, 3]), by_label, pd.Series(by_label)):
        assert space.encode({"staff": staff}) == (1, 2, 3)
    assert space.encode({f"staff[{name}]": n for name, n in by_label.items()}) == (1, 2, 3)


@pytest.mark.parametrize(
    "constants",
    [
        {"cover": COVER.tolist(), "wage": [3, 2, 5]},
        {"cover": csr_array(COVER), "wage": {"night": 5, "early": 3, "mid": 2}},
        {"cover": pd.DataFrame(COVER == 1), "wage": pd.Series([3, 2, 5])},
        {
            "cover": pd.DataFrame(COVER, HOURS, SHIFTS)[["mid", "night", "early"]],
            "wage": pd.Series([2, 5, 3], ["mid", "night", "early"]),
        },
    ],
)
def test_constants_are_put_in_the_order_of_the_array_whose_labels_they_have(constants):
    found = roster(**constants).constants
    assert (found["cover"].tolist(), found["wage"].tolist()) == (COVER.tolist(), [3, 2, 5])


def test_a_constant_is_copied():
    wage = np.ones(3)
    space = roster(wage=wage)
    wage[0] = 9
    assert space.constants["wage"].tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("text", "keeps"),
    [
        ("cover @ staff >= need", lambda x: (COVER @ x >= NEED).all()),
        ("need @ cover @ staff <= cap", lambda x: NEED @ COVER @ x <= 30),
        ("-1 <= staff[1:] - staff[:-1] <= 1", lambda x: (abs(np.diff(x)) <= 1).all()),
        ("staff['night'] < mean(staff[::2])", lambda x: x[2] < x[0]),
        ("(cover > 0) @ staff > 2 and sum(staff) == 9", lambda x: min(COVER @ x) > 2 < sum(x) == 9),
    ],
)
def test_a_linear_constraint_keeps_what_numpy_would_and_becomes_rows_of_a_matrix(text, keeps):
    space = roster(text, cover=COVER, need=NEED, cap=30)
    grid = np.array(list(itertools.product(range(5), repeat=3)))
    expected = [x.tolist() for x in grid if keeps(x)]
    assert space.coordinates().tolist() == expected
    polytope = Polytope(space.axes, space.constraints)
    assert not polytope.others
    assert polytope.holding(grid).tolist() == expected


def test_labels_are_compared_item_by_item_and_a_function_gets_the_array():
    rules = {"rule": Array(3, ["fifo", "lifo"])}
    assert len(Lattice(rules, constraints="sum(rule == 'lifo') == 2")) == 3
    assert len(Lattice(rules, constraints=lambda x: (x["rule"] == "lifo").sum() == 2)) == 3


def test_a_design_too_large_to_list_meets_a_tight_cover():
    cover = np.eye(24) + np.eye(24, k=1)
    space = Lattice(
        {"staff": Array(24, (0, 9))}, constraints="c @ staff >= 9", constants={"c": cover}
    )
    design = space.design(5, np.random.default_rng(0))
    assert len(np.unique(design, axis=0)) == 5
    assert (design @ cover.T >= 9).all()


def test_a_plan_that_breaks_a_constraint_is_told_at_which_item():
    with pytest.raises(InputError, match=r"early: 1, mid: 4, night: 0.*at item 2"):
        roster("cover @ staff >= need", cover=COVER, need=NEED).encode({"staff": [1, 4, 0]})


def test_a_record_gives_back_the_arrays_and_constants():
    axes = {"a": Array(2, (0, [1, 2])), "n": (1, 2), "b": Array([7, "x"], ["on", "off"])}
    space = Lattice(axes, constraints="w @ a >= n", constants={"w": [1, 0.5]})
    again = space_from_record(json.loads(json.dumps(space.to_record())))
    assert again.names == ("a[0]", "a[1]", "n", "b[7]", "b[x]")
    assert repr(list(again)) == repr(list(space))


def test_only_a_constant_that_changes_the_points_makes_another_space():
    def record(cap, wage):
        return roster("sum(staff) <= cap", cap=cap, wage=wage).to_record()

    assert same_space(record(5, 1), record(5, 2))
    assert same_space(record(5, 1), record(5.5, 1))
    assert not same_space(record(5, 1), record(6, 1))


@pytest.mark.parametrize(
    ("make", "first", "second"),
    [
        (lambda: Array(3, (0, [1, 2])), "(2,)", "(3,)"),
        (lambda: roster().encode({"staff": [1, 2]}), "(2,)", "(3,)"),
        (lambda: roster().encode({"staff": 1}), "()", "(3,)"),
        (lambda: roster("staff >= need", need=NEED), "(3,)", "(4,)"),
        (lambda: roster("staff @ cover >= 1", cover=COVER), "(3,)", "(4, 3)"),
        (lambda: roster("cover * staff >= 1", cover=COVER), "(4, 3)", "(3,)"),
        (lambda: roster("2 @ staff >= 1"), "()", "(3,)"),
        (lambda: roster("[[1, 2, 3], [1, 2]] @ staff >= 1"), "(3,)", "(2,)"),
    ],
)
def test_shapes_that_do_not_fit_are_both_given(make, first, second):
    with pytest.raises(InputError, match=f"{re.escape(first)}.*{re.escape(second)}"):
        make()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Array("abc", (0, 1)), "count or a list of labels"),
        (lambda: Array({"a", "b"}, (0, 1)), "count or a list of labels"),
        (lambda: Array(0, (0, 1)), "from 1 to"),
        (lambda: Array([1, "1"], (0, 1)), "more than once"),
        (lambda: Array(SHIFTS, (0, {"early": 1, "mid": 1})), "no entry for 'night'"),
        (lambda: Array(2, (0, [1, None])), "Give numbers"),
        (lambda: Array(2, ((0, 5), (0, 9))), "each item's bounds, or the lows"),
        (lambda: Array(3, np.ones((3, 2))), r"\(low, high\)"),
        (lambda: Lattice({"x": Array(SHIFTS, ([0, 5, 0], 3))}), r"x\[mid\]' has reversed"),
        (lambda: roster(staff=1), "both a decision and a constant"),
        (lambda: roster(wage=["1", "2", "3"]), "Give a number"),
        (lambda: roster(wage=[[1, 2], [3]]), "equal length"),
        (lambda: roster(wage=[1, np.nan, 3]), r"not a finite number at \[1\]"),
        (lambda: roster(wage=np.ones((2, 2, 2))), r"shape \(2, 2, 2\)"),
        (lambda: roster(wage={"nite": 1, "mid": 2, "early": 3}), "but not 'night'"),
        (lambda: roster(wage={"Night": 1, "Mid": 2, "Early": 3}), "but not 'early'"),
        (lambda: roster(a={"am": 1, "pm": 2}, b={"pm": 2, "am": 1}), "different orders"),
        (lambda: roster("staff >= ned", need=1), "Did you mean 'need'"),
        (lambda: roster("staff['nite'] > 0"), "Did you mean 'night'"),
        (lambda: roster("staff[:4] > 0"), "item 4 of a list of 3"),
        (lambda: roster("staff[2:1] > 0"), "no items"),
        (lambda: roster("c[0, 1] > staff", c=COVER), "Pick a row"),
        (lambda: roster("sum(staff) > 12"), "empty"),
        (lambda: Lattice({"r": Array(2, ["a", "b"])}, constraints="r[0] != 'c'"), "not a level"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_two_thousand_decisions_are_allowed():
    assert len(Lattice({"a": Array(1999, (0, 9)), "b": (0, 1)}).axes) == 2000


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Array(10**12, (0, 1)), "from 1 to 2,000"),
        (lambda: Lattice({"a": Array(2000, (0, 1)), "b": (0, 1)}), "2,001 decisions"),
        (lambda: Lattice(dict.fromkeys("ab", Array(600, (1, 10**4)))), "10,000,000 levels"),
        (lambda: roster(a=range(10**12)), "limit is 4,000,000"),
        (lambda: roster(a=csr_array((10**5, 10**5))), "limit is 4,000,000"),
    ],
)
def test_what_is_past_a_limit_is_refused_before_it_is_built(make, message):
    with pytest.raises(InputError, match=message):
        make()
