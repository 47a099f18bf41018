"""The GP of a list whose items each follow a few inputs."""

import math

import numpy as np
import pytest
import torch
from scipy.special import expit
from scipy.stats import multivariate_normal, rankdata

from gpovs import Array, Lattice, constants
from gpovs.goals.dependence import Dependence
from gpovs.models.lattice.anchors import choose_anchors
from gpovs.models.lattice.component import WeakPrior
from gpovs.models.lattice.fitting import maximize_density
from gpovs.models.lattice.item_gp import ItemGP, gp_of
from gpovs.models.lattice.omitted import revised, scores
from gpovs.models.lattice.structure_notes import corrections
from gpovs.models.lattice.swamped import swamped_deviations
from gpovs.observations import Replications

ITEMS = 9
SPACE = Lattice({"s": Array(ITEMS, (0, 12))}, constants={"other": np.roll(np.eye(ITEMS), 4, 1)})


def learnt(means, stated="s", count=80, noise=0.3):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 13, (count, ITEMS)).astype(float)
    Y, ones = torch.tensor(rng.normal(means(X), noise).T), torch.ones(count).double()
    inputs = Dependence({"y": stated}, SPACE).of_outputs(["y"], {"y": ITEMS})
    prior = gp_of(SPACE, torch.full((ITEMS,), math.nan).double(), inputs)
    return prior.update(Replications(torch.tensor(X), ones, Y, 0 * Y, -ones, [None] * count))


def bowls(X):
    return (X - np.arange(2, 2 + ITEMS)) ** 2 / 8 - 3


def forecast_error(model, means):
    X = np.random.default_rng(1).integers(0, 13, (50, ITEMS)).astype(float)
    return np.sqrt(np.mean((model.promise(torch.tensor(X)).detach().numpy() - means(X).T) ** 2))


@pytest.mark.parametrize(("distinct", "tolerance"), [(7, 1e-7), (150, 0.02)])
def test_anchors_give_the_posterior_and_density_of_all_the_rows(distinct, tolerance):
    rng = np.random.default_rng(0)
    z = rng.choice(np.linspace(0, 5, distinct), 150)
    prior, errors = np.exp(-((z[:, None] - z) ** 2)), rng.uniform(0.05, 0.2, len(z))
    y = rng.normal(np.sin(z), np.sqrt(errors))
    K, E, Y = (torch.tensor(each)[None] for each in (prior, errors, y))
    precisions = torch.tensor((z[:, None] == z) @ (1 / errors))[None]
    anchors = choose_anchors(lambda rows: K[0, rows], torch.ones_like(E), precisions)
    values, covariance, rest = (each.numpy() for each in anchors.pool(Y, E + anchors.leftover))
    rows = anchors.rows[0].numpy()
    small, whole = prior[np.ix_(rows, rows)] + covariance[0], prior + np.diag(errors)

    assert len(rows) < 15
    found = prior[:, rows] @ np.linalg.solve(small, values[0])
    assert found == pytest.approx(prior @ np.linalg.solve(whole, y), abs=tolerance)
    density = multivariate_normal(cov=small).logpdf(values[0]) + rest
    assert density == pytest.approx(multivariate_normal(cov=whole).logpdf(y), abs=20 * tolerance)


def test_an_items_hyperparameter_leans_on_the_others_as_in_a_hierarchical_normal():
    seen, module = np.array([3.0, 2.0, 2.5, -1.0]), torch.nn.Module()
    module.value = torch.nn.Parameter(torch.zeros(4, 1).double())
    prior = WeakPrior(module, "value", constants.Normal(0.0, 2.0), leans=True)

    def log_likelihood():
        return -(module.value[:, 0] - torch.tensor(seen)).square().sum() / 2

    maximize_density(log_likelihood, [prior], use_priors=True, tolerance=1e-12)
    average = np.full((4, 4), 1 / 4)
    covariance = 4 * (np.ones((4, 4)) + constants.LEANING**2 * (np.eye(4) - average))
    expected = covariance @ np.linalg.solve(covariance + np.eye(4), seen)
    assert module.value.detach().ravel().numpy() == pytest.approx(expected, abs=0.01)


def test_right_inputs_are_kept_and_forecast_within_the_noise():
    model = learnt(bowls)
    assert (model.inputs.lags, model.inputs.extras, corrections([model])) == (0, (), [])
    assert forecast_error(model, bowls) < 0.15


def test_a_carry_over_is_followed_as_far_back_as_it_goes():
    def means(X):
        before = np.pad(X, ((0, 0), (2, 0)))
        return bowls(X) + 0.3 * before[:, 1:-1] + 0.15 * before[:, :-2]

    model = learnt(means)
    assert (model.inputs.lags, corrections([model])) == (2, [])
    assert forecast_error(model, means) < 0.2


def test_one_missing_input_is_added_and_named():
    def means(X):
        return bowls(X) + np.outer(X[:, 7], np.arange(ITEMS) == 1) / 3

    model = learnt(means)
    assert "y[1] also depends on s[7]" in corrections([model])[0]
    assert forecast_error(model, means) < 0.15


def test_wrong_inputs_give_way_to_those_that_would_have_been_guessed():
    model = learnt(bowls, "other @ s")
    assert "contradict depends_on for y" in corrections([model])[0]
    assert isinstance(model, ItemGP)
    assert forecast_error(model, bowls) < 0.15


def test_items_that_follow_everything_are_modelled_from_all_the_decisions():
    def means(X):
        return X @ np.random.default_rng(2).normal(size=(ITEMS, ITEMS))

    model = learnt(means, count=40)
    assert model.inputs is None
    assert "contradict depends_on for y" in corrections([model])[0]
    # The means have a standard deviation of about 11.
    assert forecast_error(model, means) < 1.5


@torch.no_grad()
def test_a_record_gives_the_same_forecasts():
    model, X = learnt(lambda X: np.exp(-bowls(X)), count=30), torch.rand(5, ITEMS).double() * 12
    again = ItemGP.from_record(model.to_record(), SPACE)
    torch.testing.assert_close(again.latent_joint(X), model.latent_joint(X), rtol=1e-9, atol=1e-9)


def test_only_disasters_beyond_the_usual_plans_and_their_aftermath_count_as_swamped():
    # Three hours, at four plans. The last plan has hardly anyone in the first hour.
    staff = torch.tensor([[5.0, 6, 7, 1], [5, 6, 7, 6], [5, 6, 7, 6]])[..., None]
    excess = torch.tensor([[0.0, 0, 0, 4], [0, 4, 0, 3], [0, 0, 0, 0]])
    swamped = swamped_deviations(excess, staff) > 0
    assert swamped.nonzero().tolist() == [[0, 3], [1, 3]]


@pytest.mark.parametrize(("replications", "kept"), [(60, False), (1000, True)])
def test_slight_doubts_about_every_item_give_inputs_up_only_early(replications, kept):
    inputs = learnt(bowls, count=12).inputs
    scores = torch.zeros(ITEMS, 2 * ITEMS + 1).double()
    scores[:, :ITEMS] = 3.4 * torch.eye(ITEMS).roll(3, dims=1)
    assert (revised(inputs, scores, replications) is inputs) == kept


def test_inputs_that_a_model_of_all_decisions_beats_are_given_up_early():
    # No one decision stands out in twenty results, since each item follows them all alike.
    def means(X):
        return np.repeat(X.sum(axis=1, keepdims=True) - 54, ITEMS, axis=1)

    model = learnt(means, count=20)
    assert model.inputs is None
    assert forecast_error(model, means) < 2


@torch.no_grad()
def test_the_kernel_follows_its_formula():
    rng = np.random.default_rng(0)
    inputs = Dependence({"y": ["s", "other @ s"]}, SPACE).of_outputs(["y"], {"y": ITEMS})
    kernel = gp_of(SPACE, torch.full((ITEMS,), math.nan).double(), inputs).covar_module
    for parameter in kernel.parameters():
        parameter += torch.tensor(rng.normal(size=parameter.shape))
    X = rng.integers(0, 13, (7, ITEMS)).astype(float)
    found = kernel.forward(torch.tensor(X[:3]), torch.tensor(X[3:]))
    for i in range(ITEMS):
        own = {name: each[i].numpy() for name, each in kernel.state_dict().items()}
        widths, power = 12 * np.exp(own["log_width"]), 1 + expit(own["logit_power"])
        u, v = np.split(np.arcsinh((X[:, [i, (i + 4) % ITEMS]] - own["centres"]) / widths), [3])
        apart = ((abs(u[:, None] - v) / np.exp(own["log_length"])) ** power).sum(axis=-1)
        plane = (u * np.exp(own["log_plane"])) @ v.T
        expected = own["level"] + plane + np.exp(own["log_product"] - apart)
        np.testing.assert_allclose(found[i], expected, rtol=1e-10)


def test_the_score_of_an_omitted_input_is_the_dense_one():
    rng = np.random.default_rng(0)
    z = rng.integers(0, 7, 40)
    # The first column is close to the input, so the fit has already explained most of it.
    X = np.column_stack([z + rng.integers(0, 2, 40), rng.integers(0, 9, 40)])
    prior, errors = np.exp(-((z[:, None] - z) ** 2) / 4), rng.uniform(0.5, 1, 40)
    y, inverse = np.sin(z) + rng.uniform(-1, 1, 40), np.linalg.inv(prior + np.diag(errors))
    K, E = torch.tensor(prior), torch.tensor(errors)[None]
    anchors = choose_anchors(lambda rows: K[rows], torch.ones_like(E), 1e6 / E)
    rows = anchors.rows[0].numpy()
    posterior = torch.tensor(prior - prior @ inverse @ prior)[None, rows][..., rows]
    found = scores(torch.tensor(X), E * torch.tensor(inverse @ y), E, anchors, posterior)
    ranks = (2 * rankdata(X, axis=0) - 1) / 40 - 1
    expected = [v @ inverse @ y / (v @ inverse @ v) ** 0.5 for v in ranks.T]
    assert found[0].tolist() == pytest.approx(expected, rel=1e-5)
