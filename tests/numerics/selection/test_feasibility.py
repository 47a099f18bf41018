import math

import numpy as np
import pytest

from gpovs.numerics.selection.feasibility import check_mean

RISK, RUNS = 0.1, 150
LAWS = {
    "normal": (lambda rng, mean: rng.normal(mean, 3, 4000), 5.0, 1.0),
    "binary": (lambda rng, mean: 1.0 * (rng.random(4000) < mean), 0.06, 0.04),
    "bounded": (lambda rng, mean: mean * rng.lognormal(-0.5, 1, 4000), 1.0, 0.3),
}


def verdict(values, *limit):
    n = 20
    while (found := check_mean(values[:n], *limit, RISK)).met is None:
        n = math.ceil(1.3 * n)
        assert n < len(values)
    return found


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("meets", [True, False])
def test_a_mean_at_the_tolerance_is_misjudged_no_more_often_than_stated(law, sign, meets):
    draw, bound, tolerance = LAWS[law]
    rng, mean = np.random.default_rng(0), bound + sign * tolerance * (1 if meets else -1)
    found = [verdict(draw(rng, mean), sign, bound, tolerance) for _ in range(RUNS)]
    assert np.mean([each.met != meets for each in found]) <= RISK + 3 * (RISK / RUNS) ** 0.5
    assert np.mean([each.basis == law for each in found]) > 0.9


def test_equal_outcomes_are_not_soon_believed():
    assert check_mean(np.full(100, 2.5), -1, 3.0, 0.1, RISK).met is None
    # A rate of 0.02 gives 50 zeros running more than a third of the time.
    assert check_mean(np.zeros(50), -1, 0.01, 0.01, RISK).met is None
    assert check_mean(np.zeros(600), -1, 0.01, 0.01, RISK).met
