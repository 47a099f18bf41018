import contextlib
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import gpovs
from gpovs import GpovsError, Lattice, Study
from gpovs.policies import KN
from tests.study.kinds import KINDS, unchanged, undisturbed

pytestmark = pytest.mark.rough

SPACE = Lattice({"a": (0, 9)}, constraints="a != 7")


def simulate(x, rng):
    return (x["a"] - 3) ** 2 + rng.normal()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


def open_study(path, space=SPACE, **options):
    return Study(space, **{"direction": "minimize", "seed": 0, "storage": path, **options})


def interrupted_every(calls):
    def wrap(simulate):
        count = iter(range(10**6))

        def interrupted(*arguments):
            if next(count) == calls:
                raise KeyboardInterrupt
            return simulate(*arguments)

        return interrupted

    return wrap


@pytest.mark.parametrize("kind", KINDS)
def test_a_study_that_is_interrupted_and_resumed_equals_the_uninterrupted_one(kind, path):
    solve, whole, resumed, starts = KINDS[kind], undisturbed(kind), None, 0
    while resumed is None:
        starts += 1
        with contextlib.suppress(KeyboardInterrupt):
            resumed = solve(interrupted_every(whole.replications // 3 + 1), seed=0, storage=path)
    assert starts == 3
    again = solve(interrupted_every(0), storage=path)
    for each in (resumed, again, Study.load(path).result()):
        pd.testing.assert_frame_equal(each.history, whole.history, check_exact=True)
        assert str(each) == str(whole)


def test_jobs_that_were_asked_and_never_told_are_handed_out_again(path):
    study = open_study(path)
    jobs = study.ask(3)
    study.tell(jobs[1], 1.0)
    later = open_study(path)
    later.tell(2, 5.0)
    first, second = later.ask(2)
    assert (first.id, first.x, first.rng.random()) == (0, jobs[0].x, jobs[0].rng.random())
    assert second.id == 3
    with pytest.raises(GpovsError, match="changed by another study"):
        study.tell(jobs[0], 1.0)


def test_labels_of_any_kind_come_back_as_text_and_never_as_code(path):
    labels = ["'); DROP TABLE events; --", {"n": (1, 2)}, simulate, object(), None]
    gpovs.select_best(
        lambda x, rng: rng.normal(), labels, direction="maximize", budget=9, storage=path
    )
    loaded = Study.load(path).space.labels
    assert (loaded[:2], repr(loaded[2]), loaded[4]) == (labels[:2], "<function simulate>", None)


def test_respelling_a_constraint_or_swapping_a_budget_policy_resumes(path):
    open_study(path).run(simulate, budget=5)
    respelt = Lattice({"a": (0, 9)}, constraints=lambda x: x["a"] != 7)
    assert open_study(path, respelt, policy="random").run(simulate, budget=12).replications == 12


def untouched_refusal(path, message, opening=open_study):
    before = path.read_bytes()
    with pytest.raises(GpovsError, match=message):
        opening(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "options",
    [
        {"space": Lattice({"a": (0, 9), "c": (0, 1)})},
        {"space": [0, 1, 2]},
        {"space": Lattice({"b": (0, 9)}, constraints="b != 7")},
        {"direction": "maximize"},
        {"seed": 1},
        {"output": "cost"},
        {"policy": KN(delta=1, confidence=0.9)},
    ],
    ids=str,
)
def test_another_problems_file_is_refused_and_untouched(path, options):
    open_study(path).run(simulate, budget=3)
    untouched_refusal(path, "holds another study", lambda path: open_study(path, **options))


def execute(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: execute(path, "PRAGMA user_version = 99"), "Upgrade"),
        (lambda path: execute(path, "PRAGMA application_id = 0"), "not a gpovs study"),
        (lambda path: execute(path, "DELETE FROM events WHERE number = 3"), "damaged"),
        (lambda path: execute(path, "DROP TABLE memory"), "damaged"),
        (lambda path: path.write_text("a,cost\n1,2\n"), "not a gpovs study"),
        (lambda path: path.write_text("\n"), "not a gpovs study"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes().replace(b"[[2, ", b"[[3, ")), "damaged"),
    ],
)
def test_a_newer_foreign_or_damaged_file_is_refused_and_untouched(path, spoil, message):
    open_study(path).run(simulate, budget=5)
    spoil(path)
    untouched_refusal(path, message)
    untouched_refusal(path, message, Study.load)


def test_paths_that_cannot_hold_a_study(tmp_path):
    for path in (tmp_path, tmp_path / "missing" / "run.db"):
        with pytest.raises(GpovsError, match="folder that exists"):
            open_study(path)
    with pytest.raises(GpovsError, match="no study"):
        Study.load(tmp_path / "run.db")
    assert not list(tmp_path.iterdir())


def test_a_second_process_can_read_but_not_write(path):
    study = open_study(path)
    study.tell(study.ask()[0], 4.0)
    script = f"""
import gpovs
study = gpovs.Study.load({str(path)!r})
print(study.history.value.tolist())
study.tell(1, 5.0)
"""
    other = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=False
    )
    assert other.stdout.strip() == "[4.0]"
    assert "Another process is running" in other.stderr
    study.tell(study.ask()[0], 6.0)
    assert Study.load(path).history.value.tolist() == [4.0, 6.0]


def test_a_full_disk_is_a_clear_error_and_the_study_goes_on_once_there_is_room(path):
    study = open_study(path, ["a", "b"], policy="equal")
    study._state.journal.storage._connection.execute("PRAGMA max_page_count = 4")
    with pytest.raises(GpovsError, match=r"disk is full.*safe") as caught:
        study.run(lambda x, rng: rng.normal(), budget=150)
    assert 0 < len(Study.load(path).history) == len(caught.value.study.history) < 150
    assert study.run(lambda x, rng: rng.normal(), budget=150).replications == 150


STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("file", sorted(STORED.glob("*.db")), ids=lambda file: file.stem)
def test_a_file_of_each_released_format_opens_whole_and_goes_on(file, path):
    shutil.copy(file, path)
    expected = pd.read_csv(file.with_suffix(".csv"), index_col="job", dtype=str)
    history = Study.load(path).history
    assert history.astype(str).to_numpy().tolist() == expected.astype(str).to_numpy().tolist()
    (kind,) = (name for name in KINDS if name.replace(",", "").replace(" ", "-") == file.stem[3:])
    result = KINDS[kind](unchanged, storage=path)
    assert result.replications > len(history)
    pd.testing.assert_frame_equal(result.history[: len(history)], history)


def test_results_that_do_not_suit_the_new_arguments_are_refused_and_untouched(path):
    def limited(path, **options):
        return open_study(
            path, **{"objective": lambda x: x["a"], "subject_to": "wait <= 3", **options}
        )

    limited(path).run(lambda x, rng: {"wait": rng.normal(x["a"])}, budget=3)
    untouched_refusal(path, "earlier results", lambda path: limited(path, subject_to="queue <= 3"))
    assert len(limited(path, subject_to="wait <= 5").history) == 3


def test_a_study_keeps_the_table_that_it_started_from(path):
    past = pd.DataFrame({"a": [1, 3, 5], "value": [4.0, 0.0, 4.0]})
    open_study(path, data=past).run(simulate, budget=2)
    untouched_refusal(path, "other data")
    assert open_study(path, data=past).result().model.observations.counts.sum() == 5


@pytest.mark.unabridged
def test_a_result_waits_for_the_disk(path):
    study = open_study(path)
    connection = study._state.journal.storage._connection
    # SQLite's EXTRA, under which a commit survives a power cut.
    assert connection.execute("PRAGMA synchronous").fetchone() == (3,)
