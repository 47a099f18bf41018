import json

import numpy as np
import pytest
import torch

import gpovs
from gpovs import GpovsError, Lattice
from gpovs.models import LatticeGP
from tests.oracles import tensor

DOUBLINGS = [2**i for i in range(17)]


def test_a_log_scale_has_whole_or_rounded_levels_a_steady_ratio_apart():
    whole, real = (Lattice({"a": (*ends, "log")}).axes[0].levels for ends in [(1, 1000), (1e-3, 1)])
    assert whole[:20] == tuple(range(1, 21))
    assert (whole[-1], real[0], real[-1]) == (1000, 0.001, 1)
    for levels in (whole[-40:], real):
        np.testing.assert_allclose(np.diff(np.log(levels)), 0.048, atol=0.01)
    with pytest.raises(GpovsError, match="0 < low < high"):
        Lattice({"a": (0, 10, "log")})


@pytest.mark.parametrize(
    ("spec", "levels", "message"),
    [((1.0, 3.0), (1, 2, 3), r"\(1.0, 3.0, 0.1\)"), ([1, 9, "log"], (1, 9, "log"), "three labels")],
)
def test_what_was_likely_meant_otherwise_gets_a_warning_at_the_users_line(spec, levels, message):
    with pytest.warns(UserWarning, match=message) as caught:
        assert Lattice({"a": spec}).axes[0].levels == levels
    assert caught[0].filename == __file__


def test_levels_that_double_are_searched_as_their_ranks_would_be():
    def search(levels):
        def simulate(x, rng):
            return (levels.index(x["batch"]) - 3) ** 2 + (x["lanes"] - 5) ** 2 + rng.normal()

        result = gpovs.minimize(
            simulate, Lattice({"batch": levels, "lanes": (1, 8)}), budget=25, seed=0
        )
        return levels.index(result.best["batch"])

    assert search(DOUBLINGS) == search(list(range(17))) == 3


@pytest.mark.parametrize(("warp", "version"), [("ranks", 2), (True, 1)])
def test_a_saved_model_keeps_its_spacing_and_needs_format_2_only_for_ranks(warp, version, tmp_path):
    space, y = Lattice({"a": DOUBLINGS}), tensor(np.sin(np.arange(0, 17, 2) / 3))
    model = LatticeGP(space.points()[::2], y, space=space, warp_inputs=warp).fit(restarts=0)
    gpovs.save_model(model, tmp_path / "model.json")
    assert json.loads((tmp_path / "model.json").read_text())["format"] == version
    mean = gpovs.load_model(tmp_path / "model.json").marginals(space.points())[0]
    torch.testing.assert_close(mean, model.marginals(space.points())[0])
    assert np.allclose(mean.detach(), np.sin(np.arange(17) / 3), atol=0.1) == (warp == "ranks")
