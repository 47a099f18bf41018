import itertools
import math

import numpy as np
import pytest

from gpovs.numerics.selection.betting import log_wealth
from gpovs.numerics.selection.normality import look_normal, vary_as_stated


@pytest.mark.parametrize("chances", [(0.0, 0.8, 0.2), (0.4, 0.0, 0.6), (0.1, 0.6, 0.3)])
def test_at_the_level_the_expected_wealth_is_exactly_one(chances):
    expected = sum(
        math.prod(chances[y + 1] for y in path) * math.exp(log_wealth(np.array(path), 0.2, 1))
        for path in itertools.product((-1, 0, 1), repeat=5)
    )
    assert expected == pytest.approx(1)


def test_the_worst_outcome_never_ruins_and_ties_win_at_nearly_the_best_rate():
    assert math.isfinite(log_wealth(np.ones(50), 0.2, 1))
    # The rival could be 1 ahead on a tenth of all days, and 200 ties have this chance then.
    most = -200 * math.log(0.9)
    assert most - 3 < log_wealth(np.zeros(200), 0.1, 1) < most


def test_normal_samples_are_seldom_doubted_and_skewed_ones_nearly_always():
    rng = np.random.default_rng(0)
    assert sum(not look_normal(rng.normal(size=(4, 20))) for _ in range(400)) <= 3.2 + 3 * 1.8
    assert sum(look_normal(rng.exponential(size=(4, 20))) for _ in range(50)) <= 3


def test_a_long_sample_that_is_nearly_normal_passes_and_one_outlier_does_not():
    rng = np.random.default_rng(0)
    assert look_normal([rng.gamma(30, size=4000)])
    assert not look_normal([np.append(rng.normal(size=200), 10)])


def test_a_variance_is_doubted_only_if_it_was_understated():
    samples = np.random.default_rng(0).normal(0, 2, (3, 40))
    verdicts = [vary_as_stated(samples, np.full(3, stated)) for stated in (0, 1.5, 4, 40)]
    assert verdicts == [False, False, True, True]
