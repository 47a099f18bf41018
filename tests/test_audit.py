"""A slice of the audit in benchmarks, on seeds of its own. Other tests cover other cells."""

import math

import numpy as np
import pandas as pd
import pytest

from benchmarks.audit.run import one_run
from benchmarks.audit.targets import Desk
from tests.effort import in_audit, sized

# With fewer than 20 runs, a claim that held only three times in four would mostly pass.
SLICE = [
    ("budget", "lognormal", "close", "own", sized(20, 100)),
    *in_audit(
        ("guarantee", "rare 0/1", "close", "own", 100),
        ("guarantee", "lognormal", "close", "partly shared", 60),
        ("budget", "normal", "close", "own", 100),
        ("budget", "common 0/1", "spread", "own", 100),
        ("standard", "rare 0/1", "spread", "own", 40),
        ("robust", "exponential", "close", "own", 40),
        ("root", "disaster", "spread", "own", 100),
        ("lattice", "common 0/1", "spread", "own", 20),
        ("limit", "rare 0/1", "close", "own", 20),
        ("menu", "lognormal", "spread", "partly shared", 20),
        ("plan", "counts", "spread", "partly shared", 20),
        ("region", "rare 0/1", "close", "own", 20),
        ("targets listed", "pooled", "spread", "partly shared", 20),
    ),
]


@pytest.mark.parametrize("cell", SLICE, ids=lambda cell: "-".join(cell[:-1]))
def test_what_is_printed_is_true(cell):
    runs = pd.DataFrame([one_run((*cell[:-1], 50_000 + seed)) for seed in range(cell[-1])])
    claims = {"holds", "covers", "outputs", "gain", "gap", "rivals", "true"} & set(runs)
    assert claims
    for name in claims:
        printed = runs[name].dropna()
        rate = runs.stated.mean() if name == "true" else 0.95
        assert printed.mean() >= rate - 3 * math.sqrt(rate * (1 - rate) / len(printed)), name
    if cell[:2] == ("guarantee", "rare 0/1"):
        assert runs.holds.notna().all()
        assert runs.replications.mean() <= 3 * runs["plain replications"].mean()
    if "agrees" in runs:
        assert runs.agrees.all()
    elif "plain width" in runs:
        assert runs.width.mean() <= 1.5 * runs["plain width"].mean()


def test_the_desks_truths_are_those_of_its_simulator():
    desk, rng = Desk("pooled", 50), np.random.default_rng(0)
    days = [desk.waits(8, factor, rng) for factor in rng.lognormal(-0.02, 0.2, 4000)]
    late, callers = np.transpose([((day > 60).sum(), len(day)) for day in days])
    for kind, share in {"pooled": late.sum() / callers.sum(), "chance": (late > 0).mean()}.items():
        error = Desk(kind, 50).error(60, 8, rng) / len(days) ** 0.5
        assert share == pytest.approx(Desk(kind, 50).over(60, 8), abs=4 * error)
