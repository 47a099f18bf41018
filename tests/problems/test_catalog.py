import itertools
import pickle
import subprocess
import sys

import numpy as np
import pytest

from gpovs.errors import InputError
from gpovs.problems import buffers, inventory, roster, staffing, ward


@pytest.fixture(scope="module", params=[inventory, staffing, ward, buffers])
def problem(request):
    return request.param()


def neighbours(problem):
    """The feasible points within one step of the optimum on every axis."""
    around = [(level - 1, level, level + 1) for level in problem.optimum.values()]
    points = (dict(zip(problem.optimum, p, strict=True)) for p in itertools.product(*around))
    return [x for x in points if x != problem.optimum and x in problem.space]


def objective(problem, x, rng):
    outcome = problem.simulate(x, rng)
    return outcome[problem.output] if problem.output else outcome


@pytest.mark.parametrize(
    ("factory", "size"), [(inventory, 10_000), (staffing, 8_000), (ward, 600), (buffers, 21_660)]
)
def test_spaces_have_their_documented_sizes(factory, size):
    assert len(factory().space) == size


def test_the_stored_optimum_beats_its_neighbours(problem):
    assert min(problem.gap(x) for x in neighbours(problem)) > 0


def test_replications_at_the_optimum_average_to_its_true_mean(problem, rng, assert_mean):
    samples = [objective(problem, problem.optimum, rng) for _ in range(150)]
    assert_mean(samples, problem.true_mean(problem.optimum))


def test_a_pickled_problem_gives_the_same_answers(problem):
    simulate, true_mean = pickle.loads(pickle.dumps((problem.simulate, problem.true_mean)))
    x, seeded = problem.optimum, np.random.default_rng
    assert simulate(x, seeded(0)) == problem.simulate(x, seeded(0))
    assert true_mean(x) == problem.true_mean(x)


@pytest.mark.parametrize(
    ("factory", "change"),
    [(inventory, {"s": 19, "S": 54}), (staffing, {"middle": 7}), (buffers, {"b1": 10, "b2": 10})],
)
def test_a_shared_seed_gives_common_random_numbers(factory, change):
    problem = factory()
    first, second = (
        [objective(problem, x, np.random.default_rng(seed)) for seed in range(50)]
        for x in (problem.optimum, problem.optimum | change)
    )
    # Four standard errors above what independent runs would give.
    assert np.corrcoef(first, second)[0, 1] > 4 / np.sqrt(50)


def test_the_gap_of_a_minimization_is_the_extra_cost():
    assert inventory().gap({"s": 20, "S": 40}) == pytest.approx(114.176 - 106.168, abs=1e-3)


def test_a_point_that_ties_with_the_optimum_has_no_gap():
    mirror_image = {"r1": 7, "r2": 7, "r3": 6, "b1": 8, "b2": 12}
    assert 0 <= buffers().gap(mirror_image) < 1e-12


def test_the_gap_of_an_infeasible_point_is_refused():
    with pytest.raises(InputError, match="not a feasible point of the inventory problem"):
        inventory().gap({"s": 60, "S": 40})


def test_problems_do_not_import_torch():
    code = "import sys, gpovs.problems; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_rosters_hours_add_up_and_average_to_the_chain(rng, assert_mean):
    problem = roster()
    days = [problem.simulate(problem.optimum, rng) for _ in range(60)]
    assert [day["wages"] + sum(day["penalty"]) for day in days] == pytest.approx(
        [day["cost"] for day in days]
    )
    assert_mean([day["cost"] for day in days], problem.true_mean(problem.optimum))
    steps = (problem.optimum | {k: n + s} for k, n in problem.optimum.items() for s in (-1, 1))
    assert min(map(problem.gap, steps)) > 0
