import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from gpovs import Lattice
from gpovs.acquisition import LogDiscreteKnowledgeGradient
from gpovs.models import CorrelatedNormal, LatticeGP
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
    return LatticeGP(points[rows], y, space=space, power=power, noise=noise)


@settings(max_examples=50)
@given(
    st.sampled_from(SPACES),
    st.integers(0, 10**6),
    st.sampled_from([1, 1.5, 1.9, 1.99, 2]),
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


def test_a_belief_with_nothing_to_learn_still_gets_an_index():
    model = CorrelatedNormal(np.arange(1100), np.zeros((1100, 1100)), noise=1)
    assert LogDiscreteKnowledgeGradient(model, model.points).argmax() in range(1100)
