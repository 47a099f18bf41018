from functools import cache

import numpy as np
import pytest
import torch
from botorch.sampling import SobolQMCNormalSampler

import gpovs
from gpovs import Lattice
from gpovs.acquisition import DiscreteKnowledgeGradient
from gpovs.models import (
    BetaBernoulli,
    BlockNormal,
    CorrelatedNormal,
    IndependentNormal,
    LatticeGP,
    MixtureGP,
    NormalGamma,
    Slippage,
)
from gpovs.models.lattice.default import default_gp
from gpovs.models.selection.empirical_bayes import EmpiricalBayes
from tests.models.conformance import Conformance
from tests.oracles import power_exponential

pytestmark = pytest.mark.rough

POINTS = [[0], [1], [2], [3]]
PRIORS = {
    "LatticeGP": lambda: LatticeGP([[0], [3]], [[0.2], [0.9]]),
    "a study's default": lambda: default_gp(Lattice({"a": (0, 3)}), None, shares_streams=True),
    "MixtureGP": lambda: MixtureGP(LatticeGP(POINTS, [[0.2], [0.9], [0.4], [0.1]]).fit(), size=3),
    "CorrelatedNormal": lambda: CorrelatedNormal(
        [0.1, 0.5, 0.3, 0.4], power_exponential(POINTS, POINTS, 3, [0.5], 1), noise=[1, 2, 3, 4]
    ),
    "flat IndependentNormal": lambda: IndependentNormal(4, noise=3.0),
    "partly certain IndependentNormal": lambda: IndependentNormal(
        4, mean=0.4, variance=[0, 2, np.inf, 1], noise=[1, 2, 3, 4]
    ),
    "plug-in IndependentNormal": lambda: IndependentNormal(4),
    "NormalGamma": lambda: NormalGamma(4),
    "EmpiricalBayes": lambda: EmpiricalBayes(4),
    "EmpiricalBayes with known noise": lambda: EmpiricalBayes(4, noise=[1, 2, 3, 4]),
    "BetaBernoulli": lambda: BetaBernoulli(4, a=[1, 2, 3, 4], b=2),
    "Slippage": lambda: Slippage(4, delta=0.3, noise=[1, 2, 3, 4]),
}


class TestEveryModel(Conformance):
    @pytest.fixture(params=PRIORS)
    def prior(self, request):
        return PRIORS[request.param]()


class TestBlockNormal(Conformance):
    @pytest.fixture
    def prior(self):
        return BlockNormal(2, 2, mean=[[0, 1], [2, 0]], covariance=[[3, 1], [1, 2]], noise=[1, 4])

    @pytest.fixture
    def points(self, prior):
        return prior.points


def _simulate(x, rng):
    parts = rng.normal([0.02 * (n - 2) ** 2 + 0.1 for n in x.values()], 0.05)
    return {"cost": parts.sum(), "parts": parts, "wait": rng.gamma(20, 0.2 / (1 + x["a"]))}


@cache
def _studied(axes, question):
    space = Lattice(dict.fromkeys("abcdef"[:axes], (0, 3)))
    if question == "trade-off":
        return gpovs.tradeoff(_simulate, space, minimize=["cost", "wait"], budget=16, seed=0)
    goal = {"output": "cost"} if question == "total" else {"objective": "a/9 + sum(parts)"}
    limit = "wait <= 2" if question == "limit" else None
    return gpovs.minimize(_simulate, space, subject_to=limit, budget=18, seed=0, **goal)


class TestWhatAStudyAnswersWith(Conformance):
    @pytest.fixture(
        params=[(2, "limit"), (6, "total"), (6, "parts"), (6, "limit"), (6, "trade-off")], ids=str
    )
    def result(self, request):
        return _studied(*request.param)

    @pytest.fixture
    def prior(self, result):
        return result.model

    @pytest.fixture
    def points(self, result):
        return torch.arange(4.0).double()[:, None].repeat(1, len(result.space.names))

    def test_it_gave_the_answer(self, result):
        mean = result.model.posterior(result.conclusion.X[:1]).mean.item()
        assert mean == pytest.approx(result.mean)

    def test_its_gradients_are_its_differences(self, prior, points):
        x, step = (points[[1]] + 0.3).requires_grad_(), 1e-5 * torch.eye(points.shape[1])[:, None]
        for moment in ("mean", "variance"):
            (slopes,) = torch.autograd.grad(getattr(prior.posterior(x), moment).sum(), x)
            up, down = (getattr(prior.posterior(x + s * step.double()), moment) for s in (1, -1))
            torch.testing.assert_close(slopes[0], (up - down).ravel() / 2e-5, rtol=1e-4, atol=1e-7)

    def test_it_fantasizes_has_a_state_and_takes_kg(self, prior, points):
        fantasies = prior.fantasize(points[:, None], SobolQMCNormalSampler(torch.Size([3])))
        assert fantasies.posterior(points[:, None]).mean.shape == (3, 4, 1, 1)
        assert prior.state_dict()
        assert (DiscreteKnowledgeGradient(prior, points)(points[:, None]) >= 0).all()
