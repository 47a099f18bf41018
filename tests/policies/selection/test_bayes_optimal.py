import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
import torch
from scipy.stats import norm

import gpovs
from benchmarks.exact_reward import exact_reward
from gpovs.errors import InputError
from gpovs.models import BetaBernoulli, IndependentNormal, NormalGamma
from gpovs.numerics.selection import bernoulli_program
from gpovs.policies import BayesOptimal, EqualAllocation, KnowledgeGradient, RandomAllocation

# By exact rational dynamic programming, for k uniform priors and a budget N: the expected reward
# of the optimal policy, of KG with ties to the first, and of KG with ties to the fewest samples.
REWARDS = {
    (2, 10): (769 / 1200, 3791 / 5940, 3229 / 5040),
    (3, 10): (213011 / 302400, 126373 / 184800, 7577 / 10800),
    (4, 8): (329071 / 453600, 105577 / 151200, 18631 / 25920),
}
UNEQUAL = {"mean": [0, 0.5, 0.2], "variance": [4, 2, 1], "noise": [9, 4, 0.5]}


@cache
def plain_value(tallies, left, best):
    """Bellman's recursion in fractions, over a tuple of each alternative's (a, b)."""
    if not left:
        return best(Fraction(a, a + b) for a, b in tallies)

    def after(i, tally):
        return plain_value((*tallies[:i], tally, *tallies[i + 1 :]), left - 1, best)

    return best(
        (a * after(i, (a + 1, b)) + b * after(i, (a, b + 1))) / (a + b)
        for i, (a, b) in enumerate(tallies)
    )


def expected_larger(first, second, deviation):
    z = (first - second) / deviation
    return second + deviation * (z * norm.cdf(z) + norm.pdf(z))


@pytest.mark.parametrize(("k", "budget"), REWARDS)
def test_bernoulli_rewards_equal_the_rational_ones(k, budget):
    prior, optimal = BetaBernoulli(k), BayesOptimal(budget=budget)
    policies = (optimal, KnowledgeGradient(ties="first"), KnowledgeGradient(ties="fewest"))
    rewards = [exact_reward(policy, prior, budget) for policy in policies]
    assert rewards == pytest.approx(REWARDS[k, budget], abs=1e-12)
    assert optimal.value(prior) == pytest.approx(REWARDS[k, budget][0], abs=1e-12)


@pytest.mark.parametrize(("direction", "best"), [("maximize", max), ("minimize", min)])
def test_any_beta_prior_is_solved_in_either_direction(direction, best):
    prior, policy = BetaBernoulli(3, a=[2, 1, 5], b=[3, 1, 4]), BayesOptimal(budget=6)
    expected = float(plain_value(((2, 3), (1, 1), (5, 4)), 6, best))
    assert policy.value(prior, direction=direction) == pytest.approx(expected, abs=1e-12)
    held = prior if best is max else prior.for_minimizing()
    assert abs(exact_reward(policy, held, 6)) == pytest.approx(expected, abs=1e-12)


def test_the_budget_comes_on_top_of_what_the_prior_has_seen():
    X, Y = torch.tensor([[0], [0], [1]]), torch.tensor([1, 0, 1])
    prior = BetaBernoulli(2).condition_on_observations(X, Y)
    expected = float(plain_value(((2, 2), (2, 1)), 5, max))
    assert exact_reward(BayesOptimal(budget=5), prior, 99) == pytest.approx(expected, abs=1e-12)


def test_the_exact_reward_cuts_a_round_short_as_a_study_does():
    prior = BetaBernoulli(3, a=[2, 1, 0.5], b=[3, 1, 0.7])
    expected = gpovs.allocation_value(prior, [3, 2, 2])
    assert exact_reward(EqualAllocation(), prior, 7) == pytest.approx(expected, abs=1e-12)


def test_a_random_policy_has_no_exact_reward():
    with pytest.raises(InputError, match="random numbers"):
        exact_reward(RandomAllocation(), BetaBernoulli(2), 3)


@pytest.mark.parametrize("noise", [(9, 9), (100, 2), (0, 5)])
def test_kg_is_optimal_for_two_normal_alternatives(noise):
    prior = IndependentNormal(2, mean=[1, 1.7], variance=[6, 2], noise=noise)
    study = gpovs.Study(["a", "b"], direction="maximize", model=prior, policy="kg", seed=0)
    visited = []
    study.run(lambda x, rng: visited.append(x) or rng.normal(), budget=12)
    # KG samples the larger step deviation, whatever the results, so its counts are fixed.
    counts = zip((6, 2), noise, map(visited.count, "ab"), strict=True)
    deviation = math.sqrt(sum(v * v / (v + each / n) for v, each, n in counts if n))
    expected = expected_larger(1, 1.7, deviation)
    assert BayesOptimal(budget=12).value(prior) == pytest.approx(expected, abs=1e-6 * deviation)


@pytest.mark.parametrize(("k", "error"), [(3, 2e-4), (4, 3e-3)])
def test_alternatives_known_to_be_worse_change_nothing(k, error):
    rest = [0] * (k - 2)
    prior = IndependentNormal(k, mean=[*rest, 50, 50], variance=[*rest, 4, 4], noise=4)
    # One replication of each adds a variance of 4²/(4 + 4) = 2 to the difference.
    expected = expected_larger(50, 50, deviation=2)
    unit = math.sqrt(2 * 4**2 / (4 + 4 / 2))
    assert BayesOptimal(budget=2).value(prior) == pytest.approx(expected, abs=error * unit)


def test_three_normal_alternatives_agree_with_direct_integration():
    mean, variance, noise = (np.array(each, dtype=float) for each in UNEQUAL.values())
    z, dz = np.linspace(-8, 8, 4001, retstep=True)

    def two_steps(first):
        sampled = np.arange(3) == first
        means = mean + z[:, None] * sampled * variance / np.sqrt(variance + noise)
        left = np.where(sampled, variance * noise / (variance + noise), variance)
        steps = left / np.sqrt(left + noise)
        rivals = np.stack([np.delete(means, i, axis=1).max(axis=1) for i in range(3)], axis=1)
        return expected_larger(means, rivals, steps).max(axis=1) @ norm.pdf(z) * dz

    value = BayesOptimal(budget=2).value(IndependentNormal(3, **UNEQUAL))
    assert value == pytest.approx(max(map(two_steps, range(3))), abs=2e-4)


@pytest.mark.parametrize("direction", ["maximize", "minimize"])
@pytest.mark.parametrize("prior", [BetaBernoulli(3, a=[2, 1, 1]), IndependentNormal(3, **UNEQUAL)])
def test_the_simulated_reward_agrees_with_the_value(prior, direction):
    policy = BayesOptimal(budget=6)
    found = gpovs.evaluate({"optimal": policy}, prior, direction=direction, runs=50_000).iloc[0]
    value = policy.value(prior, direction=direction)
    assert found.reward == pytest.approx(value, abs=4 * found.reward_se)
    assert found.samples == 6


def test_means_far_off_the_grid_are_still_told_apart():
    prior = IndependentNormal(3, variance=4, noise=0.01)
    far = gpovs.evaluate(
        {"optimal": (BayesOptimal(budget=3), prior)}, [-500, -400, -600], variance=0.01, runs=20
    )
    assert far.pcs[0] == 1
    assert far.samples[0] == 3


def test_a_study_solves_once_and_stops_at_the_budget(monkeypatch):
    solve, calls = bernoulli_program.solve, []
    monkeypatch.setattr(bernoulli_program, "solve", lambda *given: calls.append(1) or solve(*given))
    result = gpovs.select_best(
        lambda x, rng: x,
        [1, 0],
        direction="minimize",
        model=BetaBernoulli(2, a=1.25),
        policy=BayesOptimal(budget=7),
    )
    assert (result.best, result.replications, len(calls)) == (0, 7, 1)


def test_with_nothing_to_learn_the_value_is_the_best_mean():
    policy = BayesOptimal(budget=3)
    assert policy.value(BetaBernoulli(1, a=3)) == 0.75
    known = IndependentNormal(2, mean=[5, 2], variance=0, noise=4)
    assert policy.value(known) == pytest.approx(5)


@pytest.mark.parametrize(
    ("prior", "budget", "message"),
    [
        (BetaBernoulli(10), 30, r"4\.71e\+14 values for 10 alternatives.*limit is 1\.00e\+7"),
        (BetaBernoulli(1000), 10**6, "the limit is"),
        (IndependentNormal(6, variance=4, noise=9), 2, "the limit is"),
        (IndependentNormal(2, noise=9), 2, "proper prior"),
        (IndependentNormal(2, variance=4), 2, "known noise"),
        (BetaBernoulli(2, a=[[1, 2], [3, 4]]), 2, "not a batch"),
        (NormalGamma(2), 2, "cannot read"),
        (BetaBernoulli(2), 0, "budget must be"),
    ],
)
def test_what_cannot_be_solved_is_refused(prior, budget, message):
    with pytest.raises(InputError, match=message):
        BayesOptimal(budget=budget).value(prior)
