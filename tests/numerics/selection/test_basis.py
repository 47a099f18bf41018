import numpy as np
import pytest
from scipy.stats import norm

from gpovs.numerics.selection.basis import rough_rise
from gpovs.numerics.selection.maxima import expected_maximum


@pytest.mark.parametrize("deviations", [[2, 2, 2], [3, 1, 0.5], [2, 0, 0], [0, 0, 0]])
def test_the_rough_rise_is_near_adaptive_quadrature(deviations):
    means, deviations = np.array([10, 11, 9.5]), np.array(deviations, dtype=float)
    expected = expected_maximum(norm, means, deviations) - 11
    assert rough_rise(means, deviations) == pytest.approx(expected, rel=0.01)
