import numpy as np
import pytest
import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models import MixedSingleTaskGP, ModelListGP, MultiTaskGP, SingleTaskGP
from botorch.models.transforms import Log, Normalize, Warp
from botorch.optim import optimize_acqf, optimize_acqf_discrete, optimize_acqf_discrete_local_search

from gpovs import GpovsError, Lattice
from gpovs.acquisition import DiscreteKnowledgeGradient, LogDiscreteKnowledgeGradient
from gpovs.models import CorrelatedNormal, LatticeGP
from tests.oracles import dense_kg, precise_log_kg, tensor

SPACE = Lattice({"a": (0, 7), "b": (0, 5)})
CHOICES = SPACE.points()
RNG = np.random.default_rng(0)
X = CHOICES[RNG.choice(len(CHOICES), 14, replace=False)]
Y = (torch.sin(X[:, :1]) - (X[:, 1:] - 2) ** 2 / 9) + 0.2 * tensor(RNG.normal(size=(14, 1)))
OFF_LATTICE = tensor(RNG.uniform(0, 5, (6, 2)))


def values_of(model, noise=None):
    choices = model.points
    return LogDiscreteKnowledgeGradient(model, choices, noise)(choices[:, None])


BELIEFS = {
    "negative covariances": ([0, 0.3, -1], [[1, -0.8, 0.1], [-0.8, 1, -0.3], [0.1, -0.3, 2]], 1.7),
    "equal intercepts": ([1, 1, 1], [[1, 0.2, 0], [0.2, 3, 0], [0, 0, 2]], 0.5),
    "equal slopes": ([0, -1, 0.5], [[1, 1, 0], [1, 1, 0], [0, 0, 2]], 1.0),
    "zero noise": ([0, -1, 0.5], [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 0]], 0.0),
    "one alternative": ([3], [[2]], 1.0),
    "far below 1e-300": ([0, -60, -200], [[1, 0.3, 0], [0.3, 1, 0], [0, 0, 2]], 4.0),
}


@pytest.mark.parametrize(("mean", "covariance", "noise"), BELIEFS.values(), ids=BELIEFS)
def test_log_kg_matches_the_high_precision_oracle(mean, covariance, noise):
    expected = [precise_log_kg(mean, covariance, noise, x) for x in range(len(mean))]
    values = values_of(CorrelatedNormal(mean, covariance, noise=noise))
    assert values.tolist() == pytest.approx(expected, abs=1e-9)


def test_slopes_are_signed():
    # 1.8/√2 · φ(0), where unsigned slopes would give 0.0564.
    values = values_of(CorrelatedNormal([0, 0], [[1, -0.8], [-0.8, 1]], noise=1)).exp()
    assert values.tolist() == pytest.approx([0.50777] * 2, abs=1e-5)


def test_the_larger_variance_loses_if_it_is_much_noisier():
    values = values_of(CorrelatedNormal([0, 0], [[2, 0], [0, 1]], noise=[100, 1])).exp()
    assert values.tolist() == pytest.approx([0.0790, 0.2821], abs=1e-4)


def single_task(scale=1.0, **options):
    return SingleTaskGP(X, 3 * scale + scale * Y, **{"input_transform": Normalize(2), **options})


def lattice_gp():
    return LatticeGP(X, Y, space=SPACE).fit(restarts=0)


MODELS = {
    "LatticeGP": lattice_gp,
    "SingleTaskGP": single_task,
    "outcomes near 1e4": lambda: single_task(1e4),
    "outcomes near 1e-6": lambda: single_task(1e-6),
    "fixed noise": lambda: single_task(100.0, train_Yvar=100 * (1 + X[:, :1])),
    "warped inputs": lambda: single_task(
        input_transform=Warp(2, [0, 1], bounds=tensor([[0, 0], [7, 5]]))
    ),
    "another class": lambda: MixedSingleTaskGP(
        X, 50 * Y, cat_dims=[1], input_transform=Normalize(2, indices=[0])
    ),
}


@pytest.mark.filterwarnings("ignore:Data .input features.", "ignore:This model's train_Yvar")
@pytest.mark.parametrize("build", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("weight", [1.0, -2.5])
def test_kg_equals_a_dense_computation_on_and_off_the_choices(build, weight):
    model, candidates = build(), torch.cat([CHOICES, OFF_LATTICE])
    noisy, latent = (
        model.posterior(candidates, observation_noise=flag).distribution.covariance_matrix.detach()
        for flag in (True, False)
    )
    own = (noisy - latent).diagonal()
    transform = ScalarizedPosteriorTransform(tensor([weight]), offset=4.0)
    level = 3 * own.mean().item()
    for noise, variances in [
        (None, own),
        (level, level),
        (lambda X: level * (1 + X[:, 0]), level * (1 + candidates[:, 0])),
    ]:
        kg = DiscreteKnowledgeGradient(model, CHOICES, noise, posterior_transform=transform)
        expected = dense_kg(model, CHOICES, candidates, variances, weight)
        torch.testing.assert_close(
            kg(candidates[:, None]), expected, rtol=1e-6, atol=1e-10 * expected.max().item()
        )
        assert expected[kg.argmax()] >= (1 - 1e-6) * expected[: len(CHOICES)].max()


@pytest.mark.filterwarnings("ignore:Sparse invariant checks")
@pytest.mark.parametrize("kg", [DiscreteKnowledgeGradient, LogDiscreteKnowledgeGradient])
def test_kg_warns_if_it_must_average_a_noise_that_differs_between_points(kg):
    variances = 1 + X[:, :1]
    varying, both = single_task(train_Yvar=variances), ScalarizedPosteriorTransform(tensor([1, 1]))
    for model, transform in ((varying, None), (ModelListGP(single_task(), varying), both)):
        with pytest.warns(UserWarning, match="mean of train_Yvar.*Pass noise=") as caught:
            kg(model, CHOICES, posterior_transform=transform)
        assert [each.filename for each in caught] == [__file__]
    # Any warning from here on is an error.
    kg(varying, CHOICES, noise=2.0)
    kg(single_task(train_Yvar=0 * Y + 0.3), CHOICES)
    kg(LatticeGP(X, Y, variances, space=SPACE), CHOICES)
    task = torch.arange(14.0).double()[:, None] % 2
    kg(MultiTaskGP(torch.cat([X / 7, task], 1), Y, -1, 1 + task, output_tasks=[0]), CHOICES / 7)


def test_kg_is_the_mean_gain_from_conditioning_on_a_simulated_replication():
    model, x = lattice_gp(), CHOICES[[15]]
    torch.manual_seed(0)
    with torch.no_grad():
        draws = model.posterior(x, observation_noise=True).rsample(torch.Size([20_000]))
        now = model.posterior(CHOICES).mean[:, 0]
        later = model.condition_on_observations(x, draws).posterior(CHOICES).mean[..., 0]
    gains = later.amax(dim=-1) - later[:, now.argmax()]
    value = DiscreteKnowledgeGradient(model, CHOICES)(x).item()
    assert value == pytest.approx(gains.mean().item(), abs=4 * gains.std().item() / 20_000**0.5)
    assert value > 20 * gains.std().item() / 20_000**0.5


def test_tiles_and_threads_change_nothing(two_threads):
    model, choices = lattice_gp(), Lattice({"a": (0, 7, 0.1), "b": (0, 5, 0.2)}).points()
    values = DiscreteKnowledgeGradient(model, choices)(choices[:, None])
    expected = dense_kg(model, choices, choices[::97], model.likelihood.noise.item())
    torch.testing.assert_close(values[::97], expected, rtol=1e-7, atol=1e-14)


def test_of_two_symmetric_points_the_quieter_has_the_higher_kg():
    model = LatticeGP([[5]], [[0]], noise=lambda X: 1 + X[:, 0], space=Lattice({"a": (0, 10)}))
    kg = DiscreteKnowledgeGradient(model, model.space.points())
    quiet, loud = kg(tensor([[[2]], [[8]]]))
    assert quiet > 1.2 * loud


@pytest.mark.parametrize("build", [lattice_gp, single_task, MODELS["another class"]])
@pytest.mark.parametrize("form", [DiscreteKnowledgeGradient, LogDiscreteKnowledgeGradient])
def test_gradients_match_finite_differences(build, form):
    kg = form(build(), CHOICES, lambda X: 0.1 + X[:, 0] / 9, X_pending=CHOICES[[3]])
    along = OFF_LATTICE[:3, None, :1].clone().requires_grad_()
    assert torch.autograd.gradcheck(lambda a: kg(torch.cat([a, a * 0 + 2], -1)), along, atol=1e-6)


@pytest.mark.parametrize("build", [lattice_gp, single_task])
def test_botorchs_optimizers_reach_the_best_value(build):
    torch.manual_seed(0)
    kg = LogDiscreteKnowledgeGradient(build(), CHOICES)
    best = kg(CHOICES[:, None]).max().item()
    levels = [tensor(range(8)), tensor(range(6))]
    assert optimize_acqf_discrete(kg, 1, CHOICES)[1].item() == pytest.approx(best)
    assert optimize_acqf_discrete_local_search(kg, levels, 1)[1].item() == pytest.approx(best)
    assert optimize_acqf(kg, tensor([[0, 0], [7, 5]]), 1, 8, raw_samples=128)[1] >= best - 1e-6


def test_pending_points_act_like_observations_at_the_posterior_mean():
    model, pending = lattice_gp(), CHOICES[[9, 9, 20]]
    believed = model.condition_on_observations(pending, model.posterior(pending).mean.detach())
    kg = DiscreteKnowledgeGradient(model, CHOICES, X_pending=pending)
    expected = dense_kg(believed, CHOICES, CHOICES, model.likelihood.noise.item())
    torch.testing.assert_close(kg(CHOICES[:, None]), expected, rtol=1e-6, atol=1e-12)


def test_other_dtypes_and_batch_shapes_are_accepted():
    model = single_task()
    kg = DiscreteKnowledgeGradient(model, CHOICES.long())
    values = kg(CHOICES.float().reshape(8, 6, 1, 2))
    torch.testing.assert_close(values, kg(CHOICES[:, None]).reshape(8, 6))
    assert model.train_targets.dtype == torch.float64


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DiscreteKnowledgeGradient(single_task(), CHOICES[:0]), "at least one"),
        (lambda: DiscreteKnowledgeGradient(single_task(), torch.zeros(4, 3)), "2 columns"),
        (lambda: DiscreteKnowledgeGradient(single_task(), CHOICES, -1.0), "negative"),
        (lambda: DiscreteKnowledgeGradient(single_task(), CHOICES)(CHOICES), "unsqueeze"),
        (
            lambda: DiscreteKnowledgeGradient(SingleTaskGP(X / 7, Y.repeat(1, 2)), CHOICES),
            "2 outputs",
        ),
        pytest.param(
            lambda: DiscreteKnowledgeGradient(single_task(outcome_transform=Log()), CHOICES),
            "Gaussian posterior",
            marks=pytest.mark.filterwarnings("ignore:Data"),
        ),
    ],
)
def test_what_it_cannot_value_is_refused(make, message):
    with pytest.raises(GpovsError, match=message):
        make()


def test_a_model_or_points_on_another_device_are_refused():
    with pytest.raises(GpovsError, match="runs on the CPU"):
        DiscreteKnowledgeGradient(single_task().to("meta"), CHOICES)
    with pytest.raises(GpovsError, match="runs on the CPU"):
        DiscreteKnowledgeGradient(single_task(), CHOICES.to("meta"))
