import numpy as np
import pytest

from gpovs.errors import InputError
from gpovs.spaces.root.interval import Interval


@pytest.mark.parametrize("x", [0, 6, 2.5, "3", float("nan")])
def test_what_is_not_in_an_integer_range_is_refused(x):
    with pytest.raises(InputError, match="integers from 1 to 5"):
        Interval(1, 5, integer=True).encode(x)


def test_only_an_integer_range_can_be_listed():
    assert Interval(1, 3, integer=True).coordinates().tolist() == [[1], [2], [3]]
    with pytest.raises(InputError, match="cannot be listed"):
        Interval(1, 3).coordinates()


@pytest.mark.parametrize("space", [Interval(2, 7), Interval(2, 6, integer=True)])
def test_a_design_has_a_point_in_each_stratum(space):
    design = space.design(5, np.random.default_rng(0))
    assert sorted(np.floor(design[:, 0])) == [2, 3, 4, 5, 6]
