"""A roster, from a study's file and from Python."""

import json
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpovs as library
from gpovs.errors import InputError
from tests.cli.driving import as_json, gpovs

pytestmark = pytest.mark.rough

STUDY = """
goal = "minimize"
objective = "sum(wage * staff)"
subject_to = ["late <= 0.2"]
constraints = ["cover @ staff >= need"]
start = [{ staff = [5, 6, 4] }]
baseline = { staff = { night = 7, mid = 8, early = 9 } }
budget = 22
seed = 0
[axes]
staff = { items = ["early", "mid", "night"], low = 0, high = [9, 12, 9] }
[constants]
cover = "cover.csv"
need = [1, 2, 2, 1]
wage = { night = 150, mid = 100, early = 120 }
[depends_on]
late = "cover @ staff"
[simulator]
function = "centre.py:simulate"
"""
CENTRE = """
import json, math, random, sys

def run(staff, seed):
    noise, (early, mid, night) = random.Random(seed).gauss, staff
    busy = [early / 2, (early + mid) / 4, (mid + night) / 5, night / 2]
    return {"late": [noise(math.exp(-each), 0.01) for each in busy]}

def simulate(x, rng):
    from gpovs import seed_from
    return run(x["staff"].tolist(), seed_from(rng))

if __name__ == "__main__":
    staff, mid, seed = map(json.loads, sys.argv[1:])
    assert staff[1] == mid
    print(json.dumps(run(staff, seed)))
"""
COVER = np.array([[1, 0, 0], [1, 1, 0], [0, 1, 1], [0, 0, 1]])
STAFF = ["staff[early]", "staff[mid]", "staff[night]"]
LATE = [f"late[{hour}]" for hour in range(4)]


def write(*changes):
    Path("centre.py").write_text(CENTRE)
    Path("cover.csv").write_text("hour,mid,early,night\n8,0,1,0\n12,1,1,0\n16,1,0,1\n20,0,0,1\n")
    text = STUDY
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    Path("study.toml").write_text(text)


def exported(*arguments):
    return pd.DataFrame(as_json("export", *arguments))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    write()


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("roster"))
        patch.setattr(sys, "path", sys.path.copy())
        write()
        return folder / "study.db", as_json("run"), exported()


@pytest.fixture
def finished(first_run):
    """The answer and the export of the study, whose file is now in the folder."""
    shutil.copy(first_run[0], "study.db")
    return first_run[1:]


def test_a_run_tries_the_given_plans_and_ends_on_one_that_truly_meets_the_limits(finished):
    answer, table = finished
    staff = table[STAFF].to_numpy()
    assert list(table) == ["job", *STAFF, "objective", *LATE, "seed"]
    assert {(9, 8, 7), (5, 6, 4)} <= set(map(tuple, staff[:4].tolist()))
    assert (staff @ COVER.T >= [1, 2, 2, 1]).all()
    assert table.objective.tolist() == (staff @ [120, 100, 150]).tolist()
    assert (np.exp(-COVER @ answer["best"]["staff"] / [2, 4, 5, 2]) <= 0.2).all()
    assert answer["mean"] == np.dot(answer["best"]["staff"], [120, 100, 150]) <= 1800


def test_the_report_shows_a_stored_roster_by_its_labels(finished):
    gpovs("report", "study.db")
    early, mid, night = finished[0]["best"]["staff"]
    assert f"early: {early}, mid: {mid}, night: {night}" in Path("study.html").read_text("utf-8")


def test_a_study_that_python_began_and_was_stopped_goes_on_as_if_it_never_was(first_run):
    simulator, calls = {"__name__": "centre"}, []
    exec(CENTRE, simulator)

    def simulate(x, rng):
        calls.append(x)
        if len(calls) == 18:
            raise KeyboardInterrupt
        return simulator["simulate"](x, rng)

    space = library.Lattice(
        {"staff": library.Array(["early", "mid", "night"], (0, [9, 12, 9]))},
        constraints="cover @ staff >= need",
        constants={"cover": COVER, "need": [1, 2, 2, 1], "wage": [120, 100, 150]},
    )
    with pytest.raises(KeyboardInterrupt):
        library.minimize(
            simulate,
            space,
            objective="sum(wage * staff)",
            subject_to="late <= 0.2",
            depends_on={"late": "cover @ staff"},
            start=[{"staff": np.array([5, 6, 4])}],
            baseline={"staff": [9, 8, 7]},
            budget=22,
            seed=0,
            storage="study.db",
        )
    assert len(exported()) == 17
    assert as_json("run")["best"] == first_run[1]["best"]
    pd.testing.assert_frame_equal(exported(), first_run[2])


def test_a_program_gets_an_array_as_json_or_by_item(first_run):
    arguments = (
        f"['{sys.executable}', '-S', 'centre.py', '{{staff}}', '{{staff[mid]}}', '{{seed}}']"
    )
    write(('function = "centre.py:simulate"', f"command = {arguments}"))
    gpovs("run", "--budget", 3)
    pd.testing.assert_frame_equal(exported(), first_run[2][:3])


def test_a_job_sheet_has_a_column_an_item_and_notices_a_changed_one(first_run):
    gpovs("ask", "--count", 3, "--out", "jobs.csv")
    jobs, expected = pd.read_csv("jobs.csv"), first_run[2][:3]
    assert list(jobs) == ["job", *STAFF, "seed", "late"]
    jobs["late"] = expected[LATE].to_numpy().tolist()
    jobs.assign(**{"staff[mid]": 0}).to_csv("jobs.csv", index=False)
    with pytest.raises(InputError, match=r"row 2, column 'staff\[mid\]': the job was asked with"):
        gpovs("tell", "study.toml", "jobs.csv")
    jobs.to_csv("jobs.csv", index=False, sep=";")
    gpovs("tell", "study.toml", "jobs.csv")
    pd.testing.assert_frame_equal(exported()[LATE], expected[LATE])
    pd.testing.assert_frame_equal(exported()[STAFF], jobs[STAFF])
    assert list(as_json("ask", "--count", 1)[0]) == ["job", *STAFF, "seed", *LATE]


@pytest.mark.parametrize("data", ["runs.csv", "study.db"])
def test_an_export_or_a_study_is_data_for_another(data, finished):
    gpovs("export", "--out", "runs.csv")
    write(("seed = 0", f'seed = 0\ndata = "{data}"\nstorage = "next.db"'))
    gpovs("ask", "--count", 1)
    past = library.Study.load("next.db").view.setup.past
    assert np.array_equal(past.X, finished[1][STAFF])
    assert [each["late"] for each in past.outputs] == finished[1][LATE].to_numpy().tolist()


def test_a_changed_price_is_applied_to_the_stored_results(finished):
    write(("night = 150", "night = 400"))
    costs = (finished[1][STAFF] @ [120, 100, 400]).tolist()
    assert exported().objective.tolist() == costs
    gpovs("ask", "--count", 1)
    assert exported("study.db").objective.tolist() == costs


def test_a_study_goes_on_under_another_structure_and_tries_a_new_plan(finished):
    write(
        ('late = "cover @ staff"', 'late = ["cover @ staff", "staff[1]"]'), ("5, 6, 4", "7, 1, 6")
    )
    gpovs("run", "--budget", 23)
    after = exported("study.db")
    pd.testing.assert_frame_equal(after[:22], finished[1])
    assert after[STAFF].iloc[22].tolist() == [7, 1, 6]


def test_a_study_goes_on_when_a_constant_changes_the_feasible_plans(finished):
    write(("[1, 2, 2, 1]", "[1, 2, 3, 1]"))
    gpovs("run", "--budget", 23)
    after = exported("study.db")
    pd.testing.assert_frame_equal(after[:22], finished[1])
    assert len(after) == 23
    write(("[1, 2, 2, 1]", "[1, 2, 9, 1]"), ("seed = 0", 'data = "study.db"\nstorage = "next.db"'))
    assert len(as_json("ask", "--count", 1)) == 1


def test_a_study_and_a_model_have_a_format_that_releases_without_arrays_refuse(finished):
    with closing(sqlite3.connect("study.db")) as connection:
        assert connection.execute("PRAGMA user_version").fetchone()[0] > 2
    space = library.Study.load("study.db").space
    library.save_model(library.fit(finished[1], space=space, output="late[0]"), "model.json")
    assert json.loads(Path("model.json").read_text())["format"] > 2
    assert library.load_model("model.json").space.constants["cover"].tolist() == COVER.tolist()


def test_a_check_finds_the_noise_in_a_list():
    found = as_json("check")
    assert found["streams_differ"]
    assert found["outputs"]["late"] != "not a number"
