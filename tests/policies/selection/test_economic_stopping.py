import math

import pytest

import gpovs
from gpovs.errors import InputError
from gpovs.models import IndependentNormal
from gpovs.policies import EconomicStopping, KnowledgeGradient


def first_choice(cost, **prior):
    model = IndependentNormal(len(prior["mean"]), **prior)
    labels = list(range(len(prior["mean"])))
    policy = EconomicStopping(cost=cost)
    return [
        job.x for job in gpovs.Study(labels, direction="maximize", model=model, policy=policy).ask()
    ]


@pytest.mark.parametrize(("gap", "expected"), [(9.9, [0]), (-9.9, [0]), (10.6, []), (-10.6, [])])
def test_it_samples_only_inside_the_boundary(gap, expected):
    # The unit is (0.02 × 400)^⅓ = 2, so s = 40/2² = 10, where the published fit gives b = 5.13.
    assert first_choice(0.02, mean=[gap, 0], variance=[40, 0], noise=400) == expected


def test_it_samples_the_deepest_rather_than_the_best_or_the_least_certain():
    assert first_choice(0.02, mean=[0, -1, -12], variance=[10, 40, 50], noise=400) == [1]


def test_it_earns_more_than_the_one_step_rule_when_noise_is_large():
    prior, cost = IndependentNormal(5, variance=4, noise=100), 0.01
    policies = {"pde": EconomicStopping(cost=cost), "kg": KnowledgeGradient(cost=cost)}
    table = gpovs.evaluate(policies, prior, runs=1500)
    pde, kg = table.opportunity_cost + cost * table.samples
    assert pde < kg - 3 * math.hypot(*(table.opportunity_cost_se + cost * table.samples_se))


@pytest.mark.parametrize("variance", [None, 9])
def test_select_best_stops_by_itself(variance):
    result = gpovs.select_best(
        lambda x, rng: rng.normal(x, 3),
        [20, 0, 30],
        direction="minimize",
        cost=0.01,
        policy="pde",
        variance=variance,
        seed=0,
    )
    assert result.best == 0
    assert result.replications < 50


@pytest.mark.parametrize(
    ("means", "variance", "replications"), [([1, 1], 0, 2), ([1, 1], None, 10), ([1], 4, 1)]
)
def test_constant_ties_and_a_single_alternative_end_with_the_pilot(means, variance, replications):
    result = gpovs.select_best(
        lambda x, rng: means[x],
        list(range(len(means))),
        direction="maximize",
        cost=0.01,
        policy="pde",
        variance=variance,
    )
    assert result.replications == replications


def test_an_uncertain_alternative_without_noise_is_sampled():
    assert first_choice(0.02, mean=[0, -1], variance=[0, 4], noise=0) == [1]


@pytest.mark.parametrize("cost", [None, 0, -1])
def test_a_positive_cost_is_required(cost):
    with pytest.raises(InputError, match="cost"):
        gpovs.select_best(max, [1, 2], direction="maximize", budget=9, policy="pde", cost=cost)
