"""Expected constants were computed by two independent quadratures that agree."""

import mpmath
import numpy as np
import pytest
from scipy.stats import norm

from gpovs.numerics.selection.constants import bechhofer_constant, rinott_constant
from gpovs.numerics.selection.maxima import expected_maximum, probability_of_maximum
from gpovs.numerics.selection.student import log_student_loss


@pytest.mark.parametrize(
    ("k", "confidence", "h"),
    [
        (2, 0.9, 1.812387605),
        (3, 0.95, 2.710102626),
        (5, 0.95, 3.055172625),
        (10, 0.9, 2.982927119),
        (10, 0.95, 3.418178964),
        (100, 0.9, 3.902020812),
        (1000, 0.9, 4.601605028),
    ],
)
def test_bechhofers_constant(k, confidence, h):
    assert bechhofer_constant(k, confidence) == pytest.approx(h, abs=1e-7)


@pytest.mark.parametrize(
    ("k", "first_stage", "confidence", "h"),
    [
        (2, 10, 0.9, 1.998553027),
        (2, 20, 0.95, 2.452473253),
        (5, 10, 0.95, 3.692624004),
        (10, 10, 0.9, 3.745866287),
        (10, 20, 0.95, 3.875276636),
        (100, 20, 0.9, 4.79335963),
    ],
)
def test_rinotts_constant(k, first_stage, confidence, h):
    assert rinott_constant(k, first_stage, confidence) == pytest.approx(h, abs=1e-7)


@pytest.mark.parametrize("nu", [1.5, 4, 60, 5000])
@pytest.mark.parametrize("c", [0, 1, 9.9, 10, 45, 1e4])
def test_the_student_loss_matches_high_precision(c, nu):
    with mpmath.workdps(60):
        n, z = mpmath.mpf(nu), mpmath.mpf(c)
        density = (1 + z * z / n) ** (-(n + 1) / 2) / mpmath.sqrt(n) / mpmath.beta(n / 2, 0.5)
        tail = mpmath.betainc(n / 2, 0.5, 0, n / (n + z * z), regularized=True) / 2
        expected = float(mpmath.log((n + z * z) / (n - 1) * density - z * tail))
    assert log_student_loss([c], [nu])[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("first", "second"), [(1, 2), (3, 0), (1e-4, 50), (1e-9, 1e-9)])
def test_the_maximum_of_two_normals_follows_clarks_formula(first, second):
    both = np.hypot(first, second)
    lead = 0.4 * both
    expected = lead * norm.cdf(0.4) + both * norm.pdf(0.4)
    assert expected_maximum(norm, [lead, 0], [first, second]) == pytest.approx(expected, rel=1e-8)


def test_the_chance_of_being_the_larger_of_two_normals():
    chance = probability_of_maximum(norm([1, 0], [2, 3]), 0)
    assert chance == pytest.approx(norm.cdf(1 / 13**0.5), abs=1e-4)
