from functools import partial

import numpy as np
import pytest
import torch
from botorch.acquisition.thompson_sampling import PathwiseThompsonSampling
from botorch.generation import MaxPosteriorSampling
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize
from botorch.optim import optimize_acqf, optimize_acqf_discrete
from botorch.sampling.pathwise import draw_kernel_feature_paths, draw_matheron_paths
from botorch.sampling.pathwise.features import gen_kernel_features
from gpytorch.kernels import PeriodicKernel, RBFKernel, ScaleKernel

from gpovs import GpovsError, Lattice
from gpovs.models import LatticeGP, MixtureGP, PowerExponentialKernel
from gpovs.models.lattice.kernel import Matern
from gpovs.observations import Observations, Replications
from tests.oracles import tensor

SPACE = Lattice({"a": (0, 11), "mode": ["x", "y", "z"]})
RNG = np.random.default_rng(0)
X = SPACE.points()[RNG.integers(0, 36, 16)]
Y = 5e4 + 1e4 * (torch.sin(X[:, :1] / 2) + X[:, 1:] / 2 + 0.3 * tensor(RNG.normal(size=(16, 1))))
AT = torch.cat([X[:2], tensor([[0, 0], [1, 0], [1, 2], [6.5, 1]])])


def assert_centred_on(draws, expected):
    """Each of the independent `draws` is an unbiased estimate."""
    errors = draws.std(dim=0) / len(draws) ** 0.5
    assert ((draws.mean(dim=0) - expected).abs() <= 4.5 * errors + 1e-9 * expected.abs()).all()
    # With larger errors, a wrong law could pass.
    assert errors.max() < 0.06 * expected.abs().max()


@pytest.mark.parametrize("power", [1.0, 1.6, 2.0, None])
@torch.no_grad()
def test_features_have_the_kernel_as_their_mean_product(power):
    torch.manual_seed(0)
    options = {"ard_num_dims": 2, "active_dims": [2, 0], "categorical_dims": [1]}
    kernel = PowerExponentialKernel(power=power, **options) if power else Matern(**options)
    kernel = kernel.double()
    kernel.lengthscale, kernel.outputscale = tensor([3.0, 1.3]), 400.0
    points = torch.column_stack([AT[:, 1] / 2, AT[:, 0].flip(0), AT[:, 0]])
    features = torch.stack([gen_kernel_features(kernel, 3, 512)(points) for _ in range(40)])
    assert_centred_on(features @ features.mT, kernel(points).to_dense())


@pytest.mark.parametrize("term", ["log_curves", "log_product"])
@torch.no_grad()
def test_the_additive_kernels_features_have_it_as_their_mean_product(term):
    torch.manual_seed(0)
    model = LatticeGP(space=SPACE, kernel="additive", warp_inputs=True, power=1.4)
    values = {"relevance": [1.0, 0.0], "ridge": [4.0, 1.0], "input_warp": [1.0, 0.0]}
    model.set_hyperparameters({**values, term: [3.0]})
    kernel = model.covar_module
    features = torch.stack([gen_kernel_features(kernel, 2, 512)(AT) for _ in range(40)])
    assert_centred_on(features @ features.mT, kernel(AT).to_dense())


def lattice_gp(outcomes=Y, **options):
    model = LatticeGP(X, outcomes, space=SPACE, **options)
    model.likelihood.noise = 1e7
    return model


def on_shared_streams():
    rows = Observations.of(X, Y[:, 0])
    # A point's first replication is on stream 0, and its second on stream 1.
    streams = (X[:, None] == X).all(dim=-1).tril(-1).sum(dim=1).double()
    rows = Replications(**vars(rows), streams=streams, outputs=[None] * 16)
    model = LatticeGP(space=SPACE, common_random_numbers=True, warp_inputs=True, noise="varying")
    model = model.update(rows)
    model.set_hyperparameters({"input_warp": [2.0, 0], "stream_odds": [2.0, 0], "noise": 5e7})
    return model


def single_task():
    kernel = ScaleKernel(PowerExponentialKernel(ard_num_dims=2, power=1.4, categorical_dims=[1]))
    model = SingleTaskGP(X, Y, covar_module=kernel, input_transform=Normalize(2))
    model.likelihood.noise, kernel.outputscale = 0.1, 4.0
    return model.eval()


MODELS = {
    "SingleTaskGP": single_task,
    "LatticeGP": lambda: lattice_gp(power=1.5),
    "shared streams and a warp": on_shared_streams,
    "two outputs": lambda: lattice_gp(torch.cat([Y, -Y.flip(0)], dim=1)),
    "a user's kernel": lambda: LatticeGP(X, Y / 1e4, covar_module=ScaleKernel(RBFKernel())),
    "additive, with two outputs": lambda: lattice_gp(torch.cat([Y, -Y], dim=1), kernel="additive"),
    "no data": lambda: LatticeGP(space=SPACE),
}


@pytest.mark.parametrize("build", MODELS.values(), ids=MODELS)
@torch.no_grad()
def test_paths_have_the_exact_posteriors_mean_and_covariance(build):
    torch.manual_seed(0)
    model = build()
    exact = model.posterior(AT)
    # The paths of one call share their features, so only separate calls are independent.
    ours = isinstance(model, LatticeGP)
    # BoTorch's own Sobol weights take most of the time.
    prior = partial(draw_kernel_feature_paths, num_features=256)
    prior = prior if ours else partial(prior, weight_generator=torch.randn)
    calls = [draw_matheron_paths(model, torch.Size([100]), prior)(AT) for _ in range(30)]
    calls = [each.reshape(100, -1, len(AT)).mT for each in calls]
    apart = (torch.stack(calls) - exact.mean).mT.flatten(-2)
    covariance = exact.distribution.covariance_matrix
    if getattr(exact.distribution, "_interleaved", False):
        apart = (torch.stack(calls) - exact.mean).flatten(-2)
    assert_centred_on(1 + apart.mean(dim=1) / covariance.diagonal().sqrt(), tensor(1.0))
    assert_centred_on(apart.mT @ apart / 100, covariance)


@torch.no_grad()
def test_paths_pass_through_a_link():
    torch.manual_seed(0)
    model = LatticeGP(X, 100 * (Y / 1e4 - 5).exp(), space=SPACE, link="auto").fit(restarts=0)
    calls = torch.stack([draw_matheron_paths(model, torch.Size([100]))(AT) for _ in range(20)])
    mean, variance = model.latent_marginals(AT)
    scores = (model.likelihood.link.latent(calls) - mean) / variance.sqrt()
    assert calls.min() >= 0
    assert_centred_on((scores < 1).double().mean(dim=1), torch.special.ndtr(tensor(1.0)))


@pytest.mark.parametrize("name", ["SingleTaskGP", "LatticeGP", "additive"])
def test_thompson_sampling_picks_the_best_point_of_its_path(name):
    torch.manual_seed(0)
    model, choices = (
        {**MODELS, "additive": partial(lattice_gp, kernel="additive")}[name](),
        SPACE.points(),
    )
    acquisition = PathwiseThompsonSampling(model)
    chosen, _ = optimize_acqf_discrete(acquisition, q=1, choices=choices)
    assert chosen[0].equal(choices[acquisition.samples(choices).argmax()])
    found, value = optimize_acqf(
        acquisition, tensor([[0, 0], [11, 2]]), 1, 1, 8, fixed_features={1: 1.0},
        options={"maxiter": 3},
    )  # fmt: skip
    assert value.item() == pytest.approx(acquisition(found).item())


def test_a_path_stays_as_it_is_when_its_model_is_fitted_again():
    model = lattice_gp()
    path = draw_matheron_paths(model, torch.Size([2]))
    before = path(AT[:5].int())
    model.fit(restarts=0)
    assert path(AT[:5]).equal(before)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: lattice_gp(covar_module=PeriodicKernel()), "PeriodicKernel"),
        (lambda: MixtureGP(lattice_gp()), "MixtureGP"),
        (lambda: lattice_gp().condition_on_observations(X[:1], Y[:3, None]), "batch"),
    ],
)
def test_a_model_without_paths_says_why_and_what_works_instead(build, cause):
    with pytest.raises(GpovsError, match=f"{cause}.*MaxPosteriorSampling"):
        PathwiseThompsonSampling(model := build())(AT[:, None])
    choices = SPACE.points().expand(*model.batch_shape, -1, -1)
    assert MaxPosteriorSampling(model)(choices).shape == (*model.batch_shape, 1, 2)
