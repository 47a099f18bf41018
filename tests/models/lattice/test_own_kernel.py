import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP
from gpytorch.constraints import Interval
from gpytorch.kernels import RBFKernel, ScaleKernel
from gpytorch.priors import GammaPrior, NormalPrior

import gpovs
from gpovs import GpovsError, Lattice
from gpovs.acquisition import DiscreteKnowledgeGradient
from gpovs.models import LatticeGP, PowerExponentialKernel
from tests.oracles import tensor

SPACE = Lattice({"a": (0, 19)})
X = tensor(range(0, 20, 2))[:, None]
Y = (X / 3).sin() + 0.1 * tensor(np.random.default_rng(0).normal(size=(10, 1)))


def test_a_users_kernel_gives_botorchs_posterior_and_kg():
    kernel = ScaleKernel(RBFKernel())
    kernel.outputscale, kernel.base_kernel.lengthscale = 2.0, 3.0
    ours = LatticeGP(X, Y, space=SPACE, covar_module=kernel, noise=0.01)
    assert ours.covar_module is kernel
    assert kernel.base_kernel.lengthscale.item() == pytest.approx(3)
    theirs = SingleTaskGP(X, Y, 0.01 + 0 * Y, covar_module=kernel, outcome_transform=None)
    theirs.mean_module.constant = ours.mean_module.coefficients.item()
    points = SPACE.points()
    torch.testing.assert_close(ours.posterior(points).mean, theirs.posterior(points).mean)
    values = [DiscreteKnowledgeGradient(each, points)(points[:, None]) for each in (ours, theirs)]
    torch.testing.assert_close(*values)


@pytest.mark.parametrize("length", [2.0, 9.0])
def test_a_fit_keeps_to_the_kernels_own_prior(length):
    kernel = ScaleKernel(RBFKernel(lengthscale_prior=NormalPrior(length, 0.01)))
    LatticeGP(X, Y, space=SPACE, covar_module=kernel).fit(restarts=0)
    assert kernel.base_kernel.lengthscale.item() == pytest.approx(length, abs=0.03)


def test_our_kernel_keeps_the_priors_and_constraints_that_it_is_given():
    kernel = PowerExponentialKernel(
        power_prior=NormalPrior(1.2, 0.01),
        power_constraint=Interval(1, 1.5),
        outputscale_prior=GammaPrior(2, 0.15),
        lengthscale_constraint=Interval(1, 2),
    )
    assert {name for name, *_ in kernel.named_priors()} == {"power_prior", "outputscale_prior"}
    LatticeGP(X, Y, space=SPACE, covar_module=kernel).fit(restarts=0)
    # Left alone, these data give p near 2 and a length near 6.
    assert kernel.power.item() == pytest.approx(1.2, abs=0.03)
    assert 1 <= kernel.lengthscale.item() <= 2


@pytest.mark.rough
def test_a_study_searches_with_it_and_its_file_still_opens(tmp_path):
    kernel = ScaleKernel(RBFKernel(lengthscale_prior=GammaPrior(6, 1)))
    model = LatticeGP(space=SPACE, covar_module=kernel, common_random_numbers=True)
    options = {"model": model, "budget": 22, "seed": 0, "storage": tmp_path / "run.db"}
    result = gpovs.minimize(lambda x, rng: rng.normal((x["a"] - 7) ** 2 / 9, 0.1), SPACE, **options)
    assert isinstance(result.model.covar_module, ScaleKernel)
    assert result.best == gpovs.Study.load(tmp_path / "run.db").result().best == {"a": 7}
    with pytest.raises(GpovsError, match="covar_module"):
        gpovs.save_model(result.model, tmp_path / "model.json")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covar_module": "rbf"}, "GPyTorch kernel"),
        ({"covar_module": RBFKernel(), "power": 2}, "takes the place of"),
        ({"covar_module": RBFKernel(batch_shape=torch.Size([3]))}, "batch shape"),
    ],
)
def test_a_kernel_that_does_not_fit_is_refused(options, message):
    with pytest.raises(GpovsError, match=message):
        LatticeGP(X, Y, **options)
