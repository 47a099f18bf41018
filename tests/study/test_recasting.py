"""A stored study whose data= or objective is held in another form the second time."""

import numpy as np
import pandas as pd
import pytest

from gpovs import Lattice, Study
from gpovs.errors import StorageError

LINE = Lattice({"a": (0, 9)})
LIMIT = {"subject_to": "wait <= 2"}


def table(shift=0.0):
    rng, a = np.random.default_rng(0), np.arange(15) % 10
    return pd.DataFrame({"a": a, "cost": a + rng.normal(shift, size=15), "wait": 10 / (1 + a)})


@pytest.mark.parametrize(("first", "then"), [({}, LIMIT), (LIMIT, {})], ids=["added", "dropped"])
@pytest.mark.rough
def test_a_study_with_data_goes_on_when_its_only_limit_changes(first, then, tmp_path):
    same = {"direction": "minimize", "output": "cost", "seed": 0, "storage": tmp_path / "s.db"}
    study = Study(LINE, data=table(), **same, **first)
    study.add({"a": 5}, {"cost": 5.0, "wait": 1.7})
    study.close()
    with pytest.raises(StorageError, match="other data="):
        Study(LINE, data=table(shift=1), **same, **then)
    result = Study(LINE, data=table(), **same, **then).result()
    assert result.replications == 1
    assert (result.best["a"] >= 4) == bool(then)


@pytest.mark.parametrize("safer", [0, 1])
def test_of_two_plans_with_one_noiseless_cost_the_safer_is_the_answer(safer):
    space, rng = Lattice({"a": (0, 5), "b": (0, 5)}), np.random.default_rng(0)
    study = Study(space, direction="minimize", output="cost", seed=0, subject_to="wait <= 2")
    for x in [x for x in space if abs(x["a"] - x["b"]) <= 1] * 6:
        cost = x["a"] + x["b"]
        wait = 7.25 - 1.1 * cost - 0.3 * (x["ab"[safer]] - 2.5) + rng.normal(0, 0.1)
        study.add(x, {"cost": cost, "wait": wait + 1.2 * max(0, cost - 6)})
    result = study.result()
    assert (result.best["ab"[safer]], result.best["ba"[safer]]) == (3, 2)
