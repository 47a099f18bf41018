import math

import pytest

import gpovs
from benchmarks.exact_reward import exact_reward
from gpovs.errors import InputError
from gpovs.models import BetaBernoulli, IndependentNormal
from gpovs.policies import BayesOptimal, FittedValue, KnowledgeGradient


@pytest.mark.parametrize(
    "prior", [BetaBernoulli(3), BetaBernoulli(4), BetaBernoulli(4).for_minimizing()]
)
def test_it_lies_between_kg_and_the_optimum_on_small_bernoulli_problems(prior):
    fitted, kg = (exact_reward(p, prior, 10) for p in (FittedValue(budget=10), KnowledgeGradient()))
    assert kg < fitted <= BayesOptimal(budget=10).value(prior)


def test_it_is_near_the_optimum_on_a_small_normal_problem():
    prior = IndependentNormal(3, mean=[0, 0.5, 0.2], variance=[4, 2, 1], noise=[9, 4, 0.5])
    found = gpovs.evaluate({"fitted": FittedValue(budget=5)}, prior, runs=4000).iloc[0]
    # Opportunity costs vary much less than rewards. With endless replications none is left.
    least = gpovs.allocation_value(prior, [10**9] * 3) - BayesOptimal(budget=5).value(prior)
    assert found.opportunity_cost == pytest.approx(least, abs=4 * found.opportunity_cost_se)


@pytest.mark.audit
def test_it_beats_equal_allocation_where_the_optimum_is_out_of_reach():
    prior = BetaBernoulli(10)
    with pytest.raises(InputError, match="FittedValue"):
        BayesOptimal(budget=20).check(prior)
    policies = {"fitted": FittedValue(budget=20), "equal": "equal"}
    table = gpovs.evaluate(policies, prior, budget=20, runs=600)
    fitted, equal = table.opportunity_cost
    assert fitted < equal - 3 * math.hypot(*table.opportunity_cost_se)


def test_a_study_makes_the_same_decisions_in_any_units():
    def visits(scale):
        prior = IndependentNormal(3, variance=4 * scale**2, mean=[0, scale, 0], noise=scale**2)
        visited = []
        gpovs.select_best(
            lambda x, rng: visited.append(x) or scale * rng.normal(x / 4),
            [0, 1, 2],
            direction="minimize",
            model=prior,
            policy=FittedValue(budget=8),
            seed=0,
        )
        return visited

    # Powers of two, so that rounding breaks ties in the same way.
    assert visits(2.0**-30) == visits(2.0**30)
    assert len(visits(1.0)) == 8


def test_a_fit_that_would_take_too_long_is_refused():
    with pytest.raises(InputError, match=r"6\.00e\+9 values.*KnowledgeGradient"):
        gpovs.evaluate({"fitted": FittedValue(budget=1000)}, BetaBernoulli(100))
