"""A batch of outputs, each through its link."""

import math

import numpy as np
import pytest
import torch
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtri
from scipy.stats import binom, multivariate_normal, norm

from gpovs import GpovsError, Lattice
from gpovs.models import LatticeGP
from gpovs.models.goal import responses_over
from gpovs.numerics.linalg import normal_log_density
from gpovs.observations import Replications
from tests.oracles import tensor

LINE = Lattice({"x": (0, 19)})
POINTS = LINE.points()
UP, DOWN = tensor([1]), tensor([-1])


def results(x, rows, streams=None):
    X, values = tensor(x).reshape(len(x), -1), tensor(np.array(rows, dtype=float))
    streams = -torch.ones(len(x)).double() if streams is None else tensor(streams)
    return Replications(X, 1 + 0 * streams, values, 0 * values, streams, [None] * len(x))


def fitted(x, rows, bounds, streams=None):
    return responses_over(LINE, bounds).update(results(x, rows, streams))


def test_the_mode_under_a_log_link_solves_the_score_equation():
    y = np.random.default_rng(0).gamma(3, 2, 9)
    model = LatticeGP([[4]] * 9, y, space=LINE, link="auto")
    model.set_hyperparameters({"coefficients": [1.0], "outputscale": 2.0, "noise": 5.0})
    model.set_hyperparameters({"noise_power": 2.0, "log_misfit": -50.0})
    model = model.condition(results([15], [6.0]))
    model.set_hyperparameters({"lengthscale": 0.1})
    model = model.condition(results([19], [6.0]))
    low, centre = model.likelihood.link.low.item(), model.likelihood.link.centre.item()

    def slope(f):
        return math.exp((f - centre) / (centre - low))

    def score(f):
        """The quasi-likelihood's, n(ȳ − μ)·D/λ, and the prior's."""
        return 9 * (y.mean() - low - (centre - low) * slope(f)) / (5 * slope(f)) - (f - 1) / 2

    expected = low + (centre - low) * slope(brentq(score, -20, 20))
    assert model.posterior(POINTS[[4]]).mean.item() == pytest.approx(expected, rel=0.01)
    assert abs(expected - y.mean()) > 0.1 * y.mean()


def test_it_estimates_the_mean_of_a_skewed_output_and_not_its_median():
    rng, x = np.random.default_rng(0), np.arange(2000) % 20
    means = np.exp(3 - np.arange(20) / 4)
    mean, low, high = fitted(x, [rng.exponential(means[x])], [1.0]).estimates(POINTS, 0.999)[:, 0]
    assert ((low.numpy() < means) & (means < high.numpy())).all()
    # One point's own 100 replications would have an error of 10%, and the median is 31% lower.
    assert np.abs(mean.numpy() / means - 1).mean() < 0.08


@pytest.mark.parametrize("shift", [0.0, -0.3])
def test_a_rates_interval_is_the_binomials_whatever_its_two_values(shift):
    ones, count = 30, 200
    model = fitted([5] * count, [shift + (np.arange(count) < ones)], [shift + 0.2])
    found = model.estimates(POINTS[[5]], 0.95).ravel().numpy() - shift
    reach = 1.96 * math.sqrt(model.gp.claims.widening / (count * 0.15 * 0.85))
    assert found == pytest.approx(expit(logit(0.15) + np.array([0, -reach, reach])), abs=0.004)


def test_an_average_that_passes_does_not_pass_the_far_ends():
    x = np.arange(200) % 4 + 8
    # Each point's own mean is 2.1 standard errors above the bound.
    model = fitted(x, [0.3 + ndtri((np.arange(200) // 4 + 0.5) / 50)], [0.0])
    scores = model.scores(POINTS, UP)[0]
    assert scores[8:12].min() > 1.28 > scores[[0, 19]].max()


def test_a_limit_at_the_end_of_the_range_is_met_only_if_no_point_is_there_by_luck():
    x = np.arange(400) % 20
    exact = fitted(x, [np.maximum(0, x - 9)], [0.0]).scores(POINTS, DOWN)[0]
    assert exact[:10].min() > 5 > -5 > exact[10:].max()
    overflow = np.maximum(0, np.random.default_rng(0).poisson(x) - 9)
    assert fitted(x, [overflow], [0.0]).scores(POINTS, DOWN).max() < 0


def test_a_stated_interval_allows_for_a_rougher_surface_between_the_points():
    x = np.arange(40) % 4 * 6
    model = fitted(x, [np.random.default_rng(0).normal(np.sin(x / 6) - 3, 0.1)], [math.nan])
    plain, stated = (each(POINTS, 0.95)[:, 0] for each in (model.estimates, model.stated))
    widths = (stated[2] - stated[1]) / (plain[2] - plain[1])
    assert torch.equal(plain[0], stated[0])
    assert widths.min() >= 1
    assert widths[[3, 9, 15]].min() > 1.2 > widths[[0, 6, 12, 18]].max()


def test_a_link_is_given_up_when_an_outcome_leaves_it():
    model = fitted(np.arange(40) % 20, [np.random.default_rng(0).uniform(0.1, 0.9, 40)], [0.5])
    later = model.update(results([0], [[-50.0]]))
    assert later.estimates(POINTS[:1], 0.95)[0].item() < 0 < model.estimates(POINTS, 0.95)[0].min()


def test_outputs_in_a_batch_keep_their_own_scales_and_units():
    rng, x = np.random.default_rng(0), np.arange(60) % 20
    sizes = 10.0 ** np.arange(-6, 8)
    rows = sizes[:, None] * rng.normal(x - 5, 0.3, (14, 60))
    mean = fitted(x, rows, [math.nan] * 14).estimates(POINTS, 0.95)[0].numpy()
    assert np.abs(mean / sizes[:, None] - (np.arange(20) - 5)).max() < 4 * 0.3 / 3**0.5


def test_a_batch_is_its_outputs_alone_and_a_botorch_model_of_them_all():
    rng = np.random.default_rng(0)
    X, Y = rng.integers(0, 20, (15, 1)), rng.normal(size=(15, 2)) * [1, 300]
    both, Z = LatticeGP(X, Y, space=LINE).fit(restarts=0), POINTS[:6].reshape(2, 3, 1)
    posterior = both.posterior(Z, observation_noise=True)
    assert (both.num_outputs, posterior.mean.shape) == (2, (2, 3, 2))
    for i in range(2):
        alone = LatticeGP(X, Y[:, i], space=LINE)
        alone.set_hyperparameters({name: each[i] for name, each in both.hyperparameters().items()})
        expected = alone.posterior(Z, observation_noise=True)
        torch.testing.assert_close(posterior.mean[..., [i]], expected.mean)
        torch.testing.assert_close(posterior.variance[..., [i]], expected.variance)
    later = both.condition_on_observations(POINTS[[3]], tensor([[9, 9000]]))
    assert (later.posterior(POINTS[[3]]).mean > both.posterior(POINTS[[3]]).mean).all()


@pytest.mark.parametrize(
    "options", [{}, {"link": "auto"}, {"link": "auto", "kernel": "additive"}], ids=str
)
def test_an_output_taken_from_a_batch_keeps_its_posterior(options):
    rng, space = np.random.default_rng(0), Lattice({"a": (0, 9), "b": (0, 9)})
    X, Z = rng.integers(0, 10, (30, 2)), space.points()[::9]
    Y = np.column_stack([rng.normal(X[:, 0] - 5), rng.gamma(1 + X[:, 1]), rng.beta(2, 1 + X[:, 0])])
    model = LatticeGP(X, Y, space=space, **options).fit(restarts=0)
    whole = model.posterior(Z)
    for wanted in ([0], [1], [2], [2, 0]):
        part = model.subset_output(wanted).posterior(Z)
        torch.testing.assert_close(part.mean, whole.mean[:, wanted])
        torch.testing.assert_close(part.variance, whole.variance[:, wanted])


def test_draws_go_through_the_link_and_agree_with_small_errors():
    rng, x = np.random.default_rng(0), np.arange(0, 12)
    model = LatticeGP(x[:, None], np.exp(x / 3) * rng.gamma(9, 1 / 9, 12), space=LINE, link="auto")
    mean, variance = (each.detach() for each in model.fit(restarts=0).marginals(POINTS))
    assert (mean - 30 * variance.sqrt()).min() < 0 <= model.draws(POINTS, 100, 30, rng).min()
    deviations = model.draws(POINTS, 4000, 0.01, rng).std(dim=0).detach()
    torch.testing.assert_close(deviations, 0.01 * variance.sqrt(), rtol=4 / 8000**0.5, atol=0)


def test_an_unknown_link_is_refused():
    with pytest.raises(GpovsError, match="Unknown link 'log'"):
        LatticeGP(space=LINE, link="log")


def test_the_densitys_value_and_gradient_are_the_plain_ones():
    rng = np.random.default_rng(0)
    roots = torch.tensor(rng.normal(size=(2, 4, 6)), requires_grad=True)
    values = torch.tensor(rng.normal(size=(2, 4)), requires_grad=True)
    pairs = zip(roots.detach().numpy(), values.detach().numpy(), strict=True)
    plain = sum(multivariate_normal(cov=root @ root.T).logpdf(y) for root, y in pairs)
    assert normal_log_density(roots @ roots.mT, values).item() == pytest.approx(plain)
    assert torch.autograd.gradcheck(lambda r, y: normal_log_density(r @ r.mT, y), (roots, values))


def rate_model(ones, count):
    return LatticeGP([[5]] * count, 1.0 * (np.arange(count) < ones), space=LINE, link="auto")


@pytest.mark.parametrize("deviation", [1, 2, 3])
def test_an_uncertain_rates_mean_is_near_the_integral_over_its_logit(deviation):
    link, logits = rate_model(3, 10).likelihood.link, np.array([-3.0, -1, 2])
    found = link.mean_and_slope(link.latent(tensor(expit(logits))), (deviation * link.unit) ** 2)[0]
    expected = [norm(each, deviation).expect(expit) for each in logits]
    # MacKay's approximation is this close to the integral.
    assert found.tolist() == pytest.approx(expected, abs=0.015)


@torch.no_grad()
def test_a_rates_posterior_is_near_the_exact_one_under_a_wide_prior():
    link = (model := rate_model(4, 40)).likelihood.link
    origin, unit = link.latent(tensor([0.5])).item(), link.unit.item()
    prior = {"coefficients": [origin], "outputscale": (3 * unit) ** 2, "log_misfit": -50.0}
    model.set_hyperparameters(prior)
    mean, variance = model.condition(results([5], [0.0])).latent_marginals(POINTS[[5]])
    logits = np.linspace(-9, 3, 2000)
    weights = norm.pdf(logits, 0, 3) * binom.pmf(4, 41, expit(logits))
    exact = np.average(logits, weights=weights)
    deviation = np.average((logits - exact) ** 2, weights=weights) ** 0.5
    assert (mean.item() - origin) / unit == pytest.approx(exact, abs=deviation / 5)
    assert variance.item() ** 0.5 / unit == pytest.approx(deviation, rel=0.1)


def test_a_links_slope_and_curvature_are_the_derivatives_of_its_mean():
    shares = np.linspace(0.1, 0.8, 8)
    outputs = np.column_stack([shares, 30 * shares, shares - 0.5])
    link = LatticeGP(POINTS[:8], outputs, space=LINE, link="auto").likelihood.link
    for each, sign in ((link, 1), (link.negated(), -1)):
        f, step = each.latent(sign * tensor(outputs.T)), 1e-4
        below, here, above = (each.mean(f + way * step) for way in (-1, 0, 1))
        slope, bend = (above - below) / (2 * step), (above - 2 * here + below) / step**2
        torch.testing.assert_close(here, sign * tensor(outputs.T))
        torch.testing.assert_close(each.mean_and_slope(f)[1], slope, rtol=1e-5, atol=0)
        torch.testing.assert_close(each.curvature(f), bend / slope, rtol=1e-4, atol=1e-5)
