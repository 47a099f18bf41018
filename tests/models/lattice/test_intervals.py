import numpy as np
import pytest
import torch
from scipy.stats import t as student

from gpovs import Lattice
from gpovs.models import LatticeGP
from gpovs.observations import Replications
from tests.oracles import power_exponential, tensor

SPACE = Lattice({"a": (0, 30)})
X = tensor(range(0, 31, 3))[:, None]


def fitted(values, outputscale):
    model = LatticeGP(X, tensor(values), space=SPACE, power=2, noise=1.0, refit=None)
    model.set_hyperparameters({"coefficients": [0], "lengthscale": 3.0, "outputscale": outputscale})
    model.fitted_at = len(X)
    return model


def on_streams(model, streams):
    y = tensor(np.random.default_rng(0).normal(size=len(X)))
    seen = Replications(X, torch.ones_like(y), y, 0 * y, tensor(streams), [None] * len(X))
    return model.condition(seen)


def test_estimates_have_the_variance_of_ordinary_kriging():
    model, new = fitted(np.arange(11), 4.0), tensor([[1], [17], [60]])
    alpha = model.covar_module.alpha.detach().ravel().tolist()
    K, k = (np.asarray(power_exponential(X, Z, 4.0, alpha, 2)) for Z in (X, new))
    bordered = np.block([[K + np.eye(11), np.ones((11, 1))], [np.ones((1, 11)), np.zeros((1, 1))]])
    right = np.vstack([k, np.ones(3)])
    expected = 4 - (right * np.linalg.solve(bordered, right)).sum(axis=0)
    np.testing.assert_allclose(model.claims.estimates(new)[1], expected, rtol=1e-6)


def test_an_interval_holds_the_flat_level_until_the_data_rule_it_out():
    bump = np.array([0] * 5 + [1] + [0] * 5)
    low, _ = fitted(3 * bump, 2.0).interval(X[[5]], 0.95)
    assert low <= 3 / 11 - student.ppf(0.975, 10) / 11**0.5
    low, _ = fitted(12 * bump, 20.0).interval(X[[5]], 0.95)
    assert low > 5


def test_a_few_shared_streams_give_few_degrees_of_freedom():
    model = on_streams(LatticeGP(space=SPACE, common_random_numbers=True), np.arange(11) % 3)
    assert model.fit(restarts=0).claims.freedoms == 2


def test_a_new_study_does_not_take_its_streams_for_those_of_the_data():
    model = on_streams(LatticeGP(space=SPACE, common_random_numbers=True), [0] * 11)
    again, apart = (on_streams(model.as_prior(), [stream] * 11) for stream in (0, 7))
    torch.testing.assert_close(again.marginals(X), apart.marginals(X))


def test_a_parameter_that_the_data_moved_widens_the_interval_as_akaike_does():
    model = fitted(np.arange(11), 4.0)
    first, *others = (each for each in model.weak_priors() if each.parameter.requires_grad)
    for prior in (first, *others):
        prior.parameter.data.copy_(prior.centres)
    first.parameter.data += 3 * first.deviation
    plain = student.ppf(0.975, model.claims.freedoms)
    # At three prior deviations it counts as 9/10 of a parameter.
    assert (model.claims.reach(0.95) / plain) ** 2 == pytest.approx(1 + 2 * 0.9 / 11)


@pytest.mark.parametrize("tail", [1, -1])
def test_an_interval_is_longer_on_the_side_of_the_long_tail(tail):
    model = fitted(tail * np.array([0, 0, 0, 0, 0, 5, 0, 0, 0, 0, 0]), 0.1)
    (low, high), mean = model.claims.t_interval(X[:1], 0.95), model.marginals(X[:1])[0]
    assert ((high - mean) / (mean - low)).item() ** tail > 1.3
