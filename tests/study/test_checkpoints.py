"""A study's file keeps what was learnt, and opening it gives that to the last digit."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import torch

import gpovs
from gpovs import Array, Lattice, Study
from gpovs.models import LatticeGP, MixtureGP
from gpovs.study.learning import checkpoints
from gpovs.study.learning.learning import Learnt
from gpovs.study.record.packing import packed, unpacked
from tests.effort import sized

SHIFTS = Lattice({"a": (1, 30), "b": (1, 30)})
STOCKS = Lattice({"s": Array(6, (1, 20))})
PLANS = [{"a": a, "b": 15} for a in range(10, 14)]


def bowl(x, rng):
    return sum((level - 7) ** 2 for level in x.values()) / 10 + rng.normal()


def cliff(x, rng):
    return 1e10 if x["a"] > 24 else bowl(x, rng)


def day(x, rng):
    on_duty, calls = np.array([x["a"], x["a"] + x["b"], x["b"]]), rng.poisson([30, 70, 40])
    return {"lost": (calls - 3 * on_duty).clip(min=0), "calls": calls, "late": rng.gamma(2, 3)}


def store(x, rng):
    left = x["s"] - rng.poisson(np.arange(5, 11))
    return {"short": (-left).clip(min=0), "cost": np.maximum(left, -4 * left)}


def earlier_runs(shift):
    rng, points = np.random.default_rng(0), [{"a": a, "b": 7 * a % 30} for a in range(1, 15)]
    return pd.DataFrame([x | {"y": bowl(x, rng) + shift} for x in points])


KINDS = {
    "plain": (SHIFTS, bowl, {}),
    "penalties": (SHIFTS, cliff, {}),
    "six axes": (Lattice(dict.fromkeys("abcdef", (1, 15))), bowl, {}),
    "mixture": (SHIFTS, bowl, {"model": MixtureGP(LatticeGP(space=SHIFTS), size=2)}),
    "data": (SHIFTS, bowl, {"data": earlier_runs(0)}),
    "stale data": (SHIFTS, bowl, {"data": earlier_runs(100)}),
    "limit on a ratio": (SHIFTS, day, {"objective": "a + b", "subject_to": "lost/calls <= 0.05"}),
    "ratio as objective": (SHIFTS, day, {"objective": "a + b + 300*sum(lost)/sum(calls)"}),
    "parts": (SHIFTS, day, {"objective": "a + b + sum(lost) + late"}),
    "items": (STOCKS, store, {"objective": "sum(cost)", "subject_to": "sum(short) <= 3"}),
    "wrong inputs": (
        Lattice({"s": Array(6, (1, 20))}, constants={"mirror": np.eye(6)[::-1]}),
        store,
        {"objective": "sum(cost)", "depends_on": {"cost": "mirror @ s"}},
    ),
    "list": (list(range(5)), lambda x, rng: rng.normal(x / 3), {}),
    "list with ratios": (PLANS, day, {"objective": "late/sum(calls)", "subject_to": "lost <= 3"}),
}


def opened(kind, path, **changes):
    space, _, options = KINDS[kind]
    return Study(space, direction="minimize", seed=0, storage=path, **options | changes)


def go_on(study, simulate, count):
    for job in study.ask(count):
        study.tell(job, simulate(job.x, job.rng))


def beliefs(study):
    """Every number that the belief at the last decision holds, and its predictions."""
    learnt = study._state._learner.at_last_decision()
    X = study.view.points_of(study.history.index)
    with torch.no_grad():
        read = *learnt.model.marginals(X), learnt.model.noise_at(X), learnt.model.scores(X)
    return unpacked(packed([learnt.snapshot(), read]))


@pytest.fixture
def lessons(monkeypatch):
    """For each time that a belief learns, how many new results it takes."""
    found, after = [], Learnt.after

    def counting(self, stop, *given, **options):
        found.extend([stop - self.results] * (stop > self.results))
        return after(self, stop, *given, **options)

    monkeypatch.setattr(Learnt, "after", counting)
    return found


@pytest.fixture
def stored(tmp_path):
    study = opened("list", tmp_path / "s.db")
    return study, study.run(KINDS["list"][1], budget=30), tmp_path / "s.db"


@pytest.mark.rough
@pytest.mark.parametrize("kind", KINDS)
def test_an_opened_study_has_the_very_same_belief_without_learning(kind, tmp_path, lessons):
    study, simulate = opened(kind, tmp_path / "s.db"), KINDS[kind][1]
    # A list's pilot takes more than 12.
    for count in (12, 12, 2) if "list" in kind else sized((12, 2), (12, 12, 2)):
        go_on(study, simulate, count)
    answer = study.result()
    lessons.clear()
    loaded = Study.load(tmp_path / "s.db")
    again, restored = loaded.result(), beliefs(loaded)
    assert not lessons
    np.testing.assert_equal(*(_as_arrays(each) for each in (restored, beliefs(study))))
    pd.testing.assert_frame_equal(again.ranking, answer.ranking, check_exact=True)
    assert (again.notes, again.details) == (answer.notes, answer.details)
    # What it learns next starts from the same place too.
    told = study.view.told
    after = [each._state._learner for each in (study, loaded)]
    after = [each.after(each.at_last_decision(), told).snapshot() for each in after]
    np.testing.assert_equal(*(_as_arrays(unpacked(packed(each))) for each in after))


def _as_arrays(tree):
    if isinstance(tree, dict):
        return {name: _as_arrays(each) for name, each in tree.items()}
    if isinstance(tree, list):
        return [_as_arrays(each) for each in tree]
    return tree.numpy() if isinstance(tree, torch.Tensor) else tree


def test_a_study_that_was_killed_resumes_from_its_last_checkpoint(tmp_path, lessons, monkeypatch):
    monkeypatch.setattr(checkpoints.Checkpoints, "is_due", True)
    whole, cut = opened("plain", None), opened("plain", tmp_path / "s.db")
    for study in (whole, cut):
        go_on(study, bowl, 10)
        go_on(study, bowl, 4)
    lessons.clear()
    cut = opened("plain", tmp_path / "s.db")
    go_on(cut, bowl, 3)
    assert lessons == [4]
    go_on(whole, bowl, 3)
    pd.testing.assert_frame_equal(cut.history, whole.history)


@pytest.mark.parametrize(
    "change",
    [
        "DROP TABLE checkpoints",
        "UPDATE checkpoints SET body = zeroblob(length(body))",
        "UPDATE checkpoints SET events = events + 1",
    ],
)
def test_without_a_sound_checkpoint_the_events_give_the_same_answer(stored, change, lessons):
    _, answer, path = stored
    with closing(sqlite3.connect(path)) as file, file:
        file.execute(change)
    lessons.clear()
    pd.testing.assert_frame_equal(Study.load(path).result().ranking, answer.ranking)
    assert sum(lessons) == 30


def test_a_checkpoint_from_other_code_is_not_used(stored, lessons, monkeypatch):
    monkeypatch.setattr(checkpoints, "_release", lambda: "another")
    lessons.clear()
    Study.load(stored[2]).result()
    assert sum(lessons) == 30


def test_a_checkpoint_does_not_outlive_a_withdrawal(stored):
    study, _, path = stored
    study.withdraw(0)
    study.tell(0, -50.0)
    study.close()
    assert Study.load(path).result().model.observations.means[0] < -2


def test_a_checkpoint_does_not_outlive_a_change_of_model(stored):
    _, answer, path = stored
    assert opened("list", path, variance=100.0).result().interval[1] > answer.interval[1] + 1
    assert Study.load(path).result().interval[1] > answer.interval[1] + 1


@pytest.mark.rough
def test_a_model_with_a_function_of_the_users_is_fitted_again(tmp_path, lessons):
    """The function may have been edited, and the file cannot tell."""
    for _ in range(2):
        lessons.clear()
        model = LatticeGP(space=SHIFTS, noise=lambda X: 1 + 0 * X[..., 0])
        gpovs.minimize(bowl, SHIFTS, model=model, budget=12, seed=0, storage=tmp_path / "s.db")
    assert sum(lessons) == 12


@pytest.mark.rough
def test_a_store_of_items_can_be_asked_for_more_before_any_plan_was_repeated():
    study = opened("items", None)
    go_on(study, store, 12)
    assert len(study.ask(12)) == 12
