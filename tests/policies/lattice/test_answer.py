import math

import numpy as np
import pytest
import torch
from scipy.stats import skew

import gpovs
from gpovs import Lattice
from gpovs.models import LatticeGP
from gpovs.policies.conclusion import Conclusion
from tests.oracles import tensor

SPACE = Lattice({"a": (0, 199)})


def held(x, y, **settings):
    model = LatticeGP(tensor(x)[:, None], tensor(y), space=SPACE, power=2, noise=1.0, refit=None)
    model.set_hyperparameters({"coefficients": [0.0], **settings})
    model.fitted_at = len(x)
    return model


def reaches(model, point):
    """How much further down and up the interval of a chosen point goes than the plain one."""
    with torch.no_grad():
        plain = Conclusion.from_belief(model, tensor([[point]]))
        chosen = Conclusion.chosen(model, plain.X)
    return (plain.low - chosen.low).item(), (chosen.high - plain.high).item()


@pytest.mark.parametrize("lead", [0.0, 2.0, 40.0])
def test_the_luck_of_one_of_two_unrelated_points_has_its_closed_form(lead):
    # Each has variance 1/2 and the means differ by lead/2, so it is φ(lead/2).
    model = held([0, 199], [0, lead], lengthscale=1.0, outputscale=1.0)
    expected = math.exp(-(lead**2) / 8) / math.sqrt(2 * math.pi)
    with torch.no_grad():
        assert model.claims.selection_bias == pytest.approx(expected, abs=3 * (0.5 / 1000) ** 0.5)


def test_a_tie_among_many_moves_the_worse_side_by_their_expected_maximum():
    # Twenty are tied, each with variance 1/2, and the maximum of 20 normals averages 1.867.
    y = np.tile([40.0, -40.0], 20)
    model = held(range(0, 200, 5), y, lengthscale=0.5, outputscale=1.0)
    assert reaches(model, 0)[0] == pytest.approx(1.867 * 0.5**0.5, abs=0.05)


@pytest.mark.parametrize("sign", [1, -1])
def test_on_a_level_surface_the_side_of_the_long_tail_grows_by_twice_johnsons_term(sign):
    y = np.random.default_rng(0).exponential(size=200)
    model = held(range(200), sign * (y - y.mean()), lengthscale=1e7, outputscale=900.0)
    # The term is γ(2t² + 1)/(6n), at t = 2.
    shift = 2 * skew(y) * 9 / (6 * 200)
    with torch.no_grad():
        found = Conclusion.chosen(model, tensor([[63]]))
    down, up = (found.mean - found.low).item(), (found.high - found.mean).item()
    assert sign * (up - down) == pytest.approx(shift, rel=0.05)


def test_the_better_side_allows_for_a_peak_that_the_fit_smoothed_away():
    y = np.where(abs(np.arange(0, 200, 5) - 100) <= 5, 3.0, 0.0)
    model = held(range(0, 200, 5), y, lengthscale=20.0, outputscale=0.02)
    with torch.no_grad():
        plain = Conclusion.from_belief(model, tensor([[100]]))
        assert plain.high < 1 < 2 < Conclusion.chosen(model, plain.X).high


class TestLimitsOnOutcomesOfZeroOrOne:
    LINE = Lattice({"agents": (1, 12)})

    def cheapest(self, late, budget=30, **options):
        return gpovs.minimize(
            lambda x, rng: {"late": late(x["agents"], rng)},
            self.LINE,
            objective=lambda x: x["agents"],
            subject_to="late <= 0.02",
            budget=budget,
            seed=0,
            **options,
        )

    def test_a_short_run_of_zeros_assures_nothing(self):
        result = self.cheapest(lambda agents, rng: float(rng.random() < 1e-9))
        # At a rate of 0.03, thirty zeros have a chance of 0.4.
        assert not result.feasible
        assert result.outputs.high["late"] > 0.02

    def test_a_later_fraction_returns_to_a_fitted_noise_with_every_result(self, tmp_path):
        calls = iter(range(99))
        result = self.cheapest(
            lambda agents, rng: rng.random() / 1000 * (next(calls) >= 12),
            budget=16,
            storage=tmp_path / "run.db",
        )
        assert result.outputs.high["late"] < 0.005
        assert result.feasible
        loaded = gpovs.Study.load(tmp_path / "run.db").result()
        assert loaded.probability_feasible == pytest.approx(result.probability_feasible)
