import itertools

import numpy as np
import pytest
from scipy.stats import poisson

from gpovs.problems import inventory
from gpovs.problems.inventory_chain import mean_cost
from gpovs.problems.inventory_policy import Inventory


# Koenig and Law's problem; the values were computed separately, by Markov chain.
@pytest.mark.parametrize(
    ("reorder_point", "target", "cost"),
    [
        (20, 40, 114.176),
        (20, 80, 112.742),
        (40, 60, 130.550),
        (40, 100, 130.699),
        (60, 100, 147.382),
    ],
)
def test_mean_costs_match_the_reference_values(reorder_point, target, cost):
    assert mean_cost(Inventory(), {"s": reorder_point, "S": target}) == pytest.approx(
        cost, abs=5e-4
    )


def test_the_optimum_has_the_reference_cost_and_a_close_runner_up():
    problem = inventory()
    assert problem.true_mean(problem.optimum) == pytest.approx(106.1684, abs=5e-5)
    assert problem.gap({"s": 17, "S": 53}) == pytest.approx(0.007, abs=5e-4)


def test_a_replication_at_the_optimum_has_a_standard_deviation_of_about_four(rng):
    costs = [Inventory().simulate({"s": 18, "S": 53}, rng) for _ in range(2000)]
    assert round(np.std(costs)) == 4


@pytest.mark.parametrize(("reorder_point", "target"), [(1, 2), (1, 101), (20, 40), (100, 200)])
def test_the_simulator_agrees_with_the_chain(reorder_point, target, rng, assert_mean):
    model, x = Inventory(), {"s": reorder_point, "S": target}
    assert_mean([model.simulate(x, rng) for _ in range(3000)], mean_cost(model, x))


class FixedDemands:
    def __init__(self, demands):
        self.demands = np.array(demands)

    def poisson(self, mean, size):
        return self.demands


def test_the_chain_equals_the_simulator_averaged_over_every_demand_path():
    model, x = Inventory(mean_demand=1.5, periods=3), {"s": 2, "S": 4}
    chance = poisson.pmf(range(20), model.mean_demand)
    average = sum(
        chance[list(path)].prod() * model.simulate(x, FixedDemands(path))
        for path in itertools.product(range(20), repeat=model.periods)
    )
    assert mean_cost(model, x) == pytest.approx(average, rel=1e-12)
