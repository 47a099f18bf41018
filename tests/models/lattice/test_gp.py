import io

import gpytorch
import numpy as np
import pytest
import torch
from botorch.fit import fit_gpytorch_mll
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.stats import multivariate_normal

from gpovs import GpovsError, Lattice
from gpovs.models import LatticeGP
from gpovs.observations import Observations
from tests.oracles import power_exponential, tensor, textbook_posterior

SPACE = Lattice({"a": (0, 9), "b": (0, 40, 10)})


def data(n=60, seed=0, noise=0.5, space=SPACE):
    rng = np.random.default_rng(seed)
    X = space.points()[rng.integers(len(space), size=n)]
    y = 50 + 4 * torch.sin(X[:, 0] / 2) + X[:, 1] / 10 + noise * tensor(rng.normal(size=n))
    return X, y[:, None]


def assert_posterior(model, X, Y, noise, at, atol=1e-9):
    mean, covariance = textbook_posterior(model, X, Y, noise, at)
    normal = model.posterior(at).distribution
    np.testing.assert_allclose(normal.mean.detach(), mean, atol=atol, rtol=0)
    np.testing.assert_allclose(normal.covariance_matrix.detach(), covariance, atol=atol)


def test_the_pooled_posterior_equals_gpytorchs_dense_one_on_every_replication():
    X, Y = data()
    model = LatticeGP(X, Y, space=SPACE).fit()
    assert len(model.train_targets) == len(X.unique(dim=0)) < len(X)

    class Dense(gpytorch.models.ExactGP):
        def forward(self, X):
            return model.forward(X)

    noise = model.likelihood.noise.detach().expand(len(X))
    dense = Dense(X, Y[:, 0], gpytorch.likelihoods.FixedNoiseGaussianLikelihood(noise)).eval()
    ours, theirs = model.posterior(SPACE.points()).distribution, dense(SPACE.points())
    for normal in (ours, model(SPACE.points())):
        torch.testing.assert_close(normal.mean, theirs.mean, atol=1e-9, rtol=0)
        torch.testing.assert_close(
            normal.covariance_matrix, theirs.covariance_matrix, atol=1e-9, rtol=0
        )


@pytest.mark.parametrize("n", [900, 4200])
def test_the_posterior_stays_exact_where_gpytorch_would_approximate(n):
    space = Lattice({"a": (0, 69), "b": (0, 69)})
    X = tensor(space.design(n, np.random.default_rng(0), "uniform"))
    Y = torch.sin(X[:, :1] / 5)
    assert_posterior(LatticeGP(X, Y, space=space, noise=0.1), X, Y, 0.1, space.points()[::300])


def test_known_variances_weight_repeats_by_their_precision():
    X, Y = data()
    variances = tensor(np.random.default_rng(1).uniform(0.1, 3, (len(X), 1)))
    assert_posterior(LatticeGP(X, Y, variances), X, Y, variances[:, 0], SPACE.points())


def test_a_new_point_takes_the_known_variance_of_the_nearest():
    model = LatticeGP([[0], [10]], [[1], [2]], [[0.1], [7]])
    assert model.noise_at(tensor([[0], [3], [9]])).tolist() == pytest.approx([0.1, 0.1, 7])


def test_noise_may_be_a_function_of_the_point():
    X, Y = data()
    model = LatticeGP(X, Y, noise=lambda X: 0.1 + X[:, 0])
    assert_posterior(model, X, Y, 0.1 + X[:, 0], SPACE.points())


def test_zero_noise_interpolates():
    X, Y = data(noise=0)
    model = LatticeGP(X, Y, torch.zeros_like(Y), power=2).fit()
    torch.testing.assert_close(model.posterior(X).mean, Y, atol=1e-3, rtol=0)


def test_the_likelihood_is_that_of_every_replication_and_gpytorch_agrees():
    X, Y = data()
    model = LatticeGP(X, Y, priors=False, power=1.5)
    kernel = model.covar_module
    covariance = power_exponential(X, X, kernel.outputscale.item(), kernel.alpha.detach(), 1.5)
    covariance += model.likelihood.noise.item() * np.eye(len(X))
    mean = model.mean_module(X).detach()
    expected = multivariate_normal(mean, covariance).logpdf(Y[:, 0])
    assert model.log_likelihood().item() == pytest.approx(expected, rel=1e-10)
    mll = ExactMarginalLogLikelihood(model.likelihood, model)
    per_point = mll(model(*model.train_inputs), model.train_targets)
    assert per_point.item() * len(model.train_targets) == pytest.approx(expected, rel=1e-10)


def test_the_spread_within_points_informs_the_noise():
    X, Y = data(n=4000, noise=3.0, space=Lattice({"a": [0, 9], "b": [0, 40]}))
    noise = LatticeGP(X, Y).fit().likelihood.noise.item()
    assert noise == pytest.approx(9.0, abs=4 * 9 * (2 / 4000) ** 0.5)


@pytest.mark.parametrize("priors", [True, False])
def test_fit_gpytorch_mll_finds_the_same_optimum_as_fit(priors):
    X, Y = data()
    ours = LatticeGP(X, Y, space=SPACE, priors=priors, power=1.9).fit()
    theirs = LatticeGP(X, Y, space=SPACE, priors=priors, power=1.9)
    before = theirs.log_likelihood().item()
    theirs.posterior(X)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(theirs.likelihood, theirs))
    assert theirs.log_likelihood().item() > before + 5
    assert theirs.log_likelihood().item() == pytest.approx(ours.log_likelihood().item(), abs=0.05)
    assert_posterior(theirs, X, Y, theirs.likelihood.noise.item(), SPACE.points())


@pytest.mark.parametrize("power", [1.2, 1.9])
def test_maximum_likelihood_recovers_the_power(power):
    space = Lattice({"a": (0, 299)})
    X = space.points()
    covariance = power_exponential(X, X, 1.0, [8.0**-power], power) + 1e-6 * np.eye(300)
    y = np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=300)
    model = LatticeGP(X, y, noise=1e-6, priors=False).fit(restarts=0)
    # The estimate's standard error is at most about 0.1 with 300 points.
    assert model.covar_module.power.item() == pytest.approx(power, abs=0.3)


def test_a_basis_mean_recovers_a_trend_and_extends_it():
    X, _ = data()
    Y = 7 + 3 * X[:, :1] - 0.02 * X[:, 1:] ** 2
    model = LatticeGP(X, Y, noise=1e-4, basis=lambda X: torch.stack([X[:, 0], X[:, 1] ** 2], 1))
    assert model.fit().mean_module.coefficients.tolist() == pytest.approx([7, 3, -0.02], abs=0.02)
    assert model.posterior(tensor([[100, 0]])).mean.item() == pytest.approx(307, abs=1)


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1.0), (0, 1e9), (0, 1e-9)])
def test_the_fit_is_the_same_in_any_units(shift, scale):
    X, Y = data()
    plain = LatticeGP(X, Y, space=SPACE).fit().posterior(X[:5])
    moved = LatticeGP(X, shift + scale * Y, space=SPACE).fit().posterior(X[:5])
    torch.testing.assert_close((moved.mean - shift) / scale, plain.mean, atol=2e-3, rtol=0)
    torch.testing.assert_close(moved.variance / scale**2, plain.variance, atol=0, rtol=2e-2)


def test_three_equal_replications_do_not_make_their_point_certain():
    X, Y = data(n=30, noise=1.0)
    lucky = tensor([[4.5, 15]])
    X, Y = torch.cat([X, lucky.repeat(3, 1)]), torch.cat([Y, tensor([[55.0]] * 3)])
    model = LatticeGP(X, Y, space=SPACE).fit()
    assert model.log_likelihood().isfinite()
    assert model.posterior(lucky).variance.item() > 0.03


def test_incremental_updates_equal_a_fresh_posterior():
    X, Y = data()
    model = LatticeGP(X[:20], Y[:20], space=SPACE).fit()
    for row in range(20, 60, 2):
        model = model.condition_on_observations(X[row : row + 2], Y[row : row + 2])
    assert len(model.train_targets) == len(X.unique(dim=0))
    assert_posterior(model, X, Y, model.likelihood.noise.item(), SPACE.points())


@pytest.mark.parametrize(("refit", "expected"), [(2.0, [10, 20, 40]), (None, [])])
def test_a_study_refits_on_schedule(refit, expected):
    X, Y = data()
    model, changes = LatticeGP(space=SPACE, refit=refit), []
    for start in range(0, 60, 10):
        before = model.covar_module.lengthscale
        model = model.update(Observations.of(X[start : start + 10], Y[start : start + 10, 0]))
        if not torch.equal(before, model.covar_module.lengthscale):
            changes.append(start + 10)
    assert changes == expected


def test_changing_a_hyperparameter_changes_the_posterior():
    X, Y = data()
    model = LatticeGP(X, Y, power=2)
    model.posterior(X)
    model.covar_module.power, model.likelihood.noise = 1.1, 2.0
    assert_posterior(model, X, Y, 2.0, SPACE.points())


def test_means_and_variances_of_a_large_lattice_need_no_square_matrix():
    model = LatticeGP(*data(n=20))
    points = Lattice({"a": (1, 600), "b": (1, 500)}).points()  # The square would take 720 GB.
    with torch.no_grad():
        variance = model.posterior(points).variance
    torch.testing.assert_close(variance[:5], model.posterior(points[:5]).variance)


def test_a_model_survives_torch_save():
    X, Y = data()
    model, file = LatticeGP(X, Y, space=SPACE).fit(), io.BytesIO()
    torch.save(model, file)
    loaded = torch.load(io.BytesIO(file.getvalue()), weights_only=False)
    torch.testing.assert_close(loaded.posterior(X).mean, model.posterior(X).mean)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "neither and a space"),
        (([1, 2], [[1], [2]]), "a row a replication"),
        (([[1], [2]], [[1]]), r"shape \(2, 1\)"),
        (([[1], [2]], [[1], [np.nan]]), "NaN"),
        (([[1], [2]], [[1], [2]], [[1], [-1]]), "negative"),
    ],
)
def test_bad_data_names_its_cause(arguments, message):
    with pytest.raises(GpovsError, match=message):
        LatticeGP(*arguments)
