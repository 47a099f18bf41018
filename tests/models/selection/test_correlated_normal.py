import numpy as np
import pytest
import torch

from gpovs import GpovsError, Lattice
from gpovs.models import CorrelatedNormal
from tests.oracles import power_exponential, tensor


def test_updates_equal_gaussian_conditioning_where_the_precision_form_fails():
    line = np.arange(100.0)[:, None]
    covariance, seen = power_exponential(line, line, 4, [1e-3], 2), [5, 50, 50, 90]
    y, noise = np.array([1.0, -2, -1, 3]), np.array([0.5, 0.5, 2, 0.5])
    model = CorrelatedNormal(np.zeros(100), covariance, noise=0.5)
    model = model.condition_on_observations(line[seen], y[:, None], noise=tensor(noise)[:, None])
    gains = np.linalg.solve(covariance[np.ix_(seen, seen)] + np.diag(noise), covariance[seen]).T
    np.testing.assert_allclose(model.mean, gains @ y, atol=1e-12)
    np.testing.assert_allclose(model.covariance, covariance - gains @ covariance[seen], atol=1e-12)


def test_a_noiseless_repeat_changes_nothing():
    model = CorrelatedNormal([0, 0], [[3, 1], [1, 2]], noise=0)
    model = model.condition_on_observations([[0], [0]], [[3], [3]])
    assert model.mean.tolist() == pytest.approx([3, 1])
    assert model.covariance.flatten().tolist() == pytest.approx([0, 0, 0, 5 / 3])


def test_with_a_space_its_entries_are_the_spaces_points():
    space = Lattice({"a": [10, 20], "b": [1, 2]}, constraints="a + b < 22")
    model = CorrelatedNormal([1, 2, 3], torch.eye(3), noise=1, space=space)
    assert model.posterior(tensor([[20, 1]])).mean.item() == 3
    with pytest.raises(GpovsError, match="not one of"):
        model.posterior(tensor([[20, 2]]))


@pytest.mark.parametrize(
    ("covariance", "noise", "message"),
    [
        ([[1, 2], [2, 1]], 1, "positive semidefinite"),
        ([[1, 0.5], [0, 1]], 1, "symmetric"),
        ([[1]], 1, r"shape \(2, 2\)"),
        ([[1, 0], [0, 1]], [1, 1, 1], "3 entries for 2"),
        ([[1, 0], [0, 1]], -1, "negative"),
    ],
)
def test_a_bad_prior_names_its_cause(covariance, noise, message):
    with pytest.raises(GpovsError, match=message):
        CorrelatedNormal([0, 0], covariance, noise=noise)
