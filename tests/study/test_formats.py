"""What only one of the file formats holds."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from scipy.stats import beta

from gpovs import Study

pytestmark = pytest.mark.rough

STORED = Path(__file__).parent / "stored" / "special"


def version(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def test_a_comparison_of_zeros_and_ones_in_format_1_keeps_its_uniform_prior(tmp_path):
    path = shutil.copy(STORED / "v1-binary-standard.db", tmp_path)
    study = Study.load(path)
    tallies = study.history.groupby("alternative").value.agg(["sum", "count"])
    expected = beta.sf(0.5, 1 + tallies["sum"], 1 + tallies["count"] - tallies["sum"])
    assert study.result().probabilities == pytest.approx(expected)
    assert version(path) == 1
    with closing(study):
        study.ask()
    assert version(path) == 3


def test_format_2_keeps_a_range_and_the_failures_that_were_excused(tmp_path):
    result = Study.load(shutil.copy(STORED / "v2-range-and-retries.db", tmp_path)).result()
    assert len(result.failures)
    assert "outcomes from 0 to 2" in result.guarantee


def test_format_2_keeps_a_goal_its_lists_and_its_baseline(tmp_path):
    result = Study.load(shutil.copy(STORED / "v2-goal.db", tmp_path)).result()
    history = result.history
    assert len(history) == 20
    assert history.objective.tolist() == pytest.approx(
        history.eval("80*(early + late) + 10*overtime").tolist()
    )
    assert {"wait[0]", "wait[1]"} <= set(result.outputs.index)
    assert "than early=5, late=6" in str(result)


def test_format_3_keeps_parts_a_limit_and_an_open_job(tmp_path):
    path = shutil.copy(STORED / "v3-parts-and-limit.db", tmp_path)
    assert version(path) == 3
    with closing(Study.load(path)) as study:
        history, (job,) = study.history, study.ask()
        assert len(history) == 20
        assert (history.objective.sum(), history.wait.sum()) == pytest.approx(
            (263.56267, 38.336751)
        )
        assert (job.x, job.rng.random()) == ({"a": 3, "b": 6}, 0.37937457672025376)
        assert study.result().feasible


def test_format_3_keeps_an_array_its_constants_and_what_outputs_depend_on(tmp_path):
    path = shutil.copy(STORED / "v3-arrays.db", tmp_path)
    assert version(path) == 3
    with closing(Study.load(path)) as study:
        history, (job,), setup = study.history, study.ask(), study.view.setup
        staff = history[["staff[early]", "staff[late]"]]
        assert staff.sum().tolist() == [72, 88]
        assert history.objective.tolist() == (staff @ [120, 150]).tolist()
        assert history["wait[2]"].sum() == pytest.approx(2.1928294)
        assert study.space.constants["cover"].tolist() == [[1, 0], [1, 1], [0, 1]]
        assert setup.goal.dependence.to_record() == {"wait": ["cover @ staff"]}
        assert setup.start == ((6, 7),)
        assert (job.x["staff"].tolist(), job.rng.random()) == ([2, 5], 0.040600718585516726)


def test_format_3_keeps_amendments_and_an_earlier_space(tmp_path):
    study = Study.load(shutil.copy(STORED / "v3-amended.db", tmp_path))
    history, (waiting,) = study.history, map(study.view.job, study.view.open)
    assert history.index.tolist() == [3, 4, 5, 6, 2, 10]
    assert history.rule.tolist() == list("abbaab")
    assert history.cost[[2, 4, 10]].tolist() == pytest.approx([2.5, 3.089271, 3.25])
    assert study.view.withdrawn == {0: (4.19651917384459, {"cost": 4.19651917384459, "wait": 1})}
    assert study.failures.n.tolist() == [1, 0]
    assert not study.view.never_worked((1, 0))
    assert (waiting.x, waiting.rng.random()) == ({"n": 2, "rule": "b"}, 0.3890648254823742)
