import pytest
import torch

from gpovs import Lattice
from gpovs.models import LatticeGP
from gpovs.models.lattice.likelihood import PooledLikelihood
from gpovs.models.lattice.mean import BasisMean
from gpovs.models.lattice.part import WeakPrior
from gpovs.observations import Observations


class Slope(BasisMean):
    def __init__(self):
        super().__init__()
        self.slope = torch.nn.Parameter(torch.zeros(1, dtype=torch.float64))

    def weak_priors(self, scale):
        return [*super().weak_priors(scale), WeakPrior(self, "slope", 0.0, scale.variance**0.5)]

    def forward(self, X):
        return super().forward(X) + X[..., 0] * self.slope


def test_a_new_part_is_fitted_and_refitted_with_no_change_to_the_gp():
    X = torch.arange(1.0, 11.0, dtype=torch.float64)[:, None]
    model = LatticeGP(X, 3 * X, space=Lattice({"a": (1, 20)}))
    model._set_parts(Slope(), model.covar_module, PooledLikelihood(None), None)
    assert model.fit().hyperparameters()["slope"].item() == pytest.approx(3, abs=0.05)
    later = model.update(Observations.of(X + 10, 3 * (X[:, 0] + 10)))
    assert later.fitted_at == 20
    assert later.mean_module is not model.mean_module
    assert later.hyperparameters()["slope"].item() == pytest.approx(3, abs=0.05)


def test_hyperparameters_keep_their_order_which_seeded_fits_depend_on():
    options = {"noise": "varying", "warp_inputs": True, "common_random_numbers": True}
    assert list(LatticeGP(space=Lattice({"a": (1, 20)}), **options).hyperparameters()) == [
        *("coefficients", "lengthscale", "outputscale", "power", "input_warp"),
        *("noise", "noise_profile", "stream_odds", "stream_reach"),
    ]
