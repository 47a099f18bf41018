import itertools

import numpy as np
import pytest
import torch

from gpovs import GpovsError, Lattice


@pytest.mark.parametrize(
    ("spec", "levels"),
    [
        ((1, 4), [1, 2, 3, 4]),
        ((5, 5), [5]),
        ((0, 10, 4), [0, 4, 8]),
        ((0, 0.5, 0.1), [0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        (range(2, 7, 2), [2, 4, 6]),
        ([8, 1, 2.5], [1, 2.5, 8]),
        (np.array([3, 1]), [1, 3]),
        (["lifo", "fifo"], ["lifo", "fifo"]),
        (("lifo", "fifo"), ["lifo", "fifo"]),
        ([True, False], [True, False]),
    ],
)
def test_an_axis_holds_the_levels_that_were_meant(spec, levels):
    assert [x["a"] for x in Lattice({"a": spec})] == levels


@pytest.mark.filterwarnings("ignore:.*only whole numbers")
def test_whole_levels_reach_the_simulator_as_ints():
    assert {type(x["a"]) for x in Lattice({"a": (np.int64(1), 3.0)})} == {int}


def test_points_are_float64_in_the_users_units_with_labels_as_indices():
    points = Lattice({"a": (10, 20, 10), "rule": ["x", "y"]}).points()
    assert points.dtype == torch.float64
    assert points.tolist() == [[10, 0], [10, 1], [20, 0], [20, 1]]


AXES = {"a": (0, 12), "b": (1, 9), "rule": ["fifo", "lifo"]}


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("a < b", lambda a, b, rule: a < b),
        ("2*a + 4*b <= 30", lambda a, b, rule: 2 * a + 4 * b <= 30),
        ("a + b == 10", lambda a, b, rule: a + b == 10),
        ("0.1*a + 0.1*b == 0.3", lambda a, b, rule: a + b == 3),
        ("1 < a - b <= 4", lambda a, b, rule: 1 < a - b <= 4),
        ("a % 3 == 0 or not b > 2", lambda a, b, rule: a % 3 == 0 or b <= 2),
        ("abs(a - b) >= max(2, a // 3, -b)", lambda a, b, rule: abs(a - b) >= max(2, a // 3)),
        ("rule != 'fifo' and b / a > 1", lambda a, b, rule: rule == "lifo" and b > a),
        ("(rule == 'fifo') + (a > 3) <= 1", lambda a, b, rule: rule == "lifo" or a <= 3),
    ],
)
def test_expressions_and_functions_keep_what_python_would(text, function):
    grid = itertools.product(range(13), range(1, 10), ["fifo", "lifo"])
    expected = [dict(zip(AXES, levels, strict=True)) for levels in grid if function(*levels)]
    assert list(Lattice(AXES, constraints=[text])) == expected
    assert list(Lattice(AXES, constraints=lambda x: function(**x))) == expected


def test_membership_needs_the_levels_and_the_constraints():
    space = Lattice({"s": (1, 5), "S": (1, 5)}, constraints="s < S")
    assert {"s": 1, "S": 2} in space
    for outside in ({"s": 2, "S": 2}, {"s": 1, "S": 6}, {"s": 1}, {"s": "1", "S": 2}, 3):
        assert outside not in space


@pytest.mark.parametrize(
    ("axes", "constraint", "message"),
    [
        ({}, None, "at least one axis"),
        ({"a": []}, None, "no levels"),
        ({"a": (5, 1)}, None, r"reversed bounds.*\(1, 5\)"),
        ({"a": (0, 5, 0)}, None, "positive step"),
        ({"a": (0.5, 2.5)}, None, "Add a step"),
        ({"a": (1, 2, 4)}, None, "square brackets"),
        ({"a": (1, 2, 4, 8)}, None, "square brackets"),
        ({"a": (0, np.inf)}, None, "finite"),
        ({"a": [1, 1.0]}, None, "more than once"),
        ({"a": 5}, None, "list of one"),
        ({"a": (0, 10**12)}, None, "limit"),
        ({"a": (1, 5)}, "a > 9", "empty.*'a > 9'.*loosen"),
        ({"stock": (1, 5)}, "stok < 3", "'stok'.*Did you mean 'stock'"),
        ({"a": (1, 5)}, "a = 3", "cannot be read"),
        ({"a": (1, 5)}, "a + 3", "not a condition"),
        ({"a": (1, 5)}, "a.real > 0", "not allowed"),
        ({"a": (1, 5)}, "a > 9**9**9**9", "empty"),
        ({"a": (1, 5)}, "-" * 500 + "a < 0", "nests more than"),
        ({"a": (1, 5)}, "a < " + "1" * 20_000, "longer than"),
        ({"a": ["x", "y"]}, "a * 2 < 3", "label"),
        ({"a": ["x", "y"]}, "a != 'z'", "not a level"),
        ({"a": (1, 5)}, lambda x: x["b"] > 0, "KeyError"),
        ({"a": (1, 5)}, lambda x: x["a"] - 3, "True or False"),
        ({"a": (1, 5)}, 7, "text"),
    ],
)
def test_bad_input_names_its_cause(axes, constraint, message):
    with pytest.raises(GpovsError, match=message):
        Lattice(axes, constraints=constraint)


def test_an_expression_is_never_executed(tmp_path):
    with pytest.raises(GpovsError, match="not allowed"):
        Lattice({"a": (1, 2)}, constraints=f"open({str(tmp_path / 'made')!r}, 'w') != a")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["latin", "uniform"])
@pytest.mark.parametrize("constraint", ["a < b", "a + b + c == 12", "a + b + c <= 6"])
def test_designs_are_feasible_and_distinct(kind, constraint):
    space = Lattice(dict.fromkeys("abc", (1, 30)), constraints=constraint)
    design = space.design(15, np.random.default_rng(0), kind)
    assert all(space.decode(row) in space for row in design)
    assert len(np.unique(design, axis=0)) == 15


def test_a_latin_design_uses_each_stratum_of_each_axis_once():
    design = Lattice({"a": (0, 99), "b": (0, 49)}).design(10, np.random.default_rng(1))
    assert np.sort(design // [10, 5], axis=0).T.tolist() == [list(range(10))] * 2


def test_a_design_larger_than_the_space_repeats_points_evenly():
    design = Lattice({"a": (1, 3)}).design(7, np.random.default_rng(0))
    assert sorted(np.unique(design, return_counts=True)[1]) == [2, 2, 3]
