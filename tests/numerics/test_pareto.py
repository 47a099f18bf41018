import numpy as np
import pytest

from gpovs.numerics.pareto import efficient


@pytest.mark.parametrize("aims", [2, 3])
def test_it_keeps_one_of_each_point_that_nothing_dominates(aims):
    values = np.random.default_rng(aims).integers(0, 12, (300, aims)).astype(float)
    values = values[values.sum(axis=1) < 6 * aims]
    beaten = [((values >= row).all(axis=1) & (values > row).any(axis=1)).any() for row in values]
    expected = set(map(tuple, values[np.logical_not(beaten)]))
    assert sorted(map(tuple, values[efficient(values)])) == sorted(expected)
