"""Withdrawing, correcting and adding results, and going on in another space."""

import numpy as np
import pandas as pd
import pytest

import gpovs
from gpovs import Array, GpovsError, Lattice, Scenarios, Study, seed_from
from gpovs.errors import StorageError
from gpovs.policies import KN
from tests.study.kinds import KINDS, unchanged

pytestmark = pytest.mark.rough

PICKERS = Lattice({"pickers": (1, 9)})


def cost(x, rng):
    return 50 + 2 * (x["pickers"] - 5) ** 2 + rng.normal()


def opened(space, path, **options):
    return Study(space, **{"direction": "minimize", "seed": 0, "storage": path} | options)


def answer(study, count, simulate=cost):
    jobs = study.ask(count)
    for job in jobs:
        study.tell(job, simulate(job.x, job.rng))
    return jobs


def test_a_corrected_study_believes_what_one_with_no_slip_does(tmp_path):
    clean, slipped = opened(PICKERS, None), opened(PICKERS, tmp_path / "a.db")
    answer(clean, 10)
    *_, last = jobs = slipped.ask(10)
    values = {job.id: cost(job.x, job.rng) for job in jobs}
    for job in jobs:
        slipped.tell(job, values[job.id] / (10 if job is last else 1))
    assert str(slipped.result()) != str(clean.result())

    slipped.withdraw(last)
    assert last.id not in slipped.history.index
    assert f"job {last.id}" in slipped.result().notes[-1]
    slipped.tell(last, values[last.id])
    for study in (slipped, Study.load(tmp_path / "a.db")):
        pd.testing.assert_frame_equal(study.history, clean.history)
        assert str(study.result()) == str(clean.result())


def test_an_amended_study_resumes_as_it_would_have_gone_on(tmp_path):
    def amended(path):
        study = opened(PICKERS, path)
        study.run(cost, budget=13)
        study.withdraw(2)
        assert study.add({"pickers": 9}, 81.5) == study.view.planned - 1
        return study

    whole = amended(None).run(cost, budget=16)
    amended(tmp_path / "a.db").close()
    resumed = opened(PICKERS, tmp_path / "a.db").run(cost, budget=16)
    pd.testing.assert_frame_equal(resumed.history, whole.history)
    assert len(whole.history) == 16
    assert 81.5 in whole.history.value.tolist()


def test_what_cannot_be_amended_is_refused_and_changes_nothing():
    study = opened(PICKERS, None)
    (told,), (waiting,) = answer(study, 1), study.ask(1)
    study.withdraw(told)
    for call, words in [
        (lambda: study.withdraw(told), "withdrawn already"),
        (lambda: study.withdraw(waiting), "no result"),
        (lambda: study.withdraw(99), "not a job"),
        (lambda: study.add({"pickers": 10}, 1.0), "not a level"),
        (lambda: study.add({"pickers": 5}, np.nan), "failure"),
        (lambda: study.tell(told, "12"), "text"),
    ]:
        with pytest.raises(GpovsError, match=words):
            call()
    assert study.history.empty


@pytest.mark.parametrize(
    ("space", "edit"),
    [
        (PICKERS, lambda job: job.x.update(pickers=job.x["pickers"] + 1)),
        (Lattice({"staff": Array(3, (0, 5))}), lambda job: job.x["staff"].fill(9)),
        (["a", "b"], lambda job: setattr(job, "x", "c")),
        (Scenarios(PICKERS, ["low", "high"]), lambda job: job.x[0].update(pickers=0)),
    ],
)
def test_a_job_whose_decision_was_edited_is_not_credited(space, edit):
    study = opened(space, None)
    (job,) = study.ask()
    edit(job)
    with pytest.raises(GpovsError, match=r"study\.add"):
        study.tell(job, 1.0)
    assert study.history.empty


def test_a_job_whose_decision_was_only_unpacked_is_credited():
    study = opened(PICKERS, None)
    (job,) = study.ask()
    job.x["label"] = job.x.pop("pickers")
    study.tell(job, 1.0)
    assert len(study.history) == 1


@pytest.mark.parametrize("when", ["before its round is read", "after", "added"])
def test_a_guarantee_is_kept_only_if_the_procedure_never_saw_the_change(when):
    study = opened([0, 1, 2], None, policy=KN(delta=1, confidence=0.9))
    first = study.ask(1000)
    for job in first:
        study.tell(job, job.rng.normal(job.x) - 1e3 * (job is first[2] and when != "added"))
    if when == "added":
        study.add(1, 1.0)
    else:
        if when == "after":
            study.ask()
        study.withdraw(first[2])
        study.tell(first[2], 2.0)
    result = study.run(lambda x, rng: rng.normal(x))
    assert result.best == 0
    assert bool(result.guarantee) == (when == "before its round is read")
    assert ("guarantee is void" in str(result)) != bool(result.guarantee)


def bowl(x, rng):
    return (x["stock"] - {"fifo": 45, "lifo": 20, "new": 33}[x["rule"]]) ** 2 / 10 + rng.normal()


def stock(low, high, *rules, **options):
    return Lattice({"stock": (low, high), "rule": list(rules)}, **options)


def test_a_stored_study_goes_on_in_a_wider_range_with_a_label_dropped(tmp_path):
    path = tmp_path / "a.db"
    before = opened(stock(10, 30, "lifo", "fifo"), path)
    old = before.run(bowl, budget=16).history
    seeds = [seed_from(before.view.job(job).rng) for job in old.index]

    study = opened(stock(10, 60, "fifo"), path)
    result = study.run(bowl, budget=32)
    assert result.best["stock"] == pytest.approx(45, abs=3)
    assert result.replications == len(result.history) == 32
    pd.testing.assert_frame_equal(result.history.head(16), old)
    assert set(result.history.rule[16:]) == {"fifo"}
    assert [seed_from(study.view.job(job).rng) for job in old.index] == seeds
    assert f"Of the {(old.rule == 'lifo').sum()} results outside it" in str(result)
    assert str(Study.load(path).result()) == str(result)

    # With the label back, its results count again.
    again = opened(stock(10, 60, "new", "fifo", "lifo"), path).result()
    assert again.model.observations.counts.sum() == 32


@pytest.mark.parametrize("goal", [{}, {"objective": "stock", "subject_to": "value <= 12"}])
def test_results_outside_a_narrower_space_inform_but_cannot_be_the_answer(tmp_path, goal):
    path = tmp_path / "a.db"
    study = opened(stock(0, 60, "lifo"), path, **goal)
    study.run(bowl, budget=14)
    waiting = {job.id: job.x["stock"] for job in study.ask(4)}
    study.close()

    study = opened(stock(0, 60, "lifo", constraints="stock >= 27"), path, **goal)
    assert all(waiting[job] >= 27 for job in study.view.open if job in waiting)
    result = study.run(bowl, budget=20)
    assert 27 <= result.best["stock"] <= 29
    assert (result.history.stock[14:] >= 27).all()
    assert result.model.observations.counts.sum() == 20
    gpovs.report.write_report(result, tmp_path / "page.html")


def test_a_list_may_lose_gain_and_reorder_alternatives(tmp_path):
    def simulate(x, rng):
        if x == "broken":
            raise ValueError("no")
        return rng.normal({"a": 0, "b": 5, "c": 9, "d": 2}[x])

    path = tmp_path / "a.db"
    old = opened(["a", "broken", "b", "c"], path).run(simulate, budget=25)
    result = opened(["c", "d", "b"], path).run(simulate, budget=45)
    assert result.best == "d"
    pd.testing.assert_frame_equal(result.history.head(len(old.history)), old.history)
    pd.testing.assert_frame_equal(result.failures, old.failures)
    counts = result.history.alternative.value_counts()
    assert result.ranking.set_index("alternative").sample_count.to_dict() == dict(counts.drop("a"))
    with pytest.raises(StorageError, match="none of these alternatives"):
        opened(["x", "y"], path)


def test_an_earlier_goals_failures_bar_nothing(tmp_path):
    def simulate(x, rng):
        return {"wait": rng.gamma(20, 1 / 20), "extra": np.nan if x["n"] < 4 else rng.normal()}

    space, path = Lattice({"n": (0, 9)}), tmp_path / "a.db"
    old = opened(space, path, objective="n", subject_to="extra <= 5").run(simulate, budget=14)
    study = opened(space, path, objective="(n - 1)**2", subject_to="wait <= 100")
    result = study.run(simulate, budget=24)
    assert (old.best["n"], result.best["n"]) == (4, 1)
    assert len(result.failures) == len(old.failures) > 0
    assert Study.load(path).result().best == result.best


def test_a_limit_can_be_added_on_an_output_that_early_results_lack(tmp_path):
    path = tmp_path / "a.db"
    study = opened(PICKERS, path, output="cost")
    answer(study, 4, lambda x, rng: {"cost": cost(x, rng)})
    answer(study, 8, lambda x, rng: {"cost": cost(x, rng), "late": 7.5 - x["pickers"]})
    study.close()
    result = opened(PICKERS, path, output="cost", subject_to="late <= 0").result()
    assert result.replications == len(result.history) == 12
    assert "goal now reads: 4 results" in str(result)


def test_a_deleted_file_is_not_called_safe(tmp_path):
    study = opened([1, 2], tmp_path / "a.db")
    (job,) = study.ask()
    (tmp_path / "a.db").unlink()
    with pytest.raises(StorageError, match="moved or deleted"):
        study.tell(job, 1.0)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "lattice" not in kind])
def test_every_kind_of_study_ends_and_reopens_after_a_withdrawal_and_an_addition(kind, tmp_path):
    def amend(study):
        if study.view.planned >= 9 and not study.view.withdrawn and study.view.told >= 7:
            job = study.view.job(study.history.index[3])
            value = study.history.value[job.id]
            study.withdraw(job)
            study.add(job.x, value)

    result = KINDS[kind](unchanged, seed=0, storage=tmp_path / "a.db", callback=amend)
    assert "Withdrawn" in str(result)
    assert result.guarantee is None
    assert str(Study.load(tmp_path / "a.db").result()) == str(result)
