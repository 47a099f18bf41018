import math

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.special import zeta

from gpovs.numerics.selection.free_boundary import stopping_boundary


@pytest.mark.parametrize("s", [0, 1e-6, 0.15, 0.2])
def test_a_small_variance_gives_a_quarter_of_its_square(s):
    # Over so short a time the cost is constant, and gain″ = 2/s² takes the slope from −1/2 to 0.
    assert stopping_boundary(s) == pytest.approx(s**2 / 4, rel=1e-3)


@pytest.mark.parametrize("s", [1e8, 1e14])
def test_a_large_variance_approaches_the_limit_of_the_integral_equation(s):
    limit = math.sqrt(s * (3 * math.log(s) - math.log(8 * math.pi)))
    assert stopping_boundary(s) == pytest.approx(limit, rel=2e-3)


def test_the_boundary_is_near_the_published_fit():
    # Chick and Frazier's (2012) equation (16), as CFApproxBoundW.m of github.com/sechick/pdestop
    # states it. It is a rough fit: its first piece is 7% below the small-s limit.
    published = {1: 0.233, 10: 0.705 * 10**0.5 * math.log(10), 40: 0.705 * 40**0.5 * math.log(40)}
    published[2] = np.polyval([0.00537, -0.06906, 0.3167, -0.02326, 0], 2)
    assert stopping_boundary(list(published)) == pytest.approx(list(published.values()), rel=0.03)


@pytest.mark.parametrize("strength", [20, 60, 200])
def test_the_boundary_agrees_with_a_discrete_dynamic_program(strength):
    """One alternative against a standard of 0, with a prior worth `strength` replications."""
    noise, cost = 9.0, 2e-4
    means, spacing = np.linspace(-4, 4, 4001, retstep=True)
    stop = value = means.clip(min=0)
    for n in range(1500, strength - 1, -1):
        step = math.sqrt(noise / (n * (n + 1)))
        value = np.maximum(stop, gaussian_filter1d(value, step / spacing, truncate=6) - cost)
    edge = -means[(value > stop).argmax()]

    unit = (cost * noise) ** (1 / 3)
    continuous = unit * stopping_boundary(noise / strength / unit**2)
    # A random walk overshoots a boundary by −ζ(1/2)/√(2π) of a step on average.
    overshoot = -zeta(0.5) / math.sqrt(2 * math.pi) * step
    assert edge == pytest.approx(continuous - overshoot, rel=0.005, abs=spacing)
