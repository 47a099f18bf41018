import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import beta, norm

from benchmarks.gittins_quadrature import normal_index
from gpovs.numerics.standard.gittins_bernoulli import bernoulli_index, log_bernoulli_indices
from gpovs.numerics.standard.gittins_normal import gain, log_gain
from gpovs.numerics.standard.gittins_table import log_normal_indices
from tests.effort import in_audit

# Both tables were computed apart from this package, by two methods that agreed, for a discount of
# 0.95, a 0-1 reward and no cost. Here: a, b, index, one step's gain, at a threshold of 0.5.
BERNOULLI = [
    (1, 1, 0.25, 0.25),
    (2, 2, 0.1875, 0.1875),
    (5, 5, 0.123046875, 0.123046875),
    (2, 1, 0.04509493671, 0),
    (3, 1, 0.01460448592, 0),
    (3, 2, 0.04302536232, 0),
    (5, 2, 0.006993702932, 0),
    (6, 5, 0.03401692708, 0),
    (10, 5, 0.002144397822, 0),
]
# The mean less the threshold, the belief's variance, the noise's variance, index, one step's gain.
NORMAL = [
    (0, 1, 1, 0.25, 0.25),
    (0, 0.25, 1, 0.1475836177, 0.1475836177),
    (0.5, 1, 1, 0.1033294993, 0.0951954128),
    (1, 1, 1, 0.04252797009, 0.0251714896),
    (0.25, 0.25, 1, 0.0428407046, 0.02537633142),
    (0.5, 0.25, 1, 0.01585404397, 0.001718879945),
    (2, 4, 1, 0.08107695038, 0.07252587169),
]


def tabulated(z, n, discount=0.95):
    return np.exp(log_normal_indices(*np.broadcast_arrays(np.atleast_1d(z), n), discount))


@pytest.mark.parametrize(("a", "b", "index", "one_step"), BERNOULLI)
def test_bernoulli_indices_match_the_reference(a, b, index, one_step):
    a, b = float(a), float(b)
    assert bernoulli_index(a, b, 0.5, 0.95) == pytest.approx(index, abs=1e-9)
    assert bernoulli_index(b, a, 0.5, 0.95) == pytest.approx(index, abs=1e-9)
    assert bernoulli_index(a, b, 0.5, 0.95, depth=1) == pytest.approx(one_step, abs=1e-12)


@pytest.mark.parametrize(("lead", "variance", "noise", "index", "one_step"), NORMAL)
def test_normal_indices_match_the_reference(lead, variance, noise, index, one_step):
    z, n = lead / variance**0.5, noise / variance
    assert normal_index(z, n, 0.95) == pytest.approx(index, abs=1e-8)
    assert gain(z, n) == pytest.approx(one_step, abs=1e-9)
    assert tabulated(z, n) == pytest.approx(index, rel=0.02)


@pytest.mark.parametrize(
    ("z", "n"), [(0.11, 0.037), (1.21, 50.5), *in_audit((3.01, 2.3), (0.013, 98.0))]
)
def test_the_table_is_within_two_percent_between_its_nodes(z, n):
    assert tabulated(z, n, 1.0) == pytest.approx(normal_index(z, n, 1.0, depth=300), rel=0.02)


@pytest.mark.parametrize("n", [1e-9, 3.0, 400.0, 1e9])
def test_the_index_falls_with_distance_even_beyond_the_table(n):
    assert (np.diff(np.log(tabulated(np.linspace(0, 9, 40), n, 1.0))) < 0).all()


@pytest.mark.parametrize(("z", "n"), [(0.7, 0.2), (3.0, 40.0), (5.0, 40.0), (2.0, 5000.0)])
def test_the_log_gain_is_the_expected_overshoot_even_in_the_far_tail(z, n):
    # The verdict changes if the standard shock passes `start`, and then gains 2Φ(z′) − 1.
    start = z * np.sqrt(n + 1)
    scaled, _ = quad(
        lambda u: (2 * norm.cdf(u / np.sqrt(n)) - 1) * np.exp(-start * u - u * u / 2), 0, 40 / start
    )
    expected = np.log(scaled) + norm.logpdf(start)
    assert log_gain(np.array(z), np.array(n)) == pytest.approx(expected, abs=0.005)


def test_a_bernoulli_gain_holds_away_from_one_half():
    def right(a, b):
        return max(beta.cdf(0.8, a, b), beta.sf(0.8, a, b))

    expected = 0.8 * right(7, 1.5) + 0.2 * right(6, 2.5) - right(6, 1.5)
    assert expected > 0.01
    assert bernoulli_index(6.0, 1.5, 0.8, 1.0, depth=1) == pytest.approx(expected)


def test_a_threshold_out_of_reach_still_favours_the_unbeaten():
    logs = log_bernoulli_indices(np.array([4.0, 3.0]), np.array([1.0, 2.0]), np.array(0.999), 1.0)
    assert logs[0] > logs[1] > -np.inf
