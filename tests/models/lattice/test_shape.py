from functools import partial

import numpy as np
import pytest
import torch
from scipy.stats import beta, multivariate_normal, norm

from gpovs import Lattice
from gpovs.models import LatticeGP
from gpovs.models.lattice.claims import FittedClaims
from gpovs.policies.standard import near_bound
from gpovs.policies.standard.near_bound import chances_if_near
from tests.oracles import tensor

SPACE = Lattice({"a": (0, 19)})


def held(x, y, lengthscale, outputscale, mean=0.0, **options):
    model = LatticeGP(tensor(x)[:, None], tensor(y), space=SPACE, power=2, refit=None, **options)
    settings = {"coefficients": [mean], "lengthscale": lengthscale, "outputscale": outputscale}
    model.set_hyperparameters(settings | ({} if options else {"noise": np.var(y) + 1e-6}))
    model.fitted_at = len(x)
    return model


@pytest.mark.parametrize("outcome", [0, 1])
def test_equal_outcomes_of_zero_or_one_give_jeffreys_interval_in_either_sign(outcome):
    model = held([4] * 12 + [19] * 30, [outcome] * 42, 1.0, 1.0, mean=outcome)
    reach = beta.ppf(0.975, 0.5, 12.5)
    expected = (1 - reach, 1) if outcome else (0, reach)
    with torch.no_grad():
        low, high = model.interval(tensor([[4]]), 0.95)
        lowest, highest = model.negated().interval(tensor([[4]]), 0.95)
    assert (low.item(), high.item()) == pytest.approx(expected, abs=1e-6)
    assert (-highest.item(), -lowest.item()) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("repeats", [1, 4])
def test_the_skew_of_exponential_noise_is_two(repeats):
    x = np.linspace(0, 19, 1500).repeat(repeats)
    model = held(x, np.random.default_rng(0).exponential(size=len(x)), 50.0, 1e-6, mean=1.0)
    with torch.no_grad():
        # The standard error is near 0.2 in both cases.
        assert model.claims.skew.item() == pytest.approx(2, abs=0.6)
        assert model.negated().claims.skew.item() == pytest.approx(-model.claims.skew.item())


def test_chances_near_a_bound_are_those_of_plain_conditioning_summed_over_priors(monkeypatch):
    x, y = np.array([0, 3, 7, 7, 12, 18]), np.array([4.1, 5.6, 4.6, 5.2, 6.2, 5.8])
    points, means, counts = [0, 3, 7, 12, 18], np.array([4.1, 5.6, 4.9, 6.2, 5.8]), [1, 1, 2, 1, 1]
    grid, errors, chances, evidence = np.arange(20), np.diag(0.5 / np.array(counts)), [], []

    def chances_given(prior, errors):
        gain = np.linalg.solve(prior[np.ix_(points, points)] + errors, prior[points]).T
        return norm.cdf(gain @ (means - 5) / np.diag(prior - gain @ prior[points]) ** 0.5)

    # One replication's variance is 4.5 in place of 0.5.
    tails = [errors + np.diag(np.eye(5)[i] * 4 / n**2) for i, n in enumerate(counts)]
    for length in (3, 6, 12, 24):
        for deviation in 0.5**0.5 * np.geomspace(0.15, 6, 9):
            prior = deviation**2 * np.exp(-(((grid[:, None] - grid) / length) ** 2))
            chances.append([chances_given(prior, each) for each in (errors, *tails)])
            total = prior[np.ix_(points, points)] + errors
            evidence.append(multivariate_normal(cov=total).pdf(means - 5))
    each = np.average(chances, axis=0, weights=evidence)
    least = np.where(each[0] > 0.5, each.min(axis=0).clip(0.5), each.max(axis=0).clip(max=0.5))
    model = held(x, y, 3.0, 7.0, noise=0.5)
    found = partial(chances_if_near, model, SPACE.points(), 5.0)
    np.testing.assert_allclose(found(), least, atol=0.005)
    monkeypatch.setattr(near_bound, "_NEGLIGIBLE", np.inf)
    np.testing.assert_allclose(found(), least, atol=1e-8)


def test_one_far_draw_makes_no_verdict_sure_but_many_draws_or_exact_ones_do():
    def chance(draws, noise):
        x, y = [*range(0, 20, 2), *[9] * len(draws)], [0] * 10 + draws
        model = held(x, y, 1.0, 1.0, noise=noise)
        return chances_if_near(model, tensor([[9]]), 0.0).item()

    assert chance([5], noise=1.0) < 0.9
    assert chance([5 / 3] * 9, noise=1.0) > 0.99
    assert chance([5], noise=1e-6) > 0.999


def test_a_few_zeros_do_not_show_a_rate_to_be_under_a_low_bound():
    # At a rate of 0.03, twenty zeros come more often than not.
    model = held(range(20), [0] * 20, 5.0, 1e-6)
    assert chances_if_near(model, SPACE.points(), 0.03).min() > 0.2


@pytest.mark.parametrize("skew", [-1.0, 1.0])
def test_skewed_noise_counts_as_it_is_further_into_the_tail(monkeypatch, skew):
    x, y = [*range(20)] * 2, [0.0] * 20 + [2.0] * 20
    fitted = held(x, y, 5.0, 1e-9, mean=1.0)
    monkeypatch.setattr(FittedClaims, "skew", skew)
    # The mean is one deviation from either bound, over which the deviation grows by a half.
    with torch.no_grad():
        for bound in (0.0, 2.0):
            np.testing.assert_allclose(near_bound._noise_at_bound(fitted, bound), 2.25, rtol=1e-3)
