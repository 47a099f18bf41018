import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from gpovs import Lattice
from gpovs.acquisition import LogDiscreteKnowledgeGradient
from gpovs.acquisition.lines import Lines
from gpovs.acquisition.search import Search
from gpovs.models import CorrelatedNormal, LatticeGP
from tests.effort import sized
from tests.oracles import tensor

SPACES = [
    Lattice({"a": (0, 44), "b": (0, 44)}),
    Lattice({"a": (0, 59), "b": (0, 59)}, constraints="a < b"),
    Lattice({"a": (0, 14), "b": (0, 14), "c": (0, 14)}, constraints="a + b + c <= 20"),
    Lattice({"a": (0, 599), "rule": ["x", "y", "z"]}),
]


def posterior(space, seed, power, noise, late):
    rng, points = np.random.default_rng(seed), space.points()
    unit = points / points.amax(dim=0)
    truth = -8 * (unit - 0.3).square().sum(dim=1) + torch.sin(9 * unit[:, 0]) / 2
    rows = rng.choice(len(points), 25)
    if late:
        rows = np.concatenate([rows, rng.choice(truth.topk(40).indices, 300)])
    y = truth[rows] + noise**0.5 * tensor(rng.normal(size=len(rows)))
    kernel = "power" if power else "matern"
    return LatticeGP(points[rows], y, space=space, kernel=kernel, power=power, noise=noise)


@settings(max_examples=sized(20, 300))
@given(
    st.sampled_from(SPACES),
    st.integers(0, 10**6),
    st.sampled_from([1, 1.5, 1.9, 1.99, 2, None]),
    st.sampled_from([1e-6, 0.01, 1, 100]),
    st.booleans(),
    st.integers(0, 2),
)
def test_the_pruned_search_finds_the_full_scans_winner(space, seed, power, noise, late, pending):
    points = space.points()
    model = posterior(space, seed, power, noise, late)
    kg = LogDiscreteKnowledgeGradient(model, points, X_pending=points[500 : 500 + pending])
    values = kg(points[:, None])
    assert values[kg.argmax()].item() == pytest.approx(values.max().item(), abs=2e-6)


@settings(max_examples=sized(15, 60))
@given(st.sampled_from(SPACES), st.integers(0, 10**6), st.sampled_from([1, 1.9]), st.booleans())
def test_a_search_cut_short_returns_a_true_value_and_a_true_bound(space, seed, power, late):
    points = space.points()
    kg = LogDiscreteKnowledgeGradient(posterior(space, seed, power, 0.1, late), points)
    values, found = kg(points[:, None]), kg.search(effort=1e4)
    assert found.log_value == pytest.approx(values[found.index].item(), abs=2e-6)
    assert found.log_bound >= values.max() - 2e-6
    assert found.log_value >= values.max() - 2e-6 or not found.proved


def test_lines_too_many_to_copy_give_the_same_values(monkeypatch):
    points = SPACES[0].points()
    model = posterior(SPACES[0], 0, 1.5, 0.1, late=False)
    expected = LogDiscreteKnowledgeGradient(model, points)(points[::50, None])
    monkeypatch.setattr("gpovs.acquisition.lines.MOST_STORED", 0)
    torch.testing.assert_close(
        LogDiscreteKnowledgeGradient(model, points)(points[::50, None]), expected
    )


@pytest.mark.parametrize(("power", "levels"), [(2, 20_000), (1.5, 0), (None, 20_000)])
def test_the_ways_for_a_million_points_give_the_full_scans_winner(monkeypatch, power, levels):
    points = Lattice({"a": (0, 79), "b": (0, 79)}).points()
    model = posterior(Lattice({"a": (0, 79), "b": (0, 79)}), 1, power, 0.1, late=False)
    values = LogDiscreteKnowledgeGradient(model, points)(points[:, None])
    monkeypatch.setattr("gpovs.models.lattice.kriging.MOST_STORED", 0)
    monkeypatch.setattr("gpovs.models.lattice.kernel._MOST_LEVELS", levels)
    monkeypatch.setattr("gpovs.acquisition.search._MOST_SCOUTED", 1000)
    monkeypatch.setattr("gpovs.acquisition.search._CHEAP", 0)
    kg = LogDiscreteKnowledgeGradient(model, points)
    torch.testing.assert_close(kg(points[::99, None]), values[::99])
    assert kg.search().log_value == pytest.approx(values.max().item(), abs=2e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_crowd_around_the_best_has_no_slope_beyond_its_bound(seed):
    points = SPACES[0].points()
    belief = (model := posterior(SPACES[0], seed, 2, 0.1, late=False)).factored()
    choices = belief.at(points)
    scales = (choices.variance + 0.1).rsqrt()
    search = Search(Lines(belief, choices, choices.mean), scales)
    crowd = (points - points[search.best_row]).norm(dim=1).argsort()[:60]
    search._alive, kept = crowd, search.lines.order
    slopes = model.joint(points)[1].to_dense().detach()[crowd] * scales[crowd, None]
    steepest = (slopes - slopes[:, [choices.mean.argmax()]]).abs().amax(dim=0)[kept]
    bounds = search._steepest()[kept]
    assert (steepest <= bounds + 1e-9).all()
    assert (bounds < search._longest(crowd) * search._spreads[kept]).any()


def test_a_belief_with_nothing_to_learn_still_gets_an_index():
    model = CorrelatedNormal(np.arange(1100), np.zeros((1100, 1100)), noise=1)
    assert LogDiscreteKnowledgeGradient(model, model.points).argmax() in range(1100)
