"""What every belief must do."""

import numpy as np
import pytest
import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models.model import Model
from botorch.sampling import SobolQMCNormalSampler

from gpovs import GpovsError
from tests.oracles import tensor


def summary(model, X):
    posterior = model.posterior(X)
    return torch.cat([posterior.mean, posterior.variance], dim=-1).detach()


# Sampling a singular covariance adds jitter, and says so.
@pytest.mark.filterwarnings("ignore:A not p.d., added jitter")
class Conformance:
    """Subclass this with a fixture `prior`, and `points` if its four are not 0, 1, 2 and 3."""

    @pytest.fixture
    def points(self):
        return tensor([[0], [1], [2], [3]])

    @pytest.fixture
    def model(self, prior, points):
        outcomes = tensor(np.random.default_rng(0).integers(0, 2, (20, 1)))
        return prior.condition_on_observations(points.repeat(5, 1), outcomes)

    def test_it_is_a_single_output_botorch_model(self, model, points):
        assert isinstance(model, Model)
        assert (model.num_outputs, model.batch_shape) == (1, ())

    def test_the_posterior_follows_the_batch_of_points(self, model, points):
        index = torch.tensor([[[0, 1], [2, 3], [3, 1]]] * 2)
        torch.testing.assert_close(summary(model, points[index]), summary(model, points)[index])

    @pytest.mark.parametrize("dtype", [torch.int64, torch.float32])
    def test_other_dtypes_are_converted_and_leave_the_model_in_float64(self, model, points, dtype):
        before = summary(model, points)
        assert torch.equal(summary(model, points.to(dtype)), before)
        assert torch.equal(summary(model, points), before)

    def test_marginals_are_the_posteriors(self, model, points):
        torch.testing.assert_close(
            torch.stack(model.marginals(points), dim=-1), summary(model, points)
        )

    def test_two_rows_that_name_one_alternative_are_perfectly_correlated(self, model, points):
        torch.manual_seed(0)
        draws = model.posterior(points[[2, 2]]).rsample(torch.Size([50]))
        assert (draws[:, 0] - draws[:, 1]).abs().max() < 1e-2 * draws.std()

    def test_observation_noise_is_in_the_outcomes_units(self, model, points):
        latent = model.posterior(points).variance
        given = model.posterior(points, observation_noise=torch.full((4, 1), 7.0)).variance
        own = model.posterior(points, observation_noise=True).variance
        torch.testing.assert_close(given, latent + 7)
        torch.testing.assert_close(own, latent + model.noise_at(points)[:, None])

    def test_conditioning_moves_the_mean_towards_the_data_and_leaves_the_original(
        self, model, points
    ):
        before = summary(model, points)
        after = summary(model.condition_on_observations(points[[1, 1]], tensor([[1], [1]])), points)
        assert after[1, 0] > before[1, 0]
        assert torch.equal(summary(model, points), before)

    def test_conditioning_at_once_equals_conditioning_in_turn(self, model, points):
        X, Y = points[[0, 2, 0]], tensor([[1], [0], [0]])
        in_turn = model
        for row in (2, 0, 1):
            in_turn = in_turn.condition_on_observations(X[[row]], Y[[row]])
        torch.testing.assert_close(
            summary(in_turn, points), summary(model.condition_on_observations(X, Y), points)
        )

    def test_a_batch_of_outcomes_gives_a_batch_of_beliefs(self, model, points):
        X, Y = points[[1, 3]], tensor([[[0], [1]], [[1], [1]], [[0], [0]]])
        batched = model.condition_on_observations(X, Y)
        assert batched.batch_shape == (3,)
        alone = torch.stack(
            [summary(model.condition_on_observations(X, each), points) for each in Y]
        )
        torch.testing.assert_close(summary(batched, points), alone)

    def test_negating_flips_the_mean_and_commutes_with_conditioning(self, model, points):
        X, Y = points[[1]], tensor([[1]])
        flipped = summary(model.negated().condition_on_observations(X, -Y), points)
        expected = summary(model.condition_on_observations(X, Y), points) * tensor([-1, 1])
        torch.testing.assert_close(flipped, expected)

    def test_a_posterior_transform_is_applied(self, model, points):
        transform = ScalarizedPosteriorTransform(tensor([-2]), offset=1.0)
        mean = model.posterior(points, posterior_transform=transform).mean
        torch.testing.assert_close(mean, 1 - 2 * model.posterior(points).mean)

    def test_a_monte_carlo_acquisition_runs_on_it(self, model, points):
        values = qLogExpectedImprovement(model, best_f=0.5)(points[torch.tensor([[0, 1], [2, 2]])])
        assert values.shape == (2,)
        assert values.isfinite().all()

    def test_fantasies_average_to_the_present_mean(self, model, points):
        sampler = SobolQMCNormalSampler(torch.Size([256]), seed=0)
        fantasies = model.fantasize(points[torch.tensor([[0], [3]])], sampler)
        assert fantasies.batch_shape == (256, 2)
        means = fantasies.posterior(points).mean
        error = 4 * means.std(dim=0) / 256**0.5 + 1e-12
        assert ((means.mean(dim=0) - model.posterior(points).mean).abs() <= error).all()

    def test_points_of_the_wrong_width_are_refused(self, model, points):
        with pytest.raises(GpovsError, match="one row of"):
            model.posterior(torch.zeros(3, 9))
