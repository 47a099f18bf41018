import pytest

from gpovs import Lattice
from gpovs.errors import InputError
from gpovs.spaces.lattice.sampler import Sampler


def test_an_empty_space_is_refused_after_a_few_thousand_walks(monkeypatch):
    walks, walked_in = [], Sampler._walked_in
    monkeypatch.setattr(
        Sampler, "_walked_in", lambda *given: walks.append(len(given[1])) or walked_in(*given)
    )
    with pytest.raises(InputError, match="No feasible point"):
        Lattice({f"x{i}": (0, 9) for i in range(14)}, constraints="x0*x1*x13 == 731")
    assert sum(walks) < 5000
