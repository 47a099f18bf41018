import io

import numpy as np
import pytest

from gpovs import Lattice, Study
from gpovs.report.plots import overview

SPACES = {
    "one axis": Lattice({"a": (0, 20)}),
    "one level": Lattice({"a": (0, 20), "b": [3]}),
    "labels": Lattice({"a": (0, 9), "rule $": ["$x^$", "y"]}),
    "a fixed total": Lattice({"a": (0, 5), "b": (0, 5), "c": (0, 8)}, constraints="a + b == 5"),
}


def studied(space):
    study = Study(space, direction="minimize", seed=0)
    study.run(lambda x, rng: (x["a"] - 3) ** 2 + rng.normal(), budget=12)
    return study


@pytest.mark.parametrize("space", SPACES.values(), ids=SPACES)
def test_the_overview_draws_any_lattice(space):
    figure = overview(studied(space))
    figure.savefig(io.BytesIO(), dpi=30)
    assert [ax.get_title().split()[0] for ax in figure.axes[:4]] == [
        *("Posterior", "Value", "Simulated", "Progress")
    ]


def test_the_map_shows_the_posterior_mean_in_the_users_sign():
    study = studied(SPACES["labels"])
    shown = overview(study).axes[0].collections[0].get_array()
    expected = study.result().model.posterior(study.space.points()).mean.detach().reshape(10, 2)
    np.testing.assert_allclose(shown, expected.T)
