import numpy as np
import pytest
import torch

import gpovs
from gpovs import Lattice
from gpovs.models import LatticeGP
from tests.oracles import tensor

SPACE = Lattice({"a": (10, 50), "b": (0, 4)})


def warped(w):
    model = LatticeGP(space=SPACE, kernel="matern", warp_inputs=True)
    model.set_hyperparameters({"input_warp": w, "lengthscale": [9.0, 2.0], "outputscale": 3.0})
    return model


def matern(places):
    r = 5**0.5 * np.linalg.norm((places[:, None] - places) / [9, 2], axis=-1)
    return 3 * (1 + r + r**2 / 3) * np.exp(-r)


def test_the_kernel_is_the_matern_on_bent_axes():
    X, w = SPACE.points()[::7], np.array([-2.0, 0.7])
    expected = matern([40, 4] * (np.exp(w * (X.numpy() - [10, 0]) / [40, 4]) - 1) / (np.exp(w) - 1))
    kernel = warped(w).covar_module
    np.testing.assert_allclose(kernel.forward(X, X).detach(), expected, rtol=1e-10)
    np.testing.assert_allclose(kernel.against(X)(X[:5]), expected[:5], rtol=1e-10)


def test_no_warp_leaves_the_kernel_as_it_is_and_still_has_a_gradient():
    X, model = SPACE.points()[::7], warped([0.0, 0.0])
    covariance = model.covar_module.forward(X, X)
    np.testing.assert_allclose(covariance.detach(), matern(X.numpy()), rtol=1e-5)
    (slope,) = torch.autograd.grad(covariance[0, 3], model.covar_module.warp.input_warp)
    up, down = (warped([w, 0.0]).covar_module.forward(X, X)[0, 3].item() for w in (1e-4, -1e-4))
    assert slope[0].item() == pytest.approx((up - down) / 2e-4, rel=1e-4)


@pytest.mark.parametrize("w", [-3.0, 3.0])
def test_a_warp_is_recovered_and_saved(w, tmp_path):
    space = Lattice({"a": (0, 99)})
    X = space.points()
    Y = torch.sin(25 * (w * X[:, 0] / 99).expm1() / np.expm1(w))
    Y += tensor(np.random.default_rng(0).normal(0, 0.02, 100))
    model = LatticeGP(X, Y, space=space, power=2, warp_inputs=True).fit()
    assert model.hyperparameters()["input_warp"].item() == pytest.approx(w, abs=0.3)
    gpovs.save_model(model, tmp_path / "model.json")
    loaded = gpovs.load_model(tmp_path / "model.json")
    torch.testing.assert_close(loaded.marginals(X + 0.5), model.marginals(X + 0.5))
