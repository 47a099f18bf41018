"""Labels as people type them, in a table from which `fit` infers the lattice."""

import pandas as pd
import pytest

import gpovs


def fit(*labels):
    return gpovs.fit(pd.DataFrame({"rule": labels, "value": [1.0, 2.0, 7.0]}))


def test_an_accent_is_one_label_however_it_is_encoded():
    model = fit("cafe\u0301", "caf\u00e9", "fifo")
    assert list(model.space.axes[0].levels) == ["caf\u00e9", "fifo"]
    assert model.observations.means.tolist() == [1.5, 7.0]


def test_a_stray_full_stop_makes_no_new_label():
    with pytest.raises(gpovs.GpovsError, match=r"'fifo\.' differs from another label"):
        fit("fifo", "fifo.", "lifo")
    assert len(fit("A", "A+", "A-").space) == 3
