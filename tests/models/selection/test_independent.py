import numpy as np
import pytest
import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from scipy import integrate, stats

import gpovs
from gpovs import GpovsError
from gpovs.acquisition import LogDiscreteKnowledgeGradient
from gpovs.acquisition.finite import log_knowledge_gradients
from gpovs.models import BetaBernoulli, CorrelatedNormal, IndependentNormal, NormalGamma, Slippage
from tests.oracles import tensor


def seeing(model, **values):
    """The model after `x0=[...], x1=[...]`."""
    pairs = [(int(name[1:]), y) for name, ys in values.items() for y in ys]
    return model.condition_on_observations([[x] for x, _ in pairs], [[y] for _, y in pairs])


def test_ten_observations_of_one_move_a_standard_prior_to_ten_elevenths():
    model = IndependentNormal(1, variance=1, noise=1)
    for _ in range(10):
        model = seeing(model, x0=[1.0])
    assert [each.item() for each in model.moments()] == pytest.approx([10 / 11, 1 / 11])


def test_flat_informative_and_certain_priors():
    model = IndependentNormal(4, mean=5, variance=[np.inf, 2, 0, np.inf], noise=4)
    mean, variance = seeing(model, x0=[1, 3], x1=[1, 3], x2=[1, 3]).moments()
    assert mean[:3].tolist() == pytest.approx([2, 3.5, 5])
    assert variance.tolist() == pytest.approx([2, 1, 0, np.inf])


def test_the_step_deviation_is_v_over_root_v_plus_noise():
    deviation = IndependentNormal(1, variance=1, noise=4).step_deviations(1)
    assert deviation.item() == pytest.approx(0.4472, abs=1e-4)


def test_plug_in_variances_are_the_sample_variances_but_equal_values_are_not_certainty():
    noises = seeing(IndependentNormal(2), x0=[1, 2, 6], x1=[3, 3, 3]).noises()
    assert noises[0] == pytest.approx(np.var([1, 2, 6], ddof=1))
    assert noises[1] > 0


@pytest.mark.parametrize("weight", [1, -3])
@pytest.mark.parametrize("noise", [None, 2.5])
def test_the_closed_form_equals_the_scan_on_a_diagonal_covariance(weight, noise):
    rng = np.random.default_rng(0)
    mean, variance, own = rng.normal(size=12) * 9, rng.uniform(0, 5, 12), rng.uniform(0, 9, 12)
    mean[:2], variance[3] = mean.max(), 0
    models = (
        IndependentNormal(12, mean=mean, variance=variance, noise=own),
        CorrelatedNormal(mean, np.diag(variance), noise=own),
    )
    points = models[0].points
    options = {"posterior_transform": ScalarizedPosteriorTransform(tensor([weight]))}
    closed, general = (
        LogDiscreteKnowledgeGradient(model, points[:10], noise, X_pending=points[[4]], **options)
        for model in models
    )
    torch.testing.assert_close(closed(points[:, None]), general(points[:, None]))
    assert closed.argmax() == general.argmax()
    torch.testing.assert_close(*(log_knowledge_gradients(model, 3) for model in models))


def test_the_flat_normal_gamma_gives_the_classical_t_interval():
    values = [3.0, 7, 4, 9, 2, 5]
    model = seeing(NormalGamma(1), x0=values)
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.95)
    assert [end.item() for end in model.interval(model.points, 0.95)] == pytest.approx(expected)


def test_the_normal_gamma_posterior_matches_bayes_rule_on_a_grid():
    values = [3.0, 7, 4]
    model = seeing(NormalGamma(1, mean=1, strength=2, shape=3, rate=5), x0=values)
    theta, precision = np.linspace(-25, 30, 1500)[:, None], np.linspace(1e-4, 2, 1500)
    density = stats.gamma.pdf(precision, 3, scale=1 / 5) * stats.norm.pdf(
        theta, 1, (2 * precision) ** -0.5
    )
    density = density * np.prod([stats.norm.pdf(y, theta, precision**-0.5) for y in values], axis=0)
    mean = np.average(theta[:, 0], weights=density.sum(axis=1))
    variance = np.average((theta[:, 0] - mean) ** 2, weights=density.sum(axis=1))
    assert [each.item() for each in model.moments()] == pytest.approx([mean, variance], rel=1e-3)


def test_ll1_is_the_gain_integrated_over_the_predictive_t():
    first, second = np.array([3.0, 7, 4, 9, 2]), [6.0, 5, 7, 5, 6]
    model = seeing(NormalGamma(2), x0=first, x1=second)
    predictive = stats.t(4, first.mean(), first.std(ddof=1) * (1 + 1 / 5) ** 0.5)
    crossing = 6 * 5.8 - first.sum()
    gain = integrate.quad(
        lambda y: ((first.sum() + y) / 6 - 5.8) * predictive.pdf(y), crossing, np.inf
    )
    assert log_knowledge_gradients(model)[0].exp().item() == pytest.approx(gain[0], rel=1e-7)


def test_bernoulli_tallies_and_gain():
    model = seeing(BetaBernoulli(2), x0=[1, 0, 1], x1=[1, 0])
    assert [each.tolist() for each in model.tallies()] == [[3, 2], [2, 2]]
    # A failure leaves the leader at 1/2, a tie; a success lifts the other from 1/2 only to 3/5.
    assert log_knowledge_gradients(model).exp().tolist() == [0, 0]
    # Two failures, with chance 2/5 · 3/6, drop the leader to 3/7.
    assert log_knowledge_gradients(model, 2)[0].exp() == pytest.approx(0.2 * (1 / 2 - 3 / 7))
    with pytest.raises(GpovsError, match="0 or 1"):
        seeing(model, x0=[0.5])


def test_the_slippage_posterior_divides_by_the_variance():
    model = seeing(Slippage(3, delta=2, noise=100), x0=[30, 20], x1=[0, 10], x2=[-5, 5])
    expected = torch.softmax(2 * tensor([50, 10, 0]) / 100, dim=0)
    torch.testing.assert_close(model.probabilities(), expected)
    torch.testing.assert_close(torch.softmax(model.even_log_odds(), dim=0), expected)


def test_the_slippage_posterior_with_uneven_data_matches_bayes_rule_on_a_grid():
    data, noise = {"x0": [3, 1, 2], "x1": [4], "x2": [0, 2]}, [4, 9, 1]
    model = seeing(Slippage(3, delta=1.5, noise=noise), **data)
    theta = np.linspace(-15, 15, 3001)[:, None, None] + 1.5 * np.eye(3)
    terms = [
        stats.norm.pdf(y, theta[..., i], noise[i] ** 0.5) for i in range(3) for y in data[f"x{i}"]
    ]
    weights = np.prod(terms, axis=0) / np.prod(terms, axis=0).sum()
    np.testing.assert_allclose(model.probabilities(), weights.sum(axis=0))
    flat = theta.reshape(-1, 3)
    mean, covariance = model.joint(model.points)
    np.testing.assert_allclose(mean, weights.ravel() @ flat)
    np.testing.assert_allclose(covariance, np.cov(flat.T, aweights=weights.ravel(), bias=True))


def test_a_prior_from_an_approximation_removes_its_bias_and_the_pilots_noise():
    model = IndependentNormal.from_approximation([10, 20, 30], {0: [11, 13], 2: [37, 39]})
    assert model.prior_mean.tolist() == [15, 25, 35]
    assert model.prior_variance[0] == pytest.approx(np.var([2, 8], ddof=1) - 1)
    swamped = IndependentNormal.from_approximation([10, 20, 30], {0: [0, 20], 2: [20, 40]})
    assert swamped.prior_variance[0] > 0


PILOT = {"x0": [1, 0, 1, 1, 0, 1, 0], "x1": [0, 0, 1, 1, 0, 1], "x2": [1, 0, 0, 0, 1, 1, 0, 0]}


@pytest.mark.parametrize("prior", [IndependentNormal(3, noise=4), NormalGamma(3), BetaBernoulli(3)])
def test_the_value_of_an_allocation_to_one_alternative_is_its_kg(prior):
    model = seeing(prior, **PILOT)
    gain = gpovs.allocation_value(model, [0, 5, 0]) - gpovs.allocation_value(model, [0, 0, 0])
    assert gain == pytest.approx(log_knowledge_gradients(model, 5)[1].exp().item(), rel=1e-6)


def test_the_value_of_any_allocation_matches_simulation():
    rng, counts, runs = np.random.default_rng(0), np.array([4, 1, 9]), 200_000
    mean, variance = np.array([0, 1, -1]), np.array([4, 1, 9])
    theta = rng.normal(mean, variance**0.5, (runs, 3))
    precision = counts / 16
    posterior = (mean / variance + precision * rng.normal(theta, precision**-0.5)) / (
        1 / variance + precision
    )
    rewards = theta[np.arange(runs), posterior.argmax(axis=1)]
    model = IndependentNormal(3, mean=mean, variance=variance, noise=16)
    assert gpovs.allocation_value(model, counts) == pytest.approx(
        rewards.mean(), abs=4 * stats.sem(rewards)
    )
