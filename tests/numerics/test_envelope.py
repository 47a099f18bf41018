import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpovs.numerics.bounds import log_bound, safe_radii
from gpovs.numerics.envelope import log_expected_rise
from gpovs.numerics.normal import log_loss
from tests.oracles import precise_log_rise, sort_and_scan


def scan(a, b):
    order = np.argsort(-np.asarray(a, dtype=float), kind="stable")
    a, b = np.array(a, dtype=float)[order], np.array(b, dtype=float)[order]
    return log_expected_rise(a, b[None], np.ones(1))[0]


@pytest.mark.parametrize("c", [0, 1e-9, 0.5, 3, 7.999, 8, 8.001, 20, 38.5, 300, 1e5])
def test_log_loss_matches_high_precision(c):
    with mpmath.workdps(80):
        expected = float(mpmath.log(mpmath.npdf(c) - c * mpmath.ncdf(-mpmath.mpf(c))))
    assert log_loss(c) == pytest.approx(expected, abs=1e-11, rel=1e-15)


def test_log_loss_is_minus_infinity_beyond_float64():
    assert log_loss([1e200, np.inf]).tolist() == [-np.inf, -np.inf]


CASES = {
    "equal slopes": ([0, -1, -0.5, -2], [1, 2, 2, 1]),
    "equal intercepts": ([1, 1, 1, 0, 0], [0.5, -1, 2, 3, 4]),
    "three lines through one point": ([0, -1, -2], [0, 1, 2]),
    "duplicates": ([1, 1, 0, 0], [2, 2, 3, 3]),
    "negative slopes": ([0, -0.3, -1], [-1, -2, -0.1]),
    "far below 1e-300": ([0, -100, -250, -90], [0, 1, 2, -0.9]),
    "tiny slopes": ([0, -1e-200], [1e-200, 3e-200]),
    "a large offset": ([1e9, 1e9 - 1, 1e9 - 3], [0.1, 1, -2]),
    "a negligible kink before a large one": ([0, -1e-30, -5], [0, 1e-30, 1]),
}


@pytest.mark.parametrize(("a", "b"), CASES.values(), ids=CASES)
def test_scan_matches_the_high_precision_oracle(a, b):
    assert scan(a, b) == pytest.approx(precise_log_rise(a, b), abs=1e-9)


@pytest.mark.parametrize(("a", "b"), [([3], [1]), ([0, -1, 0], [2, 2, 2])])
def test_an_envelope_of_one_line_has_no_rise(a, b):
    assert scan(a, b) == -np.inf


@given(st.lists(st.tuples(st.integers(-4, 4), st.integers(-4, 4)), min_size=1, max_size=30))
def test_scan_equals_sort_and_scan_on_lines_full_of_ties(lines):
    a, b = zip(*lines, strict=True)
    assert np.exp(scan(a, b)) == pytest.approx(sort_and_scan(a, b), rel=1e-11)


@given(st.integers(0, 10**6), st.integers(2, 150), st.floats(-2, 2.3))
def test_scan_matches_the_oracle_at_any_distance(seed, size, log_gap):
    rng = np.random.default_rng(seed)
    b = rng.normal(size=size)
    # A concave curve puts nearly every line on the envelope.
    a = 10**log_gap * (rng.normal(size=size) if seed % 2 else -(b**2))
    assert scan(a, b) == pytest.approx(precise_log_rise(a, b), abs=1e-9, rel=1e-14)


@given(st.integers(0, 10**6))
def test_no_slopes_within_a_safe_radius_exceed_the_ceiling(seed):
    rng = np.random.default_rng(seed)
    a, b, s = -np.sort(rng.exponential(size=40)), rng.normal(size=40) / 3, rng.random(40)
    s[0] = 0
    ceiling = scan(a, b) + rng.exponential()
    (radius,) = safe_radii(a, b[None], np.ones(1), s, np.array([scan(a, b)]), ceiling, 0.3)
    assert radius > 0
    assert log_bound(a, b, s, radius) <= ceiling + 1e-12
    for signs in (np.sign(b - b[0]), rng.choice([-1, 1], 40)):
        assert np.log(sort_and_scan(a, b + signs * s * radius)) <= ceiling + 1e-12
