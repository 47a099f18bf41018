"""Other programs on the study's file, other hash seeds, torch's modes and a read-only install."""

import contextlib
import json
import os
import shutil
import sqlite3
import subprocess
import sys

import pandas as pd
import pytest
import torch

import gpovs
from gpovs import Lattice, Study
from gpovs.acquisition import DiscreteKnowledgeGradient
from gpovs.errors import StorageError
from gpovs.models import LatticeGP
from gpovs.numerics import compiling
from gpovs.spaces.alternatives import Alternatives
from gpovs.spaces.records import same_space
from tests.study.kinds import KINDS, unchanged

pytestmark = pytest.mark.rough


def simulate(x, rng):
    return rng.normal(x)


def study(path=None):
    return Study([1, 2, 3], direction="minimize", seed=0, storage=path)


@contextlib.contextmanager
def browser(path, begin="BEGIN"):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute(begin)
        connection.execute("SELECT * FROM events").fetchall()
        yield


@pytest.fixture
def blocked(tmp_path):
    """A file with 6 results, and 6 more that wait beside it."""
    study(path := tmp_path / "run.db").run(simulate, budget=6)
    with browser(path):
        study(path).run(simulate, budget=12)
    return path, tmp_path / "run.db.waiting"


@pytest.mark.parametrize("begin", ["BEGIN", "BEGIN IMMEDIATE"])
def test_a_browser_neither_ends_a_run_nor_loses_a_result(tmp_path, begin):
    def run(path, budget):
        return gpovs.select_best(
            simulate,
            [0, 0.2, 1],
            direction="minimize",
            delta=0.5,
            seed=0,
            storage=path,
            callback=lambda s: s.view.told >= budget,
        )

    whole = run(None, 999).history
    run(path := tmp_path / "run.db", 6)
    with browser(path, begin):
        for budget in (12, 70):
            run(path, budget)
            pd.testing.assert_frame_equal(Study.load(path).history, whole[:budget])
    run(path, 999)
    shutil.copy(path, tmp_path / "alone.db")
    pd.testing.assert_frame_equal(Study.load(tmp_path / "alone.db").history, whole)
    assert not list(tmp_path.glob("*.waiting"))


def test_waiting_events_survive_a_kill_while_they_are_written_or_cleared(blocked):
    path, waiting = blocked
    waiting.write_bytes(waiting.read_bytes() + b'[99, "resul')
    with browser(path):
        study(path).run(simulate, budget=14)
    stale = waiting.read_bytes()
    study(path).run(simulate, budget=16)
    waiting.write_bytes(stale)
    expected = study().run(simulate, budget=18).history
    pd.testing.assert_frame_equal(study(path).run(simulate, budget=18).history, expected)


def test_waiting_events_that_do_not_fit_are_refused_and_those_of_a_deleted_study_dropped(blocked):
    path, waiting = blocked
    text = waiting.read_text()
    for spoilt, message in [(text.split("\n", 1)[1], "follow on"), (f"{text}[1]\n", "damaged")]:
        waiting.write_text(spoilt)
        with pytest.raises(StorageError, match=message):
            Study.load(path)
    waiting.write_text(text)
    path.unlink()
    assert study(path).run(simulate, budget=2).replications == len(Study.load(path).history) == 2


LABELS = """
import collections, dataclasses, json
from gpovs.spaces.alternatives import Alternatives
Site = dataclasses.make_dataclass("Site", ["towns"], frozen=True)
towns = frozenset(["north", "so}uth, east", "we'st", "centre", frozenset("abc")])
labels = [towns, Site(towns), (1, set(towns)), dict.fromkeys(towns - {frozenset("abc")}, 1)]
print(json.dumps(Alternatives(labels).to_record()))
"""


def test_labels_that_hold_sets_are_the_same_under_any_hash_seed():
    def record(seed):
        env = os.environ | {"PYTHONHASHSEED": seed}
        return json.loads(subprocess.check_output([sys.executable, "-c", LABELS], env=env))

    first, second = record("1"), record("2")
    assert all(a != b for a, b in zip(first["labels"], second["labels"], strict=True))
    assert same_space(first, second)
    one, other = (Alternatives([{1, (2, 3)}, {each}]).to_record() for each in [(4, 5), (5, 4)])
    assert not same_space(one, other)


@pytest.mark.parametrize("kind", ["lattice", "warm lattice", "budget", "KN"])
def test_inference_mode_changes_nothing_in_a_study(kind):
    with torch.inference_mode():
        inside = KINDS[kind](unchanged, seed=0)
    assert str(inside) == str(KINDS[kind](unchanged, seed=0))


def test_what_was_made_in_inference_mode_serves_outside_it(two_threads):
    space = Lattice({"a": (1, 60), "b": (1, 60)})
    with torch.inference_mode():
        X = space.points()[::211] + 0
        model = LatticeGP(X, X.sum(dim=1, keepdim=True), space=space)
        best = DiscreteKnowledgeGradient(model, space.points()).argmax()
        table = pd.DataFrame({"a": [1, 2, 3, 4], "value": [3.0, 1, 0, 2]})
        assert gpovs.summarize_fit(gpovs.fit(table), direction="minimize").points == 4
    assert DiscreteKnowledgeGradient(model, space.points()).argmax() == best
    result = gpovs.minimize(lambda x, rng: x["a"] + x["b"], space, model=model, budget=3, seed=0)
    assert result.best == {"a": 1, "b": 1}


def test_a_function_with_nowhere_to_be_cached_is_compiled_afresh():
    names = {}
    # numba can find no place for a function that has no file, as for one in a read-only folder.
    exec(compile("def double(x): return 2 * x", "/nowhere/at/all.py", "exec"), names)
    with pytest.raises(RuntimeError, match="no locator"):
        compiling.njit(cache=True)(names["double"])
    assert compiling.compiled()(names["double"])(4) == 8
