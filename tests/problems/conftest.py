import numpy as np
import pytest
from scipy.stats import sem


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def assert_mean():
    """Assert that independent samples have the expected mean, to four standard errors."""

    def check(samples, expected):
        assert np.mean(samples) == pytest.approx(expected, abs=4 * sem(samples))

    return check
