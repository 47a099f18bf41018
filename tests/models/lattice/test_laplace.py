"""The search for the mode under a link, and the fits that alternate with it."""

import numpy as np
import pytest
import torch

from gpovs import Lattice
from gpovs.models import LatticeGP
from gpovs.models.lattice import gp
from gpovs.models.lattice.laplace import find_mode
from gpovs.observations import Observations

SPACE = Lattice(dict.fromkeys("abcdef", (1, 12)))


def losses(count, seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(1, 13, (count, 6)).astype(float)
    return X, (rng.poisson(30, count) - 3 * X[:, :2].sum(axis=1)).clip(min=0)


@pytest.mark.parametrize("feedback", [0.5, -1.0, -6.0])
def test_the_mode_is_found_however_far_a_whole_step_overshoots(feedback):
    X, y = losses(10, 0)
    likelihood = LatticeGP(X, y[:, None], space=SPACE, link="auto").likelihood
    mode = likelihood.tangent.mode + 0.3

    def update(with_variances):
        return mode + feedback * (likelihood.tangent.mode - mode), None, None

    find_mode(likelihood, update, None, torch.tensor(1.0), 40)
    torch.testing.assert_close(likelihood.tangent.mode, mode, atol=0.03, rtol=0)


def test_a_refit_on_many_axes_goes_half_of_the_way(monkeypatch):
    (X, y), (new, more) = losses(20, 0), losses(20, 1)
    model = LatticeGP(X, y[:, None], space=SPACE, link="auto", kernel="additive").refitted()
    model = model.condition(Observations.of(torch.tensor(new), torch.tensor(more)))
    half, maximize = model.refitted(), gp.maximize_density
    monkeypatch.setattr(gp, "maximize_density", lambda *a, **k: maximize(*a, **k | {"share": 1}))
    before, half, whole = (m.likelihood.noise.log().item() for m in (model, half, model.refitted()))
    assert abs(whole - before) > 0.05
    assert half == pytest.approx((before + whole) / 2)


def test_the_misfit_has_a_deviation_in_proportion_to_the_distance_from_the_bound():
    X, y = losses(10, 0)
    likelihood = LatticeGP(X, y[:, None], space=SPACE, link="auto").likelihood
    likelihood.bounds.fill_(1.0)
    likelihood.log_misfit.data.fill_(np.log(0.04))
    distances = torch.tensor([-3.0, 0.0, 0.5, 2.0], dtype=torch.float64)
    deviations = likelihood.misfit(likelihood.link.centre + distances).sqrt()
    torch.testing.assert_close(deviations, 0.2 * distances.abs())
