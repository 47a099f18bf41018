import pytest
import torch

from gpovs import Lattice
from gpovs.models import LatticeGP
from gpovs.models.lattice.diagnostics import leave_one_out


@pytest.mark.parametrize("noise", [None, lambda X: 100 * (1 + X[:, 0])])
def test_the_closed_form_equals_really_leaving_each_point_out(noise):
    generator = torch.Generator().manual_seed(0)
    X = torch.randint(4, (30, 2), generator=generator).double()
    Y = 500 + 40 * X[:, :1].sin() + 10 * torch.randn(30, 1, generator=generator)
    options = {"space": Lattice({"a": (0, 3), "b": (0, 3)}), "noise": noise}
    model = LatticeGP(X, Y, **options).fit(restarts=0)
    found = leave_one_out(model)
    for row, x in enumerate(model.observations.X):
        here = (x == X).all(dim=-1)
        without = LatticeGP(X[~here], Y[~here], **options)
        without.set_hyperparameters(model.hyperparameters())
        posterior = without.posterior(x[None])
        variance = posterior.variance + model.noise_at(x[None]) / here.sum()
        assert found.observed[row].item() == pytest.approx(Y[here].mean().item())
        assert found.predicted[row].item() == pytest.approx(posterior.mean.item())
        assert found.deviation[row].item() == pytest.approx(variance.sqrt().item())
