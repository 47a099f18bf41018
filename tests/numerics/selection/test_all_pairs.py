"""Each fast formula for a long list, against a plain one that looks at every pair."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm, t

from gpovs.numerics.selection import upper_bounds
from gpovs.numerics.selection.maxima import probability_of_maximum
from gpovs.numerics.selection.screening import least_pair_variances, screen_estimated, screen_known
from gpovs.numerics.selection.upper_bounds import highest_upper_bounds


@pytest.mark.parametrize("seed", range(12))
def test_the_highest_upper_bounds_are_those_over_every_pair(seed):
    rng, k = np.random.default_rng(seed), (1, 2, 7, 150)[seed % 4]
    # Wider intervals get lower centres, so that many curves reach the envelope.
    halves = rng.exponential(3, size=k).round(1)
    middles = rng.normal(-halves * 0.7, 0.1).round(2)
    halves[rng.random(k) < 0.05 * (seed > 7)] = np.inf
    among = rng.random(k) < 0.7
    table = middles[:, None] - middles + np.hypot(halves[:, None], halves)
    table[~among[:, None] | np.eye(k, dtype=bool)] = -np.inf
    assert highest_upper_bounds(middles, halves, among) == pytest.approx(table.max(axis=0))


def test_a_look_up_among_the_upper_bounds_reads_the_log_of_k_curves():
    k, read = 4096, []

    class Counting(np.ndarray):
        def __getitem__(self, index):
            read.append(index)
            return super().__getitem__(index)

    tree, zeros = np.arange(k).view(Counting), np.zeros(k)
    upper_bounds._look_up.py_func(tree, zeros, zeros, 0)
    assert len(read) == 13


def kept_by_every_pair(sums, alive, variances, slope, shrink, tried):
    lead = sums[:, None] - sums
    beaten = (lead > np.maximum(0, slope * variances - shrink)) & tried[:, None]
    return alive & ~beaten.any(axis=0)


@pytest.mark.parametrize("shrink", [0.0, 2.0, 6.0])
def test_screening_with_known_variances_compares_every_pair(shrink):
    rng = np.random.default_rng(0)
    sums, v, alive = rng.normal(0, 3, 300), rng.uniform(0.2, 4, 300), rng.random(300) < 0.8
    kept = screen_known(sums[None], alive[None], v[None], 2.0, np.array([shrink]))[0]
    assert 0 < kept.sum() < alive.sum()
    assert (kept == kept_by_every_pair(sums, alive, v[:, None] + v, 2, shrink, alive)).all()


@pytest.mark.parametrize("leaders", [3, 300])
def test_screening_with_a_first_stage_compares_with_the_leaders(leaders):
    rng = np.random.default_rng(0)
    sums, first, alive = rng.normal(0, 3, 300), rng.normal(size=(300, 6)), rng.random(300) < 0.8
    c = (first - first.mean(axis=1, keepdims=True))[None] / 5**0.5
    least = least_pair_variances(c)
    kept = screen_estimated(sums[None], alive[None], c, least, 6.0, np.ones(1), leaders)[0]
    variances = (first[:, None] - first).var(axis=-1, ddof=1)
    tried = alive & (sums >= np.sort(sums[alive])[-leaders:][0])
    assert (kept == kept_by_every_pair(sums, alive, variances, 6, 1, tried)).all()


@pytest.mark.parametrize("family", [norm, lambda *rest: t(np.full(6000, 30.0), *rest)])
def test_the_probability_of_the_maximum_among_thousands(family):
    # Most rivals matter a little, and there are more of those than are held in memory at once.
    means = np.r_[0.0, np.linspace(-4.5, -3.5, 4999), np.full(1000, -500.0)]
    every, own = family(means, 1.0), family(means, 1.0).pdf

    def integrand(y):
        return own(y)[0] * every.cdf(y)[1:].prod()

    expected = quad(integrand, -3, 8, epsabs=1e-5)[0]
    assert 0.1 < expected < 0.9
    assert probability_of_maximum(every, 0) == pytest.approx(expected, abs=1e-4)
