"""Feasible moves and their best combinations, against plain enumeration."""

import ctypes
import itertools

import numpy as np
import pytest
from scipy.stats import chisquare

from gpovs import GpovsError, Lattice
from gpovs.spaces.lattice.linear import Polytope
from gpovs.spaces.lattice.walks import Walk
from gpovs.spaces.records import same_space

AXES = {"a": (0, 4), "b": (2, 10, 2), "c": (0.5, 2.5, 0.5), "d": (-2, 2)}
LINEAR = [
    ["a + b + d == 8"],
    ["2*a + 1.5*b + 10*c == 30"],
    ["a < b - 3*c", "(a + d)/2 >= 1"],
    ["3 <= a + b <= 7 and -d > c - 2"],
    ["a + d == 3", "b + 4*c == 12"],
    ["3.7*a + 1.1*b + 2**2*c <= 15.2"],
]


def grid():
    return np.array(list(itertools.product(range(5), repeat=4)))


def polytope(space):
    return Polytope(space.axes, space.constraints)


@pytest.mark.parametrize("constraints", LINEAR)
def test_the_polytope_holds_the_points_that_the_expressions_do(constraints):
    space = Lattice(AXES, constraints=constraints)
    within = polytope(space)
    totals = grid() @ within.matrix.T
    inside = ((totals >= within.low - 1e-7) & (totals <= within.high + 1e-7)).all(axis=1)
    assert not within.others
    assert grid()[inside].tolist() == space.feasible_positions().tolist()


@pytest.mark.parametrize(
    "text", ["a*b <= 9", "a <= 1 or b <= 4", "a != d", "abs(d) <= a", "8/b <= a", "e + a <= 5"]
)
def test_other_constraints_are_not_taken_for_linear(text):
    within = polytope(Lattice(AXES | {"e": [1, 2, 4]}, constraints=text))
    assert (len(within.matrix), len(within.others)) == (0, 1)


@pytest.mark.parametrize("constraints", LINEAR)
def test_a_walk_never_leaves_and_ends_up_uniform(constraints):
    space, rng = Lattice(AXES, constraints=constraints), np.random.default_rng(0)
    feasible, walk = space.feasible_positions(), Walk(polytope(space))
    at = np.tile(feasible[0], (20 * len(feasible), 1))
    for _ in range(4):
        at = walk.scatter(at, rng)
    found, counts = np.unique(at, axis=0, return_counts=True)
    assert found.tolist() == feasible.tolist()
    assert chisquare(counts).pvalue > 1e-4
    hopped = walk.hop(at, rng)
    assert set(map(tuple, hopped)) <= set(map(tuple, feasible))
    assert (hopped != at).any(axis=1).mean() > 0.3


def test_a_transport_plan_with_fixed_margins_is_walked_in_cycles():
    names = [[f"x{i}{j}" for j in range(4)] for i in range(4)]
    lines = [*names, *zip(*names, strict=True)]
    axes = {name: (0, 60) for row in names for name in row}
    space = Lattice(axes, constraints=[" + ".join(line) + " == 50" for line in lines])
    design = space.design(40, np.random.default_rng(0))
    assert len(np.unique(design, axis=0)) == 40
    assert all((design.reshape(40, 4, 4).sum(axis=side) == 50).all() for side in (1, 2))


@pytest.mark.parametrize("rule", ["{} >= 1001", "2*({}) == 501"])
def test_an_empty_space_of_many_axes_is_refused(rule):
    axes = {f"x{i}": (0, 50) for i in range(20)}
    with pytest.raises(GpovsError, match="The space is empty"):
        Lattice(axes, constraints=rule.format(" + ".join(axes)))


def test_a_function_that_few_points_meet_still_gives_a_design_and_neighbours():
    space = Lattice(
        {f"x{i}": (0, 300) for i in range(9)}, constraints=lambda x: sum(x.values()) < 99
    )
    design = space.design(20, rng := np.random.default_rng(0))
    near = space.around(design, 100, rng)
    assert (len(np.unique(design, axis=0)), len(near) > 50) == (20, True)
    assert np.r_[design, near].sum(axis=1).max() < 99


def test_the_obvious_plans_are_even_and_spend_what_there_is():
    axes = {f"x{i}": (0, 40) for i in range(8)}
    assert Lattice(axes).obvious().tolist() == [[level] * 8 for level in (20, 40, 10, 30, 0)]
    within = Lattice(axes, constraints=" + ".join(axes) + " <= 120").obvious()
    assert within.tolist() == [[level] * 8 for level in (15, 10, 0)]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rule", [None, "a + 2*b + 3*c + d + e == 40", "a + 2*b + 3*c + d <= 37"])
def test_moves_are_combined_as_enumeration_would(rule, seed):
    space, rng = (
        Lattice(dict.fromkeys("abcde", (0, 12)), constraints=rule),
        np.random.default_rng(seed),
    )
    star = space.moves(np.full(5, 5.0), rng)
    steps = star.points[1:] - 5
    gains = steps.sum(axis=1) * rng.normal(1, 1, len(steps))
    effects, needs = rng.normal(size=(2 * (seed % 2), 5)) @ steps.T, np.ones(2 * (seed % 2))
    options = [[None, *np.flatnonzero(column)] for column in steps.T]
    chosen = np.array(
        [
            np.bincount([m for m in each if m is not None], minlength=len(steps))
            for each in itertools.product(*options)
        ]
    )
    allowed = {tuple(x) for x in space.feasible(5 + chosen @ steps)}
    fits = [tuple(x) in allowed for x in 5 + chosen @ steps] & (chosen @ effects.T >= needs).all(
        axis=1
    )
    point, gain = star.combined(gains, 3, effects, needs)
    (row,) = np.flatnonzero((5 + chosen @ steps == point).all(axis=1))
    assert fits[row]
    assert gain == pytest.approx(chosen[row] @ gains)
    assert gain >= 0.9 * (chosen[fits] @ gains).max()


def test_an_unlisted_lattice_may_spell_out_its_function_but_not_drop_or_change_an_expression():
    def record(*expressions):
        axes = dict.fromkeys("abcdefg", (0, 50))
        return Lattice(axes, constraints=[lambda x: x["a"] <= x["b"], *expressions]).to_record()

    assert same_space(record("a <= b"), stored=record())
    assert not same_space(record(), stored=record("c <= d"))
    assert not same_space(record("c <= e"), stored=record("c <= d"))


def _priced(prices, plan, top=20):
    rule = " + ".join(f"{price}*x{i}" for i, price in enumerate(prices))
    axes = {f"x{i}": (0, top) for i in range(len(prices))}
    return Lattice(axes, constraints=f"{rule} == {np.dot(prices, plan)}")


@pytest.mark.parametrize(
    "prices",
    [
        [561, 955, 230, 954, 381, 481, 845, 468],
        # Here branch and bound runs out of nodes.
        [96549, 75231, 58710, 34920, 24459, 97293, 56446, 20428],
        [1999, 2499, 349, 1250, 875, 4995, 120, 3333, 777, 1515, 2801, 640],
    ],
)
def test_an_exact_budget_with_uneven_prices_has_many_plans(prices):
    plan = np.resize([8, 13, 9, 16, 7, 12, 16, 19], len(prices))
    X = _priced(prices, plan).design(40, np.random.default_rng(0))
    assert (X @ prices == plan @ prices).all()
    assert len(np.unique(X, axis=0)) >= 30


def test_a_coefficient_that_the_solver_refuses_does_not_empty_the_space():
    axes = {f"x{i}": (0, 20) for i in range(8)}
    rules = ["x0 + x1 + x2 <= 1e15*open", f"{' + '.join(axes)} == 152"]
    assert dict.fromkeys(axes, 19) | {"open": 1} in Lattice(
        axes | {"open": (0, 1)}, constraints=rules
    )


def test_the_solver_prints_nothing(capfd):
    _priced([1] * 8, [1234567] + [0] * 7, top=999_999).obvious()
    ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr().out == ""
