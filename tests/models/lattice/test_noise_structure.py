import numpy as np
import pytest
import torch
from scipy.special import softmax

from gpovs import Lattice
from gpovs.acquisition.lines import Lines, slope_scales
from gpovs.models import LatticeGP, MixtureGP
from gpovs.models.lattice.diagnostics import leave_one_out
from gpovs.observations import Observations, Replications
from tests.oracles import power_exponential, sort_and_scan, tensor

SPACE = Lattice({"a": (0, 20)})


def on_streams(model, a, y, streams):
    rows = Observations.of(tensor(a)[:, None], tensor(y))
    return model.condition(Replications(**vars(rows), streams=tensor(streams), outputs=[]))


def test_varying_noise_is_recovered_from_single_replications():
    rng, space = np.random.default_rng(0), Lattice({"a": (0, 399)})
    X = space.points()
    deviations = torch.exp(X[:, 0] / 200)
    model = LatticeGP(X, deviations * tensor(rng.normal(size=400)), space=space, noise="varying")
    errors = (model.fit(restarts=0).noise_at(X) / deviations**2).log()[50:-50]
    # Three coefficients from 400 values give a log variance a standard error near 0.12.
    assert errors.abs().max() < 0.5


class TestSharedStreams:
    a = np.array([2.0, 5, 9, 5, 14, 2, 18, 18])
    streams = np.array([0, 0, 0, 1, 1, -1, -1, -1])
    y = np.array([1.0, 3, 2, -1, 0, 4, 2, 1])

    def prior(self):
        model = LatticeGP(space=SPACE, power=2, common_random_numbers=True, refit=None)
        settings = {"lengthscale": 4.0, "outputscale": 3.0, "noise": 2.0, "stream_odds": [1, 0.5]}
        model.set_hyperparameters(settings | {"stream_reach": [0.3]})
        return model

    def joint(self, a, streams):
        """θ at every point, then these replications, as one normal."""
        shift, bend, _ = softmax(np.sinh([1, 0.5, 0]))
        related = shift + bend * np.exp(-abs(a[:, None] - a) / 4 / np.exp(0.3))
        errors = related * ((streams[:, None] == streams) & (streams >= 0))
        # The model's floor is on the rows that share streams.
        np.fill_diagonal(errors, 1 + 1e-7 / 2 * (streams >= 0))
        everywhere = np.concatenate([np.arange(21), a])[:, None]
        return power_exponential(everywhere, everywhere, 3, [1 / 16], 2) + np.pad(
            2 * errors, (21, 0)
        )

    def test_the_posterior_and_kg_on_a_stream_equal_a_dense_computation(self):
        model = on_streams(self.prior(), self.a[:4], self.y[:4], self.streams[:4])
        model = on_streams(model, self.a[4:], self.y[4:], self.streams[4:])
        whole = self.joint(np.append(self.a, [7, 7]), np.append(self.streams, [0, 2]))
        seen = slice(21, 29)
        gains = np.linalg.solve(whole[seen, seen], whole[seen]).T
        mean, covariance = gains @ self.y, whole - gains @ whole[seen]
        ours = model.joint(SPACE.points())
        np.testing.assert_allclose(ours[0].detach(), mean[:21], atol=1e-9)
        np.testing.assert_allclose(ours[1].detach(), covariance[:21, :21], atol=1e-9)
        with torch.no_grad():
            belief = model.factored()
            choices, at = belief.at(SPACE.points()), belief.at(tensor([[7], [7]]))
            outcomes = belief.outcomes(at, belief.noise_at(at), tensor([0, 2]))
            values = Lines(belief, choices, choices.mean).log_kg(
                outcomes, slope_scales(outcomes.variance, 0)
            )
        expected = [
            sort_and_scan(mean[:21], covariance[i, :21] / covariance[i, i] ** 0.5) for i in (29, 30)
        ]
        np.testing.assert_allclose(values.exp(), expected, rtol=1e-7)

    def test_errors_of_unequal_sizes_covary_as_the_product_of_their_deviations(self):
        model = LatticeGP(space=SPACE, common_random_numbers=True, noise=lambda X: 1 + X[:, 0])
        errors = on_streams(model, [3, 15], [0.0, 1.0], [0, 0]).likelihood
        across = 2 * 4 * errors.correlation(tensor([[3]]), tensor([[15]])).item()
        expected = [[4, across], [across, 16]]
        np.testing.assert_allclose(errors.error_covariance().detach(), expected, rtol=1e-6)
        assert across > 1

    def test_leaving_a_point_out_drops_it_on_every_stream(self):
        found = leave_one_out(on_streams(self.prior(), self.a, self.y, self.streams))
        whole, out = self.joint(self.a, self.streams)[21:, 21:], self.a == 5
        gains = np.linalg.solve(whole[~out][:, ~out], whole[~out][:, out]).T
        variance = (whole[out][:, out] - gains @ whole[~out][:, out]).mean()
        assert found.predicted[1].item() == pytest.approx((gains @ self.y[~out]).mean())
        assert found.deviation[1].item() == pytest.approx(variance**0.5)

    def test_wholly_shared_errors_keep_their_size_and_are_not_wholly_trusted(self):
        rng, streams = np.random.default_rng(2), np.arange(120) // 4
        a, shifts = np.tile([2, 7, 12, 17], 30), rng.normal(0, 3, 30)
        prior = LatticeGP(space=SPACE, common_random_numbers=True)
        model = on_streams(prior, a, a + shifts[streams], streams).refitted()
        assert model.likelihood.shared_floor.item() == pytest.approx(
            shifts.var(ddof=1) / 100, rel=1e-3
        )
        # The shifts are seen exactly, so only the priors move the estimate from their variance.
        assert model.likelihood.noise.item() == pytest.approx(shifts.var(), rel=0.2)

    @pytest.mark.parametrize("share", [0.0, 0.9])
    def test_the_correlation_is_learnt(self, share):
        rng, streams = np.random.default_rng(1), np.arange(160) // 4
        a = np.concatenate([rng.choice(21, 4, replace=False) for _ in range(40)])
        y = a / 4 + 2 * (
            share**0.5 * rng.normal(size=40)[streams] + (1 - share) ** 0.5 * rng.normal(size=160)
        )
        model = on_streams(
            LatticeGP(space=SPACE, common_random_numbers=True), a, y, streams
        ).refitted()
        found = model.likelihood.correlation(tensor([[3]]), tensor([[10]])).item()
        # Four standard errors of an intraclass correlation from 40 groups of 4, at its widest.
        assert found == pytest.approx(share, abs=4 * (2 / (40 * 12)) ** 0.5)


def test_a_mixtures_draws_follow_the_posterior_of_the_noise():
    rng = np.random.default_rng(0)
    model = LatticeGP([[0]] * 12, rng.normal(0, 3, 12), space=SPACE, power=2)
    for parameter in (*model.mean_module.parameters(), *model.covar_module.parameters()):
        parameter.requires_grad_(False)
    (prior,) = (each for each in model.fit().weak_priors() if each.label == "noise")
    drawn = np.log([each.likelihood.noise.item() for each in MixtureGP(model, size=150).members])
    grid, densities = np.linspace(-2, 7, 200), []
    for value in grid:
        model.likelihood.noise = np.exp(value)
        densities.append(
            model.log_likelihood().item() - (value - prior.centres.item()) ** 2 / (2 * 2.5**2)
        )
    mean = np.average(grid, weights=np.exp(densities))
    deviation = np.average((grid - mean) ** 2, weights=np.exp(densities)) ** 0.5
    assert drawn.mean() == pytest.approx(mean, abs=4 * deviation / 100**0.5)
    assert drawn.std() == pytest.approx(deviation, rel=4 / 200**0.5)
