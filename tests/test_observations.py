import numpy as np
import pandas as pd
import torch
from hypothesis import given
from hypothesis import strategies as st

from gpovs.observations import Observations
from tests.oracles import tensor


@given(st.integers(0, 10**6), st.sampled_from([0.0, 1e9]))
def test_pooling_in_two_steps_equals_a_group_by(seed, offset):
    rng = np.random.default_rng(seed)
    X, y = rng.integers(0, 3, (40, 2)), offset + rng.normal(size=40)
    first, second = (
        Observations.of(tensor(X[s]), tensor(y[s])) for s in (slice(15), slice(15, 40))
    )
    pooled = first.pooled().joined(second).pooled()
    groups = pd.Series(y - offset).groupby([X[:, 0], X[:, 1]], sort=False)
    assert pooled.X.tolist() == [list(key) for key in groups.size().index]
    assert pooled.counts.tolist() == groups.size().tolist()
    np.testing.assert_allclose(pooled.means - offset, groups.mean(), atol=1e-6)
    np.testing.assert_allclose(pooled.variances, groups.var(), atol=1e-5)


# A share of a still smaller number would underflow.
@given(st.integers(1, 200), st.floats(-1e9, 1e9).filter(lambda x: not 0 < abs(x) < 1e-280))
def test_equal_values_have_exactly_no_spread(count, value):
    pooled = Observations.of(torch.zeros(count, 1).double(), tensor([value] * count)).pooled()
    assert (pooled.means.item(), pooled.spreads.item()) == (value, 0.0)


def test_merging_row_by_row_equals_pooling_the_values():
    y, X = np.random.default_rng(0).normal([0] * 4 + [5] * 6), torch.zeros(10, 1).double()
    first, second = (Observations.of(X[s], tensor(y[s])).pooled() for s in (slice(4), slice(4, 10)))
    both = first.merged(second)
    np.testing.assert_allclose(
        [both.means.item(), both.variances.item()], [y.mean(), y.var(ddof=1)]
    )


def test_outcomes_in_tiny_units_are_not_taken_for_zeros():
    X = torch.zeros(3, 1, dtype=torch.float64)
    assert Observations.of(X, X.new_tensor([0, 1, 0])).pooled().are_binary()
    assert Observations.of(X, X.new_zeros(3)).pooled().are_binary()
    assert not Observations.of(X, X.new_tensor([0, 1e-20, 0])).pooled().are_binary()
