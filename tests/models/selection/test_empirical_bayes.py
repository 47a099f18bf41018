import numpy as np
import pytest
import torch
from scipy.stats import beta, norm

from gpovs.models.selection.empirical_bayes import EmpiricalBayes
from gpovs.numerics.selection.shrinkage import shrunk_means
from gpovs.observations import Observations
from tests.oracles import tensor


def fitted(table, **options):
    """From a row of replications for each alternative."""
    model = EmpiricalBayes(len(table), **options)
    X = model.points.repeat_interleave(len(table[0]), dim=0)
    return model.update(Observations.of(X, tensor(np.ravel(table))))


def test_many_means_from_one_normal_are_shrunk_nearly_as_its_own_prior_would():
    rng = np.random.default_rng(0)
    truth = rng.normal(50, 2, 2000)
    means = rng.normal(truth, 3)
    mean, variance = shrunk_means(means, np.full(2000, 4.0), lambda theta: 0 * theta + 36)
    bayes = 50 + (means - 50) * 4 / 13
    assert np.mean((mean - truth) ** 2) < 1.1 * np.mean((bayes - truth) ** 2)
    assert variance.mean() == pytest.approx(36 / 13, rel=0.3)


def test_one_that_stands_far_out_keeps_its_own_mean():
    table = np.random.default_rng(0).normal(size=(30, 9)) + 8 * (np.arange(30) == 4)[:, None]
    assert fitted(table).moments()[0][4] == pytest.approx(table[4].mean(), abs=0.1)


def test_the_higher_moments_do_not_depend_on_the_order_of_learning():
    rng = np.random.default_rng(0)
    index, y = rng.integers(3, size=60), 1e6 + rng.exponential(size=60)
    model = EmpiricalBayes(3)
    for part in np.split(np.arange(60), [1, 7, 30]):
        model = model.update(Observations.of(tensor(index[part])[:, None], tensor(y[part])))
    deviations = [y[index == i] - y[index == i].mean() for i in range(3)]
    np.testing.assert_allclose(model.cubes, [(d**3).sum() for d in deviations], rtol=1e-6)
    np.testing.assert_allclose(model.fourths, [(d**4).sum() for d in deviations], rtol=1e-6)


@pytest.mark.parametrize(("scale", "shift"), [(-1, 0), (1e-9, 0), (1e6, 1e9)])
def test_it_is_the_same_in_any_units(scale, shift):
    table = np.random.default_rng(0).exponential(size=(6, 12))
    ours, theirs = fitted(table), fitted(shift + scale * table)
    ends = (torch.stack(theirs.interval(ours.points, 0.95)) - shift) / scale
    torch.testing.assert_close(ends.sort(dim=0)[0], torch.stack(ours.interval(ours.points, 0.95)))


def test_a_skew_lengthens_the_interval_on_its_side():
    table = np.random.default_rng(0).exponential(size=(1, 30))
    low, high = fitted(table).interval(tensor([[0]]), 0.95)
    assert high - table.mean() > 1.15 * (table.mean() - low)


def test_a_lone_sample_with_a_known_variance_gets_nearly_the_textbook_interval():
    low, high = fitted([[1, 2, 3, 4, 5]], noise=20).interval(tensor([[0]]), 0.95)
    assert (low.item(), high.item()) == pytest.approx(norm.interval(0.95, 3, 2), abs=0.05)


def test_all_ones_are_not_certainty_and_stay_within_zero_and_one():
    model = fitted([[1] * 10, [0] * 9 + [1]])
    low, high = model.interval(model.points, 0.95)
    assert 0.6 < low[0] <= beta.ppf(0.025, 10.5, 0.5) + 1e-12
    assert high[0] == 1
    assert model.chances_above(np.array(0.9))[0] <= beta.sf(0.9, 10.5, 0.5) + 1e-12
    flipped = model.negated().interval(model.points, 0.95)
    torch.testing.assert_close(torch.stack(flipped), -torch.stack([high, low]))


def test_a_constant_penalty_leaves_the_others_as_they_were():
    table = np.random.default_rng(0).normal([[0], [1], [3]], 1, (3, 10))
    model, X = fitted([*table, [-1e10] * 10]), tensor([[0], [1], [2]])
    ends = [torch.stack(each.interval(X, 0.95)) for each in (model, fitted(table))]
    torch.testing.assert_close(*ends, atol=0.2, rtol=0)
