"""What every belief must do. Each is built over the alternatives 0, 1, 2, 3."""

import numpy as np
import pytest
import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models.model import Model
from botorch.sampling import SobolQMCNormalSampler

from gpovs import GpovsError
from gpovs.models import (
    BetaBernoulli,
    CorrelatedNormal,
    IndependentNormal,
    LatticeGP,
    NormalGamma,
    Slippage,
)
from tests.oracles import power_exponential, tensor

POINTS = tensor([[0], [1], [2], [3]])
SEEN_X = POINTS[[0, 1, 2, 3] * 5]
SEEN_Y = tensor(np.random.default_rng(0).integers(0, 2, (20, 1)))

PRIORS = {
    "LatticeGP": lambda: LatticeGP([[0], [3]], [[0.2], [0.9]]),
    "CorrelatedNormal": lambda: CorrelatedNormal(
        [0.1, 0.5, 0.3, 0.4], power_exponential(POINTS, POINTS, 3, [0.5], 1), noise=[1, 2, 3, 4]
    ),
    "flat IndependentNormal": lambda: IndependentNormal(4, noise=3.0),
    "partly certain IndependentNormal": lambda: IndependentNormal(
        4, mean=0.4, variance=[0, 2, np.inf, 1], noise=[1, 2, 3, 4]
    ),
    "plug-in IndependentNormal": lambda: IndependentNormal(4),
    "NormalGamma": lambda: NormalGamma(4),
    "BetaBernoulli": lambda: BetaBernoulli(4, a=[1, 2, 3, 4], b=2),
    "Slippage": lambda: Slippage(4, delta=0.3, noise=[1, 2, 3, 4]),
}

# Sampling a singular covariance adds jitter, and says so.
pytestmark = pytest.mark.filterwarnings("ignore:A not p.d., added jitter")


@pytest.fixture(params=PRIORS)
def model(request):
    return PRIORS[request.param]().condition_on_observations(SEEN_X, SEEN_Y)


def summary(model, X=POINTS):
    posterior = model.posterior(X)
    return torch.cat([posterior.mean, posterior.variance], dim=-1).detach()


def test_it_is_a_single_output_botorch_model(model):
    assert isinstance(model, Model)
    assert (model.num_outputs, model.batch_shape) == (1, ())


def test_the_posterior_follows_the_batch_of_points(model):
    index = torch.tensor([[[0, 1], [2, 3], [3, 1]]] * 2)
    torch.testing.assert_close(summary(model, POINTS[index]), summary(model)[index])


@pytest.mark.parametrize("dtype", [torch.int64, torch.float32])
def test_other_dtypes_are_converted_and_leave_the_model_in_float64(model, dtype):
    before = summary(model)
    assert torch.equal(summary(model, POINTS.to(dtype)), before)
    assert torch.equal(summary(model), before)


def test_marginals_are_the_posteriors(model):
    torch.testing.assert_close(torch.stack(model.marginals(POINTS), dim=-1), summary(model))


def test_two_rows_that_name_one_alternative_are_perfectly_correlated(model):
    torch.manual_seed(0)
    draws = model.posterior(POINTS[[2, 2]]).rsample(torch.Size([50]))
    assert (draws[:, 0] - draws[:, 1]).abs().max() < 1e-2 * draws.std()


def test_observation_noise_is_in_the_outcomes_units(model):
    latent = model.posterior(POINTS).variance
    given = model.posterior(POINTS, observation_noise=torch.full((4, 1), 7.0)).variance
    own = model.posterior(POINTS, observation_noise=True).variance
    torch.testing.assert_close(given, latent + 7)
    torch.testing.assert_close(own, latent + model.noise_at(POINTS)[:, None])


def test_conditioning_moves_the_mean_towards_the_data_and_leaves_the_original(model):
    before = summary(model)
    after = summary(model.condition_on_observations(POINTS[[1, 1]], tensor([[1], [1]])))
    assert after[1, 0] > before[1, 0]
    assert torch.equal(summary(model), before)


def test_conditioning_at_once_equals_conditioning_in_turn(model):
    X, Y = POINTS[[0, 2, 0]], tensor([[1], [0], [0]])
    in_turn = model
    for row in (2, 0, 1):
        in_turn = in_turn.condition_on_observations(X[[row]], Y[[row]])
    torch.testing.assert_close(summary(in_turn), summary(model.condition_on_observations(X, Y)))


def test_a_batch_of_outcomes_gives_a_batch_of_beliefs(model):
    X, Y = POINTS[[1, 3]], tensor([[[0], [1]], [[1], [1]], [[0], [0]]])
    batched = model.condition_on_observations(X, Y)
    assert batched.batch_shape == (3,)
    alone = torch.stack([summary(model.condition_on_observations(X, each)) for each in Y])
    torch.testing.assert_close(summary(batched), alone)


def test_negating_flips_the_mean_and_commutes_with_conditioning(model):
    X, Y = POINTS[[1]], tensor([[1]])
    flipped = summary(model.negated().condition_on_observations(X, -Y))
    expected = summary(model.condition_on_observations(X, Y)) * tensor([-1, 1])
    torch.testing.assert_close(flipped, expected)


def test_a_posterior_transform_is_applied(model):
    transform = ScalarizedPosteriorTransform(tensor([-2]), offset=1.0)
    mean = model.posterior(POINTS, posterior_transform=transform).mean
    torch.testing.assert_close(mean, 1 - 2 * model.posterior(POINTS).mean)


def test_a_monte_carlo_acquisition_runs_on_it(model):
    values = qLogExpectedImprovement(model, best_f=0.5)(POINTS[torch.tensor([[0, 1], [2, 2]])])
    assert values.shape == (2,)
    assert values.isfinite().all()


def test_fantasies_average_to_the_present_mean(model):
    sampler = SobolQMCNormalSampler(torch.Size([256]), seed=0)
    fantasies = model.fantasize(POINTS[torch.tensor([[0], [3]])], sampler)
    assert fantasies.batch_shape == (256, 2)
    means = fantasies.posterior(POINTS).mean
    error = 4 * means.std(dim=0) / 256**0.5 + 1e-12
    assert ((means.mean(dim=0) - model.posterior(POINTS).mean).abs() <= error).all()


def test_points_of_the_wrong_width_are_refused(model):
    with pytest.raises(GpovsError, match="one row of 1"):
        model.posterior(torch.zeros(3, 2))
