"""Missing values are failures, and numbers of every type are kept."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import torch

import gpovs

NOTHING_SERVED = np.ma.masked_invalid([np.nan, np.nan]).mean()
MISSING = [
    NOTHING_SERVED,
    np.ma.array([0.0], mask=[True]),
    np.ma.array(0, mask=True),
    pd.Series([], dtype="Float64").mean(),
    pd.NaT,
    np.timedelta64("NaT", "s"),
    Decimal("sNaN"),
    torch.tensor(np.nan),
    10**400,
]
WITH_A_HOLE = [
    np.ma.array([1, 0, 1], mask=[False, True, False]),
    [1.0, np.ma.masked, 1.0],
    (1, pd.NA, 1),
    {"a": 1, "b": np.ma.masked, "c": 1},
    pd.Series([1, None, 1], dtype="Int64", index=list("abc")),
    pd.array([1, None, 1], dtype="Float64"),
    np.array([1, pd.NA, 1], dtype=object),
]
LIMITED = {"objective": "alternative", "subject_to": "y <= 1"}


def kind_of(value):
    return type(value).__name__


def told(value, **options):
    study = gpovs.Study([1, 2], direction="minimize", seed=0, **options)
    study.tell(study.ask()[0], value)
    return len(study.history), len(study.failures)


@pytest.mark.parametrize("value", MISSING, ids=kind_of)
def test_a_missing_number_is_a_failure_however_it_comes(value):
    assert told(value) == told({"y": value}) == told({"y": value}, **LIMITED) == (0, 1)
    if not np.ndim(value):
        assert told(value, **LIMITED) == (0, 1)


@pytest.mark.parametrize("items", WITH_A_HOLE, ids=kind_of)
def test_a_missing_item_is_a_failure_only_if_the_goal_reads_it(items):
    assert told({"y": items}, **LIMITED) == told({"y": items}, objective="sum(y)") == (0, 1)
    pooled = {"objective": "alternative", "subject_to": "mean(pool(y)) <= 1"}
    assert told({"y": items}, **pooled) == (0, 1)
    assert told({"y": items}, objective="y[0] + y[2]") == (1, 0)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_decision_that_serves_nobody_does_not_win(vectorized):
    def simulate(agents, rng, size=None):
        waits = rng.exponential(9 / agents, (size or 1, 20)) if agents else np.zeros((size or 1, 1))
        means = np.ma.masked_equal(waits, 0).mean(axis=1)
        return means if size else means[0]

    options = {"direction": "minimize", "budget": 40, "seed": 0, "vectorized": vectorized}
    result = gpovs.select_best(simulate, range(4), **options)
    assert result.best == 3
    assert set(result.failures["alternative"]) == {0}


@pytest.mark.parametrize(
    "kind",
    [
        lambda y: torch.tensor(y, dtype=torch.float64, requires_grad=True),
        Decimal,
        Fraction,
        np.longdouble,
    ],
    ids=["tensor", "Decimal", "Fraction", "longdouble"],
)
def test_an_unread_output_of_any_number_type_is_kept_in_the_file(kind, tmp_path):
    def simulate(a, rng):
        y = rng.normal(a)
        return {"cost": y, "one": kind(y), "two": [kind(y), kind(y)], "row": torch.ones(2) * a}

    options = {"direction": "minimize", "budget": 12, "seed": 0, "output": "cost"}
    ran = gpovs.select_best(simulate, [1, 2], storage=tmp_path / "run.db", **options)
    for result in (ran, gpovs.Study.load(tmp_path / "run.db").result()):
        means = result.outputs["mean"]
        assert means["one"] == means["two[1]"] == pytest.approx(means["cost"])
        assert means["row[0]"] == pytest.approx(1, abs=0.05)
        assert result.history["one"].tolist() == result.history["cost"].tolist()


def test_an_unread_masked_output_is_not_shown_as_zero():
    study = gpovs.Study([1, 2], direction="minimize", output="y", seed=0)
    study.tell(study.ask()[0], {"y": 1.0, "wait": NOTHING_SERVED})
    assert study.history["wait"].isna().all()


@pytest.mark.parametrize("value", [np.timedelta64(5, "ns"), pd.Timedelta(minutes=5)], ids=kind_of)
def test_a_duration_is_not_read_in_a_unit_that_nobody_chose(value):
    with pytest.raises(gpovs.GpovsError, match="a duration"):
        told(value)
