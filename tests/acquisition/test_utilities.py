"""KG under limits and for a trade-off, as users import it."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.optim import optimize_acqf_discrete
from scipy.stats import norm

import gpovs
from gpovs import GpovsError, Lattice, Study
from gpovs.acquisition import DiscreteKnowledgeGradient
from gpovs.acquisition.dominated_volume import DominatedVolume
from tests.oracles import tensor

LINE = Lattice({"n": (1, 12)})
POINTS = LINE.points()
LESS = {"posterior_transform": ScalarizedPosteriorTransform(tensor([-1]))}


def past(counts, **means):
    """So many runs at each level, with unit noise, whose averages are exactly these means."""
    rng, tables = np.random.default_rng(0), []
    for n, count in counts.items():
        noise = rng.normal(size=(len(means), count))
        noise -= noise.mean(axis=1, keepdims=True)
        columns = {
            name: mean(n) + each for (name, mean), each in zip(means.items(), noise, strict=True)
        }
        tables.append(pd.DataFrame({"n": n, **columns}))
    return pd.concat(tables)


@pytest.fixture(scope="module")
def limited():
    data = past(dict.fromkeys(range(1, 13), 4), wait=lambda n: 5.9 - n)
    goal = {"objective": "3*n", "subject_to": "wait <= 0"}
    return Study(LINE, direction="minimize", data=data, **goal).result()


def test_under_a_limit_the_value_lies_where_a_cheaper_plan_is_in_doubt(limited):
    kg = DiscreteKnowledgeGradient(limited.model, POINTS, utility="feasible", **LESS)
    assert (limited.best, kg.exact, kg.search().proved) == ({"n": 7}, False, False)
    values = kg(POINTS[:, None])
    assert kg.argmax() == values.argmax() == 5
    assert values[[0, 11]].max() < values[5] / 2
    assert optimize_acqf_discrete(kg, q=1, choices=POINTS)[0].item() == 6


def test_its_value_is_the_stated_formulas(limited):
    X = POINTS[[5, 6]]
    kg = DiscreteKnowledgeGradient(limited.model, X, utility="feasible", horizon=30, **LESS)
    _, covariance, noise = (each[0].numpy() for each in limited.model.responses.joint(X))
    variance, z = covariance[0, 0], limited.model.scores(X)[0, 0].item()
    share = variance / (variance + noise[0] / 30)
    u = (z - norm.ppf(0.9) * (1 - share) ** 0.5) / share**0.5
    expected = 3 * norm.pdf(u) / 2 * variance / (variance + noise[0])
    assert kg(X[:1, None]).item() == pytest.approx(expected, rel=1e-6)


def test_pending_replications_lower_it_and_it_has_gradients(limited):
    kg = DiscreteKnowledgeGradient(limited.model, POINTS, utility="feasible", **LESS)
    x, step = tensor([[[5.3]]]).requires_grad_(), 1e-5
    (slope,) = torch.autograd.grad(before := kg(x), x)
    assert slope.item() == pytest.approx(
        (kg(x + step) - kg(x - step)).item() / (2 * step), rel=1e-3
    )
    kg.set_X_pending(POINTS[[5] * 30])
    assert kg(x.detach()) < before / 2


def test_with_limits_that_surely_hold_it_is_the_slope_of_the_exact_kg():
    data = past(dict.fromkeys(range(1, 13), 30), y=lambda n: -((n - 6.4) ** 2) / 9, z=lambda n: -50)
    goal = {"output": "y", "subject_to": "z <= 0"}
    model, X = Study(LINE, direction="maximize", data=data, **goal).result().model, POINTS[[5, 6]]
    mean, covariance = (each.detach().numpy() for each in model.joint(X))
    variance, lead = covariance @ [1, -1] @ [1, -1], -abs(mean[0] - mean[1])
    outside = model.joint(POINTS[[5, 6, 8]])[1].detach().numpy()[2]
    removed = (outside[0] - outside[1]) ** 2 / (outside[2] + model.noise_at(POINTS[[8]]).item())

    def worth(variance):
        z = lead / variance**0.5
        return variance**0.5 * (z * norm.cdf(z) + norm.pdf(z))

    found = DiscreteKnowledgeGradient(model, X, utility="feasible")(POINTS[[8], None]).item()
    assert found == pytest.approx(worth(variance) - worth(variance - removed), rel=0.02)


def test_for_a_trade_off_only_what_could_change_the_frontier_has_value():
    # Level 6 was tried twice, and looked no better than 5. All the others are known.
    counts = dict.fromkeys(range(1, 13), 2000) | {6: 2}
    waits = dict(
        enumerate([-1, -2, -2.2, -3.4, -3.5, -3.0, -3.0, -4.8, -5, -6.2, -6.3, -7], start=1)
    )
    data = past(counts, wait=waits.get)
    model = gpovs.tradeoff(
        lambda x, rng: {"wait": waits[x["n"]]},
        LINE,
        minimize=["n", "wait"],
        data=data,
        budget=1,
        seed=0,
    ).model
    kg = DiscreteKnowledgeGradient(model, POINTS, utility="volume", replications=16)
    values = kg(POINTS[:, None])
    assert not kg.exact
    assert values[POINTS[:, 0] != 6].max() < values[5] / 10


def test_a_trade_offs_model_is_of_its_aims_in_the_users_units_and_sign():
    data = past(dict.fromkeys(range(1, 13), 50), gain=lambda n: 100 + n, wait=lambda n: -5 * n)
    options = {"minimize": "wait", "maximize": "gain", "data": data, "budget": 1, "seed": 0}
    model = gpovs.tradeoff(
        lambda x, rng: {"gain": 100 + x["n"], "wait": -5 * x["n"]}, LINE, **options
    ).model
    assert (model.posterior(POINTS).mean - -5 * POINTS).abs().max() < 4 / 50**0.5


def test_a_utility_needs_its_kind_of_model(limited):
    for model, utility in ((limited.model, "volume"), (limited.model.objective, "feasible")):
        with pytest.raises(GpovsError, match=r"needs the result\.model"):
            DiscreteKnowledgeGradient(model, POINTS, utility=utility)


@torch.no_grad()
def test_the_directions_measure_the_area_that_points_dominate(monkeypatch):
    monkeypatch.setattr("gpovs.constants.DIRECTIONS", 400)
    data = past(dict.fromkeys(range(1, 13), 4), wait=lambda n: -n)
    options = {"minimize": ["n", "wait"], "data": data, "budget": 1, "seed": 0}
    model = gpovs.tradeoff(lambda x, rng: {"wait": -x["n"]}, LINE, **options).model
    volume = DominatedVolume(model, POINTS, 1, 0.9, np.random.default_rng(0))
    stairs = volume._corner + volume._extent * tensor([[0.2, 0.5, 0.4, 1.0], [0.9, 0.6, 0.5, 0.1]])
    # In polar coordinates, a quadrant's area is π/4 times the mean of the squared radius.
    found = np.pi / 4 * volume._along(stairs[:, None]).amax(dim=-1).mean()
    assert found.item() == pytest.approx(0.2 * 0.9 + 0.3 * 0.6 + 0.5 * 0.1, rel=0.01)


@torch.no_grad()
def test_the_chance_of_meeting_two_limits_is_the_product_of_their_own():
    data = past(dict.fromkeys(range(1, 13), 4), wait=lambda n: 5.9 - n, idle=lambda n: n - 6.1)
    goal = {"objective": "n", "subject_to": ["wait <= 0", "idle <= 0"]}
    result = Study(LINE, direction="minimize", data=data, **goal).result()
    each = result.limits.probability
    assert result.best == {"n": 6}
    assert each.between(0.5, 0.9).all()
    assert result.probability_feasible == pytest.approx(each.prod())
    assert result.model.stated_chances(POINTS[[5]]).item() == pytest.approx(each.prod())


def test_a_trade_offs_chances_of_feasibility_do_not_drift_on_average():
    volume = DominatedVolume.__new__(DominatedVolume)
    volume._scores, ones = tensor([[-1.0, 0.5, 1.5]]), torch.ones(1, 3).double()
    volume._model, volume._before = (
        SimpleNamespace(signs=ones[:, 0]),
        SimpleNamespace(variance=ones),
    )
    volume._normals = torch.special.ndtri(tensor(np.arange(0.5, 500) / 500))[:, None, None, None]
    chances = volume._future_chances(0.8 * ones[None])[:, 0]
    torch.testing.assert_close(
        chances.mean(0), torch.special.ndtr(volume._scores[0]), atol=1e-3, rtol=0
    )
    assert (chances.std(0) > 0.1).all()
