import numpy as np
import pytest
from scipy.stats import norm
from scipy.stats import t as student

import gpovs
from gpovs import Lattice, Study
from gpovs.models import BetaBernoulli, CorrelatedNormal, IndependentNormal, NormalGamma
from gpovs.policies import OCBA, KnowledgeGradient, KnowledgeGradientStar, LinearLoss
from tests.effort import sized


def first_allocation(policy, model, count):
    study = Study(
        range(len(model.points)), direction="maximize", model=model, policy=policy, seed=0
    )
    return np.bincount([job.x for job in study.ask(count)], minlength=len(model.points))


def test_kg_takes_the_larger_step_deviation_rather_than_the_larger_variance():
    model = IndependentNormal(2, variance=[2, 1], noise=[100, 1])
    assert first_allocation("kg", model, 1).tolist() == [0, 1]


@pytest.mark.parametrize("kind", ["independent", "correlated"])
def test_kg_star_sees_value_that_takes_many_replications(kind):
    mean, variance, noise = (
        np.array([0, -1, -0.05]),
        np.array([0, 4, 4e-3]),
        np.array([1, 400, 0.1]),
    )
    n = np.arange(1, 1025)[:, None]
    step = variance[1:] / np.sqrt(variance[1:] + noise[1:] / n)
    z = mean[1:] / step
    rates = step * (norm.pdf(z) + z * norm.cdf(z)) / n
    assert (rates[0].argmax(), rates.max(axis=0).argmax()) == (1, 0)
    model = (
        IndependentNormal(3, mean=mean, variance=variance, noise=noise)
        if kind == "independent"
        else CorrelatedNormal(mean, np.diag(variance), noise=noise)
    )
    assert first_allocation("kg", model, 1).argmax() == 2
    assert first_allocation("kg*", model, 1).argmax() == 1


def test_kg_star_weighs_a_gain_by_the_replications_that_it_takes():
    """Alternative 1 gains 14 times as much in the end, but at best a fifth as much for each."""
    model = IndependentNormal(3, mean=[0, -5, -1e-3], variance=[0, 100, 0.1], noise=[1, 1e4, 0.1])
    assert first_allocation("kg*", model, 1).argmax() == 2


def test_replications_under_way_count_as_if_they_had_come_back():
    model = IndependentNormal(2, variance=[4, 3], noise=1)
    assert first_allocation("variance", model, 2).tolist() == [1, 1]


def test_ll_with_unknown_variances_follows_chick_and_inoue():
    mean, n, variance = np.array([0, -1.0, -3]), np.array([6, 6, 6]), np.array([4.0, 9, 1])
    model = NormalGamma(3, mean=mean, strength=n, shape=(n - 1) / 2, rate=variance * (n - 1) / 2)
    errors = variance / n
    both = errors[0] + errors[1:]
    nu = both**2 / ((errors[0] ** 2 + errors[1:] ** 2) / 5)
    d = -mean[1:] / np.sqrt(both)
    gamma = (nu + d**2) / (nu - 1) * student.pdf(d, nu) / np.sqrt(both)
    shares = np.sqrt(variance * [gamma.sum(), *gamma])
    counts = first_allocation(LinearLoss(stage=3000), model, 3000)
    np.testing.assert_allclose(counts, 3018 * shares / shares.sum() - 6, atol=1)


def test_ocba_reaches_its_published_proportions():
    gaps, noise = np.array([1.0, 2, 3]), np.array([9.0, 4, 16, 25])
    model = IndependentNormal(4, mean=[0, *-gaps], variance=1e3, noise=noise)
    others = noise[1:] / gaps**2
    shares = np.array([np.sqrt(noise[0] * (others**2 / noise[1:]).sum()), *others])
    counts = first_allocation(OCBA(stage=5000), model, 5000)
    np.testing.assert_allclose(counts, 5000 * shares / shares.sum(), atol=1)


def test_ll_shares_two_alternatives_by_their_standard_deviations():
    model = IndependentNormal(2, mean=[0, 1], variance=[1, 1], noise=[4, 36])
    assert first_allocation(LinearLoss(stage=200), model, 200).tolist() == [60 - 4, 180 - 36]


def test_ll_comes_near_the_best_one_stage_allocation():
    model = IndependentNormal(3, mean=[0, -0.5, -4], variance=[1, 1.5, 1], noise=[9, 16, 4])
    options = [(a, 60 - a - c, c) for a in range(0, 51, 10) for c in (0, 10)]
    best = max(gpovs.allocation_value(model, counts) for counts in options)
    ours = gpovs.allocation_value(model, first_allocation(LinearLoss(stage=60), model, 60))
    assert ours >= 0.98 * best > gpovs.allocation_value(model, [20, 20, 20])


@pytest.mark.audit
def test_adaptive_policies_beat_equal_allocation_and_keep_the_budget():
    prior = IndependentNormal(12, variance=9, noise=25)
    table = gpovs.evaluate(
        {
            "equal": "equal",
            "kg": "kg",
            "kg*": "kg*",
            "ocba": "ocba",
            "ll1": ("ll1", NormalGamma(12)),
            "two-stage ll": (LinearLoss(initial=5), IndependentNormal(12, noise=25)),
            "two-stage ll, unknown variance": ("ll", NormalGamma(12)),
        },
        prior,
        budget=121,
        runs=1000,
    )
    assert (table.samples == 121).all()
    costs, errors = table.opportunity_cost, table.opportunity_cost_se
    assert (costs[1:] < costs[0] - 2 * np.hypot(errors[1:], errors[0])).all()


def test_equal_allocation_has_the_value_that_the_formula_gives():
    for prior, direction, sign in [
        (IndependentNormal(3, mean=[0, 1, 2], variance=4, noise=9), "maximize", 1),
        (BetaBernoulli(3, a=[1, 2, 3], b=2), "minimize", -1),
    ]:
        options = {"direction": direction, "budget": 11, "runs": sized(5000, 20_000)}
        found = gpovs.evaluate(["equal"], prior, **options).iloc[0]
        expected = sign * gpovs.allocation_value(prior if sign > 0 else prior.negated(), [4, 4, 3])
        assert found.reward == pytest.approx(expected, abs=4 * found.reward_se)


def test_knowing_the_correlation_pays():
    line = np.arange(20)
    prior = CorrelatedNormal(np.zeros(20), 4 * np.exp(-((line[:, None] - line) ** 2) / 30), noise=2)
    blind = ("kg", IndependentNormal(20, variance=4, noise=2))
    table = gpovs.evaluate({"correlated": "kg", "blind": blind}, prior, budget=8, runs=600)
    assert table.opportunity_cost.diff()[1] > 2 * np.hypot(*table.opportunity_cost_se)


def test_the_kg_rule_stops_exactly_when_no_replication_is_worth_its_cost():
    model = IndependentNormal(2, variance=[4, 0], noise=5)
    value = 4 / 3 * norm.pdf(0)
    assert first_allocation(KnowledgeGradient(cost=0.99 * value), model, 1).sum() == 1
    assert first_allocation(KnowledgeGradient(cost=1.01 * value), model, 1).sum() == 0


@pytest.mark.rough
@pytest.mark.parametrize("policy", [KnowledgeGradientStar(cost=0.02), "random", "variance", "ocba"])
def test_the_same_policies_serve_a_lattice(policy):
    def simulate(x, rng):
        return (x["a"] - 4) ** 2 + rng.normal()

    result = gpovs.minimize(simulate, Lattice({"a": (0, 7)}), budget=45, policy=policy, seed=0)
    assert abs(result.best["a"] - 4) <= 1
    assert (result.replications < 45) == isinstance(policy, KnowledgeGradientStar)
