"""The additive kernel, and a sum that is modelled by its parts."""

import numpy as np
import pytest
import torch
from scipy.stats import norm

import gpovs
from gpovs import Lattice
from gpovs.goals.goal import Goal
from gpovs.models import LatticeGP
from gpovs.models.expression import Expression
from gpovs.models.lattice.default import outputs_gp, searched_gp
from gpovs.models.lattice.parts import SumOfParts
from gpovs.observations import Observations, Replications

SPACE = Lattice({f"x{i}": (0, 10) for i in range(8)})


@pytest.mark.parametrize("count", [4, 90], ids=["plainly", "from tables"])
def test_the_kernel_follows_its_formula(count):
    space = Lattice({"a": (0, 10), "b": (5, 45, 4), "kind": ["x", "y", "z"]})
    rng = np.random.default_rng(0)
    X, Z = space.design(count, rng), space.design(count + 1, rng)
    kernel = LatticeGP(X, rng.normal(size=(count, 2)), space=space, kernel="additive").covar_module
    for parameter in kernel.parameters():
        parameter.data += torch.tensor(rng.normal(size=parameter.shape))
    found = kernel.forward(torch.from_numpy(X), torch.from_numpy(Z)).detach()
    u, v = ((each[:, :2] - [0, 5]) / [10, 40] - 0.5 for each in (X, Z))
    apart = np.dstack([abs(u[:, None] - v), 0.5 * (X[:, None, 2] != Z[:, 2])])
    p, b = kernel.power.item(), kernel.log_curve_length.exp().item()
    for i in range(2):
        own = {k: each[i].detach().numpy() for k, each in kernel.named_parameters() if each.ndim}
        s = (weights := 1 + np.exp(2 * own["relevance"] - 1)) / weights.sum()
        common = [np.outer(f(u) @ s[:2] ** 0.5, f(v) @ s[:2] ** 0.5) for f in POLYNOMIALS]
        ridge = (u[:, None] - v) @ (s * own["ridge"])[:2]
        expected = (
            np.exp(own["log_plane"]) * (1 + 6 * (u * s[:2]) @ v.T)
            + np.exp(own["log_common"]) * sum(common)
            + np.exp(own["log_curves"]) * (1 / (1 + (apart / b) ** p)) @ s
            + np.exp(own["log_product"] - (apart / np.exp(own["log_length"])) ** p @ s - ridge**2)
        )
        np.testing.assert_allclose(found[i], expected, rtol=1e-10, atol=1e-12)
    own = kernel.forward(*[torch.from_numpy(X)] * 2).detach()
    torch.testing.assert_close(own.diagonal(0, 1, 2), kernel.variances(torch.from_numpy(X)))
    assert torch.linalg.eigvalsh(own).min() > -1e-9


POLYNOMIALS = (lambda u: 3 * u), (lambda u: 12 * u**2 - 1)


def fitted(simulate, count, objective="sum(y)"):
    rng = np.random.default_rng(0)
    X = SPACE.design(count, rng)
    outputs = [{"y": simulate(x, rng)} for x in X]
    reader = Goal(SPACE, objective=objective).reader(outputs[0])
    values = torch.tensor(reader.objectives(X, outputs))
    ones = torch.ones_like(values)
    seen = Replications(torch.from_numpy(X), ones, values, 0 * ones, -ones, outputs)
    total = searched_gp(SPACE).for_minimizing().with_trend(Expression(reader))
    parts = outputs_gp(SPACE, torch.full((reader.part_count,), torch.nan).double())
    return SumOfParts(total, [parts]).update(seen.negated()).negated()


@torch.no_grad()
def test_parts_that_each_follow_one_axis_are_learnt_from_few_points(tmp_path):
    def means(X):
        return 2 + np.abs(X[..., :6] - np.arange(2, 8))

    weights = np.array([1, 2, 3, 1, 2, -1])
    objective = f"7*x0*x1 + x7*y[0] + sum({weights.tolist()}*y)"
    model = fitted(lambda x, rng: rng.normal(means(x), 0.1), 40, objective)
    X = SPACE.design(100, np.random.default_rng(1))
    truth = 7 * X[:, 0] * X[:, 1] + X[:, 7] * means(X)[:, 0] + means(X) @ weights
    mean, variance = model.marginals(X := torch.from_numpy(X))
    assert model.dependence
    # The simulated share of the objective varies by about 20.
    assert np.std(mean.numpy() - truth) < 1.5
    assert np.mean(np.abs(mean.numpy() - truth) < 3 * variance.sqrt().numpy()) > 0.8
    torch.testing.assert_close(model.joint(X)[1].diagonal(), variance)
    torch.testing.assert_close(model.promise(X), mean)
    gpovs.save_model(model, tmp_path / "model.json")
    loaded = gpovs.load_model(tmp_path / "model.json")
    torch.testing.assert_close(loaded.marginals(X), (mean, variance))


@torch.no_grad()
def test_the_total_is_believed_where_the_parts_only_confuse():
    model = fitted(lambda x, rng: rng.normal(x.sum(), 0.1) * rng.dirichlet([0.3] * 3), 40)
    X = SPACE.design(50, np.random.default_rng(1))
    assert model.dependence is None
    assert np.std(model.marginals(torch.from_numpy(X))[0].numpy() - X.sum(axis=1)) < 1


@torch.no_grad()
def test_noise_on_fifty_axes_is_not_taken_for_a_ridge():
    space, rng = Lattice({f"x{i}": (0, 10) for i in range(50)}), np.random.default_rng(0)
    X, fresh = torch.from_numpy(space.design(200, rng)).split([100, 100])

    def mean(X):
        return (X - 5).abs().sum(dim=1)

    seen = Observations.of(X, mean(X) + torch.from_numpy(rng.normal(0, 5, 100)))
    found, variance = searched_gp(space).update(seen).marginals(fresh)
    assert ((found - mean(fresh)) ** 2 / variance).mean() < 4


@torch.no_grad()
def test_a_ridge_pays_what_integrating_its_slopes_out_would_cost():
    rng, space = np.random.default_rng(0), Lattice(dict.fromkeys("abc", (0, 9)))
    X, y = space.design(12, rng), rng.normal(size=12)
    model = LatticeGP(X, y, space=space, kernel="additive", noise=0.5)
    ridge, relevance = np.array([3.0, -1, 2]), np.array([1.0, 0, -1])
    model.set_hyperparameters({"ridge": ridge, "relevance": relevance, "log_product": np.log(4)})
    s = (weights := 1 + np.exp(2 * relevance - 1)) / weights.sum()
    deviations = np.sqrt(4 * ((ridge * s) ** 2).sum() / 6 * s**2 / (s**2).sum())
    # For each slope, the likelihood's mean under the prior, as a share of its peak.
    slopes = np.linspace(-3, 3, 6001)[:, None]
    kept = np.trapezoid(
        np.exp(-12 / 0.5 * slopes**2 / 2) * norm.pdf(slopes, 0, deviations), dx=1e-3, axis=0
    )
    paid = model.log_likelihood() - model.log_density()
    assert paid.item() == pytest.approx(-np.log(kept).sum(), rel=1e-6)
