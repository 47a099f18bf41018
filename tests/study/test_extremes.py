import numpy as np
import pytest

import gpovs
from gpovs import Lattice, Study
from gpovs.study.extremes import find_extremes

SPACE = Lattice({"servers": (1, 30), "buffer": (0, 30)})


def cost(x):
    return (x["servers"] - 14) ** 2 + 0.5 * (x["buffer"] - 9) ** 2


@pytest.mark.parametrize(("sign", "penalty", "least"), [(1, 1e10, 8), (-1, -99999, 13)])
def test_a_penalty_acts_as_a_failure(sign, penalty, least, tmp_path):
    def simulate(x, rng):
        return penalty if x["servers"] < least else sign * cost(x) + rng.normal()

    solve = gpovs.minimize if sign > 0 else gpovs.maximize
    solve(simulate, SPACE, budget=25, seed=0, storage=tmp_path / "run.db")
    result = solve(simulate, SPACE, budget=45, seed=0, storage=tmp_path / "run.db")
    assert cost(result.best) <= 1
    assert result.interval[1] - result.interval[0] < 6
    assert (result.history.value == penalty).sum() < 15
    assert any("far worse than the rest" in note for note in result.notes)
    assert result.history.equals(solve(simulate, SPACE, budget=45, seed=0).history)
    assert str(Study.load(tmp_path / "run.db").result()) == str(result)


def test_costs_that_explode_near_saturation_do_not_hide_the_optimum():
    def mean(x):
        load = 20 / (x["servers"] * (1 + x["speed"] / 20))
        queue = load / (1 - load) if load < 0.999 else 1e3 * load**3
        return x["servers"] * (1 + x["speed"] / 12) + queue

    space = Lattice({"servers": (5, 60), "speed": (1, 20)})
    result = gpovs.minimize(
        lambda x, rng: mean(x) * rng.gamma(400, 1 / 400), space, budget=60, seed=7
    )
    assert mean(result.best) - min(map(mean, space)) < 1


def test_an_extreme_counts_only_once_it_has_come_twice():
    points, values = np.arange(10), np.array([0, -3, -5, -9, -1e6, -14, -2, -20, -1e6, -11])
    first = find_extremes(points, values, 10)
    assert (first.points, first.unsure) == (set(), (4, 8))
    again = np.append(points, first.unsure)
    assert find_extremes(again, np.append(values, [-1e6, -1e6]), 10).points == {4, 8}
    disasters = find_extremes(again, np.append(values, [-4, -7]), 10)
    assert (disasters.points, disasters.unsure) == (set(), ())


def test_ordinary_designs_seldom_have_such_a_gap():
    rng = np.random.default_rng(0)
    designs = [-np.square(rng.uniform(-1, 1, (10, 3))).sum(axis=1) for _ in range(1000)]
    assert sum(bool(find_extremes(np.arange(10), y, 10).unsure) for y in designs) <= 10


def test_leaders_that_tie_but_for_rounding_leave_no_gap():
    values = -np.r_[np.linspace(50, 90, 10), 40.1 + 0.2, 40.3, 40.3 + 1e-14, 40.3 + 2e-14]
    assert find_extremes(np.arange(14), values, 10) == (frozenset(), -np.inf, ())
